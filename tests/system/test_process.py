"""`firmsun run` as systemd runs it: a process in real time, with signals, a real broker and a real disk."""

import asyncio
import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import time
from math import inf
from pathlib import Path

import psutil
import pytest
from pytest import approx

from benchmarks.kills import kill_often
from controller.config.alarms import CODES
from controller.journal import queries
from controller.journal.offline import existing
from controller.times import iso
from hil.rigs.daemon_process import BRISK, PV_MW, Rig, schedule, write_site
from hil.rigs.mqtt import Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support import ROOT, installed_mosquitto, program, run

UNIT = ROOT / "systemd" / "firmsun.service"


async def firmsun(*arguments):
    return await asyncio.to_thread(run, "firmsun", *arguments)


async def test_after_kill_9_the_battery_rests_the_limit_holds_and_a_restart_goes_on(tmp_path):
    with installed_mosquitto(tmp_path) as broker:
        settings = BRISK | {"mqtt.port": broker.port, "mqtt.commands": True, "market.commitment": "schedule"}
        async with Peer(broker.port) as peer, Rig(tmp_path, settings) as rig:
            rig.start()
            await peer.sees("online")
            assert (await peer.command("schedule", schedule("a1", 1.0)))["ok"]
            assert (await peer.command("export_limit", {"id": "a2", "mw": 3.0}))["ok"]
            inverter = rig.simulator.machines["pv1"]  # the limit may come a cycle after the schedule
            await until(lambda: rig.setpoint_mw < -2.5 and inverter.target_mw < inf)

            rig.kill()
            await asyncio.sleep(BRISK["control.revert_s"] + 0.05)  # the devices' own timers, on the same clock
            assert rig.setpoint_mw == 0 and inverter.target_mw == approx(3.0, abs=0.01)
            assert (await peer.sees("offline"))["reason"] == "connection lost"

            rig.start()
            await until(lambda: rig.setpoint_mw < -2.5)
            await peer.sees("online")
            assert not (await peer.command("export_limit", {"id": "a2", "mw": 9.0}))["ok"]  # its id is still known
            shown = await firmsun("status", rig.path)
            assert re.search(r"Committed +1.00 MW", shown.stdout) and re.search(r"order +3.00 MW", shown.stdout)

            assert await rig.stop() == 0
            assert rig.setpoint_mw == 0 and (await peer.sees("offline"))["reason"] == "stopped"
            assert "Traceback" not in rig.log


async def test_sighup_takes_up_the_site_file_or_refuses_it_and_the_battery_never_rests(tmp_path):
    with installed_mosquitto(tmp_path) as broker:
        async with (
            Peer(broker.port) as peer,
            Rig(tmp_path, BRISK | {"mqtt.port": broker.port, "mqtt.commands": True}) as rig,
        ):
            rig.start()
            await peer.sees("online")
            until_s, good = time.time() + 600, rig.path.read_text()
            assert (await peer.command("setpoint", {"id": "s1", "battery_mw": 2.0, "until": iso(until_s)}))["ok"]
            await until(lambda: rig.setpoint_mw > 1.9)
            outage = f'[[outages]]\ndevice = "pv"\nfrom = {iso(until_s)}\nuntil = {iso(until_s + 60)}\n'
            for text, shows in (good + "[", "alarms"), (good + outage, "outages"):
                rig.path.write_text(text)
                rig.process.send_signal(signal.SIGHUP)
                await until(lambda shows=shows: rig.setpoint_mw < 1.9 or peer.heard("status")[-1][shows])
                assert rig.setpoint_mw > 1.9
            await rig.status_when(lambda status: not status.alarms)
            assert peer.heard("status")[-1]["outages"][0]["from"] == iso(until_s)
            assert {each["state"] for each in peer.heard("status")} == {"online"}
            assert await rig.stop() == 0 and "Traceback" not in rig.log


async def test_a_few_kills_lose_nothing_and_double_nothing(tmp_path):
    figures = await kill_often(tmp_path, kills=3, seed=2)
    assert min(figures["acknowledged commands"], figures["bids"], figures["steps"]) > 0
    assert {name: count for name, count in figures.items() if count and name.endswith(("lost", "doubled"))} == {}


async def test_under_systemd_it_reports_stays_light_and_stops_in_the_middle_of_a_request(tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0firmsun-test-{os.getpid()}")
        systemd.setblocking(False)
        environment = os.environ | {"NOTIFY_SOCKET": f"@firmsun-test-{os.getpid()}", "WATCHDOG_USEC": "300000"}

        async def told():
            return await asyncio.wait_for(asyncio.get_running_loop().sock_recv(systemd, 100), 60)

        async with Rig(tmp_path, {"control.follow_s": 30, "http.port": free_port()}) as rig:
            rig.start(env=environment)
            assert [await told() for _ in range(4)] == [b"READY=1", *[b"WATCHDOG=1"] * 3]
            await rig.status_when(lambda status: status.planned_at)
            libraries = Path(f"/proc/{rig.process.pid}/maps").read_text()
            assert "numpy" in libraries and not re.findall(r"/(pandas|scipy|cvxpy|sklearn)/", libraries)

            (planner,) = psutil.Process(rig.process.pid).children()
            for machine in rig.simulator.machines.values():
                machine.faults = {"silent": 0.0}
            asked = rig.simulator.truth().requests
            await until(lambda: rig.simulator.truth().requests > asked)
            assert await rig.stop() == 0 and not planner.is_running()
            assert [json.loads(line)["event"] for line in rig.log.splitlines()][-1] == "stopped"


async def test_it_starts_on_a_full_disk_with_the_orders_that_it_had(tmp_path):
    with installed_mosquitto(tmp_path) as broker:
        settings = BRISK | {"mqtt.port": broker.port, "mqtt.commands": True, "market.commitment": "schedule"}
        async with Peer(broker.port) as peer, Rig(tmp_path, settings) as rig:
            rig.start()
            await peer.sees("online")
            await peer.command("schedule", schedule("a1", PV_MW + 1))
            rig.kill()  # the schedule is in the write-ahead log alone

            def fill_disk():
                resource.setrlimit(resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))

            rig.start(preexec_fn=fill_disk)  # its log is on that disk too
            await rig.status_when(lambda status: "journal" in [alarm.key for alarm in status.alarms])
            await until(lambda: rig.setpoint_mw > 0.9)
            seq = (await peer.hears("telemetry", len(peer.heard("telemetry")) + 2))[-1]["seq"]

            resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
            await rig.status_when(lambda status: "journal" not in [alarm.key for alarm in status.alarms])
            with existing(rig.site) as db:
                assert [each for each, _ in queries.steps_after(db, 0, 0, seq)] == list(range(1, seq + 1))


@pytest.mark.parametrize(
    ("settings", "message"), [({"control.forecast": "clusters-hindsight"}, "hindsight"), ({}, "pv.devices is missing")]
)
def test_run_refuses_a_site_that_no_plant_can_be(tmp_path, settings, message):
    done = run("firmsun", "run", write_site(tmp_path / "site.toml", settings))
    assert done.returncode == 2 and message in done.stderr and "Traceback" not in done.stderr


def test_status_says_when_no_daemon_runs(tmp_path):
    done = run("firmsun", "status", write_site(tmp_path / "site.toml", {}))
    assert (done.returncode, done.stdout) == (1, "") and "not running" in done.stderr


def test_every_alarm_is_known_to_the_site_file_and_is_in_the_manual():
    source = "".join(path.read_text() for path in (ROOT / "controller").rglob("*.py"))
    raising = r"alarms\.set|alarms\.notice|set_alarm|\btrouble|Trouble|Doubt"
    raised = set(re.findall(rf'(?:{raising})\(\s*f?"(\w+)', source))
    manual = "".join((ROOT / "docs" / page).read_text() for page in ("faults.md", "reserves.md"))
    assert len(raised) > 30 and raised <= set(CODES) <= set(re.findall(r"`(\w+)[`/]", manual))


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    unit, analyze = tmp_path / UNIT.name, program("systemd-analyze")
    unit.write_text(UNIT.read_text().replace("/opt/firmsun/bin", str(Path(sys.executable).parent)))
    for arguments in (["verify", "--recursive-errors=no"], ["security", "--offline=true", "--threshold=25"]):
        done = subprocess.run([analyze, *arguments, unit], capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
