"""`firmsun run` as a process of its own, in real time, against simulated devices in this one."""

import asyncio
import json
import signal
import subprocess
import time
import tomllib
from contextlib import AsyncExitStack, suppress

import psutil

from controller.config import load_site
from controller.service.process.state_dir import ask_status
from controller.times import DAY_S, HOUR_S, floor_to, iso
from hil.simulator import Simulator
from tests.support import SITE_TOML, command, make_site
from tests.support.mqtt_peers import until

PV_MW = 4.0
BRISK = {"control.step_s": 1, "control.follow_s": 1, "control.revert_s": 3}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_site(path, settings):
    """The tests' site with these settings, as a file."""
    base = tomllib.loads(SITE_TOML)
    flat = {f"{section}.{key}": value for section, keys in base.items() for key, value in keys.items()} | settings
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in flat.items()))
    return path


def schedule(command_id, mw, period_s=HOUR_S):
    """For two hours from the running period on."""
    first_s = floor_to(time.time(), period_s)
    starts_s = range(first_s, first_s + 2 * HOUR_S, period_s)
    return {"id": command_id, "periods": [{"start": iso(each), "mw": mw} for each in starts_s]}


class Rig:
    """The site lies where it is noon now, under a steady sun."""

    def __init__(self, folder, settings):
        noon = {"site.latitude": 0, "site.longitude": 180 - time.time() % DAY_S / DAY_S * 360}
        self.folder, self._settings, self.process = folder, noon | settings, None

    async def __aenter__(self):
        self._stack = AsyncExitStack()
        simulator = Simulator(make_site(self._settings), lambda _: (PV_MW, 0.0))
        self.simulator = await self._stack.enter_async_context(simulator)
        devices = {
            f"{role}.devices": [
                {"host": each.host, "port": each.port} for each in getattr(simulator.site, role).devices
            ]
            for role in ("pv", "battery", "meter")
        }
        self.path = write_site(self.folder / "site.toml", self._settings | devices)
        self.site = load_site(self.path)
        return self

    async def __aexit__(self, *_):
        if self.process:
            self.kill()
        await self._stack.aclose()

    @property
    def setpoint_mw(self):
        self.simulator.advance()
        return self.simulator.machines["battery1"].target_mw

    @property
    def log(self):
        return (self.folder / "daemon.log").read_text()

    def start(self, *arguments, **options):
        with (self.folder / "daemon.log").open("a") as log:
            self.process = subprocess.Popen(command("firmsun", "run", self.path, *arguments), stderr=log, **options)

    def kill(self):
        """The planner would end by itself, but only once it has started: spare the machine that."""
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(self.process.pid).children() if self.process.poll() is None else []
        self.process.kill()
        self.process.wait()
        for child in children:
            with suppress(psutil.Error):
                child.kill()

    async def stop(self):
        """Its exit status."""
        self.process.send_signal(signal.SIGTERM)
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    async def status_when(self, condition):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and self.process.poll() is None:
            with suppress(OSError):
                if condition(status := await asyncio.to_thread(ask_status, self.site.site.state_dir)):
                    return status
            await asyncio.sleep(0.05)
        raise AssertionError(f"the status never met the condition:\n{self.log}")
