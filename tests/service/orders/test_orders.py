"""An order that was acknowledged is never lost or ignored, and only the site file can keep control from starting."""

import asyncio
import shutil
import socket
import sqlite3
import threading
from contextlib import closing
from urllib.request import urlopen

import pytest
from pytest import approx

from controller.config.service import HttpSettings, MqttSettings
from controller.journal import active_orders, journal_path, queries, writer
from controller.journal.explain import explanation
from controller.journal.export import journalled_run
from controller.remote.command_intake import CommandIntake
from controller.service import active_orders as orders_module
from controller.service import running
from controller.status.metrics import exposition
from controller.status.text import status_text, verdict
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.programs import free_port
from hil.rigs.waiting import until
from tests.support.steady_bench import BAND_MW, GATE_S, METER, START_S, TOMORROW_S, alarms, commit, steady_bench, stored


async def submit(bench, name, command_id, **fields):
    intake = CommandIntake(bench.site, bench.case.calendar, bench.daemon.facade)
    return await intake.submit_fields(f"cmd/{name}", {"id": command_id, **fields})


def limit_mw(bench):
    return bench.daemon.facade.status().export_limit_mw


async def settled_grid_mw(bench):
    await bench.run_for(240)
    return bench.simulator.truth().grid_mw


async def test_the_lowest_limit_holds_and_each_source_has_its_own_end(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 7.0)
        await submit(bench, "export_limit", "1", mw=3.0, source="grid", until=iso(START_S + 600))
        await submit(bench, "export_limit", "1", mw=5.0, source="marketer")
        await submit(bench, "export_limit", "1", mw=None)
        await bench.restart()
        assert await settled_grid_mw(bench) == approx(3.0 - BAND_MW, abs=0.1)
        status = bench.daemon.facade.status()
        assert "3.00 MW, set by grid, until" in status_text(status, bench.site)
        assert b'firmsun_source_limit_mw{site="test",source="marketer"} 5.0' in exposition("test", status)

        await bench.run_until(START_S + 600)
        assert await settled_grid_mw(bench) == approx(5.0 - BAND_MW, abs=0.1) and limit_mw(bench) == 5.0
        await submit(bench, "export_limit", "2", mw=None, source="marketer")
        assert limit_mw(bench) is None
    assert "3.00 MW, set by grid" in explanation(bench.site, START_S + 590)
    assert "5.00 MW, set by marketer" in explanation(bench.site, START_S + 610)


async def test_an_id_is_a_repeat_only_on_its_own_topic_and_a_changed_repeat_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(orders_module, "_REMEMBERED", 1)
    async with steady_bench(tmp_path) as bench:
        await submit(bench, "schedule", "a1", periods=[{"start": iso(START_S), "mw": 5.0}])
        await submit(bench, "mode", "a1", mode="idle")
        for _ in range(2):
            assert (await submit(bench, "export_limit", "a1", mw=3.0)).ok
        assert (limit_mw(bench), bench.daemon.core.orders.idle, alarms(bench)) == (3.0, True, set())
        await bench.restart()
        assert not (await submit(bench, "export_limit", "a1", mw=1.0)).ok and alarms(bench) == {"id_reused"}
        assert [(await submit(bench, "mode", "a1", mode=mode)).ok for mode in ("idle", "auto")] == [True, False]
        periods = [[{"start": iso(START_S), "mw": mw}] for mw in (5.0, 4.0)]
        assert [(await submit(bench, "schedule", "a1", periods=each)).ok for each in periods] == [True, False]
        assert (limit_mw(bench), bench.daemon.core.orders.idle) == (3.0, True)


async def test_a_flood_of_sources_is_bounded_and_keeps_nobody_from_their_own_topic(tmp_path, monkeypatch):
    monkeypatch.setattr(orders_module, "MOST_SOURCES", 2)
    async with steady_bench(tmp_path) as bench:
        acks = [await submit(bench, "export_limit", "1", mw=5.0, source=name) for name in "abc"]
        assert [ack.ok for ack in acks] == [True, True, False]
        assert (await submit(bench, "export_limit/grid", "1", mw=2.0)).ok and limit_mw(bench) == 2.0


async def test_a_bad_sector_in_the_write_ahead_log_lifts_no_limit_and_reuses_no_seq(tmp_path):
    state, at_the_kill = tmp_path / "state", tmp_path / "killed"
    async with steady_bench(state) as bench:
        await submit(bench, "export_limit", "1", mw=8.0)
        await bench.restart()
        await bench.run_for(600)
        assert (await submit(bench, "export_limit", "2", mw=3.0)).ok
        shutil.copytree(state, at_the_kill, ignore=shutil.ignore_patterns("*.sock", "*-shm"))
        await bench.stop()
        shutil.rmtree(state)
        at_the_kill.rename(state)
        with (state / "journal.sqlite-wal").open("r+b") as log:
            log.seek(512)
            log.write(b"\xff" * 512)

        assert active_orders(bench.site).limits[0].mw == 3.0
        await bench.start()
        assert (limit_mw(bench), bench.daemon.steps.seq) == (3.0, 5)
        assert alarms(bench) == {"orders_restored", "journal_damaged", "in_doubt"}
        assert (await stored(bench, queries.saved, START_S)).orders.limits[0].mw == 3.0


async def test_an_older_orders_file_does_not_overrule_the_journal(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await submit(bench, "export_limit", "1", mw=8.0)
        older = (tmp_path / "orders.json").read_bytes()
        await submit(bench, "export_limit", "2", mw=3.0)
        (tmp_path / "orders.json").write_bytes(older)
        await bench.restart()
        assert (limit_mw(bench), alarms(bench)) == (3.0, set())


async def test_an_order_is_obeyed_with_the_command_ids_damaged_and_an_old_one_is_still_a_repeat(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await submit(bench, "export_limit", "lift", mw=None)
        await bench.restart()
        with closing(sqlite3.connect(journal_path(bench.site))) as db:
            pages = db.execute("SELECT rootpage FROM sqlite_master WHERE tbl_name = 'commands'").fetchall()
        with journal_path(bench.site).open("r+b") as file:
            for (page,) in pages:
                file.seek((page - 1) * 4096)
                file.write(b"\xff" * 4096)
        assert (await submit(bench, "export_limit", "new", mw=3.0)).ok
        assert (await submit(bench, "export_limit", "lift", mw=None)).ok
        assert await settled_grid_mw(bench) == approx(3.0, abs=0.1) and "journal_damaged" in alarms(bench)
        await bench.restart()
        assert limit_mw(bench) == 3.0


async def test_an_order_is_obeyed_while_the_disk_hangs(tmp_path, monkeypatch):
    async with steady_bench(tmp_path) as bench:
        answers, reading = threading.Event(), writer.reading
        monkeypatch.setattr(orders_module, "_LOOK_UP_S", 0.05)
        monkeypatch.setattr(writer, "reading", lambda path: answers.wait(30) and reading(path))
        await submit(bench, "export_limit", "1", mw=3.0)
        assert limit_mw(bench) == 3.0
        answers.set()


async def test_a_taken_port_and_a_missing_password_are_alarms_that_clear(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "PAGE_RETRY_S", 0.05)
    mqtt = MqttSettings(port=free_port(), username="test").model_copy(update={"password_file": tmp_path / "absent"})
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        async with steady_bench(tmp_path, http=HttpSettings(port=port), mqtt=mqtt) as bench:
            await commit(bench, 5.0)
            assert await settled_grid_mw(bench) == approx(5.0, abs=0.1)
            await until(lambda: alarms(bench) == {"http", "mqtt"})
            assert "mqtt.password_file" in bench.daemon.alarms.active["mqtt"].message
            other.close()
            await until(lambda: "http" not in alarms(bench))
            assert await asyncio.to_thread(lambda: urlopen(f"http://127.0.0.1:{port}/healthz").status) == 200


@pytest.mark.parametrize("fault", ["a later release's", "a folder"])
async def test_a_journal_that_cannot_be_opened_leaves_the_limits_held_and_nothing_sold(tmp_path, fault):
    async with steady_bench(tmp_path, start_s=GATE_S - 600) as bench:
        await submit(bench, "export_limit", "1", mw=3.0)
        await bench.stop()
        path = journal_path(bench.site)
        if fault == "a folder":
            path.unlink()
            path.mkdir()
        else:
            with closing(sqlite3.connect(path)) as db:
                db.execute("PRAGMA user_version = 99")
        before = path.stat()
        await bench.start()
        assert await settled_grid_mw(bench) == approx(3.0, abs=0.1)
        with pytest.raises(OSError, match="no bid is made"):
            await submit(bench, "export_limit", "2", mw=2.0)
        await bench.restart()
        assert await settled_grid_mw(bench) == approx(2.0, abs=0.1) and "journal" in alarms(bench)
        assert bench.daemon.core.committed_mw(TOMORROW_S) is None and path.stat().st_mtime_ns == before.st_mtime_ns


@pytest.mark.parametrize("restart", [False, True])
async def test_a_notice_lasts_an_hour_whatever_the_clock_does(tmp_path, restart):
    jump = {"kind": "clock_step", "at_s": 100, "for_s": 100, "value": 40 * DAY_S}
    async with steady_bench(tmp_path, {"control.follow_s": 100, "control.revert_s": 300}, [jump]) as bench:
        await submit(bench, "export_limit", "1", mw=3.0, until=iso(START_S + DAY_S))
        await bench.run_for(HOUR_S)
        if restart:
            await bench.restart()
        assert alarms(bench) == {"clock_step"} and limit_mw(bench) == 3.0
        await bench.run_for(400)
        assert alarms(bench) == set()


async def test_time_beyond_a_limit_reaches_the_alarms_the_metrics_and_the_export(tmp_path):
    settings, deaf = {**METER, "battery.power_mw": 1.0}, {"kind": "refuse", "device": "pv", "at_s": 30}
    async with steady_bench(tmp_path, settings, [deaf]) as bench:
        await bench.run_for(120)
        await submit(bench, "export_limit", "1", mw=1.0)
        await bench.run_for(600)
        status = bench.daemon.facade.status()
    assert [alarm.severity for alarm in status.alarms if alarm.key == "beyond_limit"] == ["critical"]
    assert verdict(status, bench.site).headline == "Beyond a limit"
    assert (
        f'firmsun_beyond_limit_seconds_total{{site="test"}} {status.beyond_limit_s}'
        in exposition("test", status).decode()
    )
    exported = journalled_run(bench.site)
    assert exported.notes["beyond_limit_s"] == approx(600, abs=40) and set(exported.ordered_limit_mw.values) == {1.0}
    assert 0.3 < exported.notes["beyond_limit_mwh"] < 0.51  # 4 MW of PV, less what the battery takes, against 1 MW
