"""`firmsun run` as a process of its own, in real time, against simulated devices in this one."""

import asyncio
import json
import signal
import subprocess
import time
import tomllib
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, Self

import psutil

from controller.config import load_site
from controller.service.process import ask_status
from controller.status.model import Status
from controller.times import DAY_S, HOUR_S, floor_to, iso
from hil.rigs.cases import SITE_TOML, make_site
from hil.rigs.programs import command
from hil.rigs.waiting import until
from hil.simulator import Simulator

PV_MW = 4.0
BRISK = {"control.step_s": 1, "control.follow_s": 1, "control.revert_s": 3}


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + "}"
    return f"[{', '.join(map(_toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_site(path: Path, settings: Mapping[str, Any]) -> Path:
    """The site of `make_site` with these settings, as a file."""
    base = tomllib.loads(SITE_TOML)
    flat = {f"{section}.{key}": value for section, keys in base.items() for key, value in keys.items()}
    flat.update(settings)
    path.write_text("".join(f"{key} = {_toml(value)}\n" for key, value in flat.items()))
    return path


def schedule(command_id: str, mw: float, period_s: int = HOUR_S) -> dict[str, Any]:
    """A schedule command's payload, for two hours from the running period on."""
    first_s = floor_to(time.time(), period_s)
    starts_s = range(first_s, first_s + 2 * HOUR_S, period_s)
    return {"id": command_id, "periods": [{"start": iso(each), "mw": mw} for each in starts_s]}


class Rig:
    """The daemon and its simulated devices. The site lies where it is noon now, under a steady sun."""

    def __init__(self, folder: Path, settings: Mapping[str, Any]) -> None:
        noon = {"site.latitude": 0, "site.longitude": 180 - time.time() % DAY_S / DAY_S * 360}
        self.folder = folder
        self._settings: dict[str, Any] = {**noon, **settings}
        self._process: subprocess.Popen[bytes] | None = None

    async def __aenter__(self) -> Self:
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

    async def __aexit__(self, *_: object) -> None:
        if self._process:
            self.kill()
        await self._stack.aclose()

    @property
    def process(self) -> subprocess.Popen[bytes]:
        """The daemon that was started last."""
        assert self._process, "the daemon was never started"
        return self._process

    @property
    def setpoint_mw(self) -> float:
        """What the simulated battery is told to deliver."""
        self.simulator.advance()
        return self.simulator.machines["battery1"].target_mw

    @property
    def log(self) -> str:
        return (self.folder / "daemon.log").read_text()

    def start(self, *arguments: object, **options: Any) -> None:
        """The arguments go to `firmsun run`, and the options to `Popen`."""
        with (self.folder / "daemon.log").open("a") as log:
            self._process = subprocess.Popen(command("firmsun", "run", self.path, *arguments), stderr=log, **options)

    def kill(self) -> None:
        """The planner would end by itself, but only once it has started: spare the machine that."""
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(self.process.pid).children() if self.process.poll() is None else []
        self.process.kill()
        self.process.wait()
        for child in children:
            with suppress(psutil.Error):
                child.kill()

    async def stop(self) -> int:
        """Sends SIGTERM, and returns the exit status."""
        self.process.send_signal(signal.SIGTERM)
        await until(lambda: self.process.poll() is not None)
        return self.process.returncode

    async def status_when(self, condition: Callable[[Status], object]) -> Status:
        """The daemon's first status that meets the condition."""
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and self.process.poll() is None:
            with suppress(OSError):
                if condition(status := await asyncio.to_thread(ask_status, self.site.site.state_dir)):
                    return status
            await asyncio.sleep(0.05)
        raise AssertionError(f"the status never met the condition:\n{self.log}")
