import asyncio
import io
import json

import pytest
from rich.console import Console

from controller.config.service import MqttSettings
from controller.remote.fleet.sites import Fleet
from controller.remote.fleet.table import show_live, table
from controller.times import iso
from hil.rigs.mqtt import Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support import run
from tests.support.memory_daemon import NOW_S, running


def status(**fields):
    return json.dumps({"state": "online", "time": iso(NOW_S), "step_s": 120} | fields).encode()


def alarms(severity, message="the meter is down"):
    return [{"key": "meter", "message": message, "since": iso(NOW_S), "severity": severity}]


def test_the_worst_come_first():
    worst_first = {
        "j": ("offline", b'{"state": "offline"}'),
        "i": ("silent", status(time=iso(NOW_S - 301))),
        "h": ("unreadable", b"\xff"),
        "g": ("fault", status(alarms=alarms("critical"))),
        "f": ("stopped", status(state="offline", reason="stopped", step_s=None)),
        "e": ("alarm", status(alarms=alarms("warning"))),
        "d": ("off target", status(bound="battery empty", grid_mw=1, committed_mw=4)),
        "c": ("off target", status(bound="a cause from a later version", grid_mw=3, committed_mw=4)),
        "b": ("idle", status(mode="idle", controlling=False)),
        "a": ("ok", status(time=iso(NOW_S - 300), grid_mw=4, committed_mw=4)),
    }
    fleet = Fleet(MqttSettings(), lambda: NOW_S)
    for name in sorted(worst_first):
        fleet.take(f"firmsun/{name}/status", worst_first[name][1], retained=True)
    assert [(row.site, row.state) for row in fleet.rows()] == [(name, each[0]) for name, each in worst_first.items()]
    assert table(fleet.rows(), most=3).plain.endswith("7 more, none worse: --once lists them all")


def test_a_live_status_is_fresh_whatever_the_sites_clock_and_a_deleted_one_goes():
    fleet = Fleet(MqttSettings(), lambda: NOW_S + 86400)
    fleet.take("firmsun/a/status", status(), retained=False)
    assert [(row.state, row.age_s) for row in fleet.rows()] == [("ok", 0)]
    fleet.take("firmsun/a/status", b"", retained=False)
    assert not fleet.rows()


def test_a_sites_text_cannot_steer_the_terminal():
    fleet = Fleet(MqttSettings(), lambda: NOW_S)
    fleet.take("firmsun/[red]a/status", status(alarms=alarms("warning", "\x1b[2J\nall well")), retained=True)
    line = table(fleet.rows()).plain.splitlines()[-1]
    assert line.startswith("[red]a  alarm")
    assert line.endswith("?[2J?all well")


async def test_the_live_table_follows_a_plant_and_says_when_the_broker_is_gone(daemon, mqtt, broker):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, width=120, height=20, _environ={"TERM": "xterm"})
    live = asyncio.create_task(show_live(Fleet(MqttSettings(port=broker.port)), console))
    async with running(daemon, mqtt):
        await until(lambda: "4.00" in screen.getvalue())
    broker.stop()
    await until(lambda: "OUT OF DATE" in screen.getvalue())
    live.cancel()


async def test_into_a_pipe_it_lists_every_site_once(broker):
    async with Peer(broker.port, "spain/south") as peer:
        await peer.send("status", {"state": "online", "grid_mw": 4.2}, retain=True)
    done = run("firmsun", "fleet", f"127.0.0.1:{broker.port}")
    lines = done.stdout.splitlines()
    assert done.returncode == 0
    assert lines[0] == "1 site   1 ok"
    assert lines[3].split() == ["spain/south", "ok", "4.20", "-", "-", "0", "-"]


async def test_a_list_fails_if_a_site_is_stopped(broker):
    async with Peer(broker.port) as peer:
        await peer.send("status", {"state": "offline", "reason": "stopped"}, retain=True)
    done = run("firmsun", "fleet", f"127.0.0.1:{broker.port}", "--once")
    assert done.returncode == 1 and "1 stopped" in done.stdout


def test_a_shelved_alarm_does_not_count():
    fleet, shelved = Fleet(MqttSettings(), lambda: NOW_S), {"shelved_until": iso(NOW_S + 60)}
    fleet.take("firmsun/a/status", status(alarms=[alarms("critical")[0] | shelved]), retained=True)
    assert fleet.rows()[0].state == "ok"


@pytest.mark.parametrize(("address", "exit_status"), [("127.0.0.1:{}", 1), ("me:secret@127.0.0.1:{}", 2)])
def test_a_broker_that_is_down_or_misnamed_gives_one_message(address, exit_status):
    done = run("firmsun", "fleet", address.format(free_port()))
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (exit_status, "", 1)
    assert "secret" not in done.stderr
