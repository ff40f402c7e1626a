"""A journal that is a backup, another site's or of another calendar, and a clock that cannot be believed."""

import asyncio
import shutil
import sqlite3
import stat

import pytest
from pytest import approx

from controller.config import with_settings
from controller.errors import InputError
from controller.journal import back_up, journal_path, offline, writer
from controller.journal.export import journalled_run, overwritten_steps
from controller.market.calendar import load_calendar
from controller.service import main
from controller.service.process import ask_to_resume
from controller.service.running import running
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.daemon_process import write_site
from hil.rigs.waiting import until
from tests.support import run
from tests.support.steady_bench import (
    BID_MW,
    GATE_S,
    START_S,
    TOMORROW_S,
    alarms,
    boot_with_clock_off,
    command,
    commit,
    steady_bench,
    stored_steps,
)

SLOW = {"control.follow_s": 120, "control.revert_s": 300}
TWO_GATES = SLOW | {"market.calendar": "mibel-2025"}
IDA1_S = GATE_S + 3 * HOUR_S


def limits(bench):
    return {each.source: each.mw for each in bench.daemon.facade.status().export_limits}


@pytest.mark.parametrize("way", ["by hand", "restore", "restore elsewhere"])
async def test_a_restore_lifts_no_order_sells_nothing_again_and_uses_no_seq_twice(tmp_path, way):
    state, outbox, backup = tmp_path / "state", tmp_path / "outbox", tmp_path / "backup"
    async with steady_bench(state, TWO_GATES, start_s=GATE_S - 900, outbox=outbox) as bench:
        await bench.run_for(240)
        await bench.daemon.journal.flush()
        back_up(bench.site, backup)
        await command(bench, "export_limit", mw=2.0, source="grid")
        await bench.run_until(GATE_S + 600)
        await bench.stop()
        seq, sent = bench.daemon.steps.seq, set(outbox.iterdir())
        if way != "restore":
            shutil.rmtree(state)
            state.mkdir()
        shutil.copy(backup, journal_path(bench.site)) if way == "by hand" else offline.restore(bench.site, backup)
        await bench.run_until(IDA1_S - 600)
        await bench.start()
        await bench.restart()
        await bench.run_until(IDA1_S + 120)

        assert bench.simulator.truth().grid_mw <= 2.01 and bench.daemon.steps.seq >= seq + 6
        assert not [path for path in set(outbox.iterdir()) - sent if "IDA1" in path.name]
        assert "gate_missed" not in alarms(bench)
        assert [a.severity for a in bench.daemon.alarms.statuses() if a.key == "in_doubt"] == ["critical"]
        await commit(bench, BID_MW, TOMORROW_S)
        assert "in_doubt" not in alarms(bench)
        assert limits(bench) == {"grid" if way == "restore" else "unknown": approx(2.0, abs=0.01)}
        await command(bench, "export_limit", mw=2.0, source="grid")
        assert limits(bench) == {"grid": 2.0}


async def test_accepted_trades_are_refused_while_the_position_before_them_is_not_known(tmp_path):
    async with steady_bench(tmp_path / "state", TWO_GATES, start_s=GATE_S - 900) as bench:
        await bench.run_for(240)
        await bench.stop()
        back_up(bench.site, tmp_path / "backup")
        offline.restore(bench.site, tmp_path / "backup")
        await bench.run_until(IDA1_S + 120)
        await bench.start()

        async def accept(gate, mw):
            await command(bench, "schedule", gate=gate, as_trades=True, periods=[{"start": iso(TOMORROW_S), "mw": mw}])

        with pytest.raises(InputError, match="the gate 20260512T1000Z_day-ahead"):
            await accept("20260512T1300Z_IDA1", 1.0)
        assert "in_doubt" in alarms(bench)
        await accept("20260512T1000Z_day-ahead", 2.5)
        await accept("20260512T1300Z_IDA1", 1.0)
        assert bench.daemon.core.committed_mw(TOMORROW_S) == 3.5


async def test_an_order_on_a_full_disk_is_found_on_the_devices_until_an_operator_resumes(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with steady_bench(tmp_path, SLOW) as bench:
        await bench.run_for(240)
        await bench.daemon.journal.flush()
        with monkeypatch.context() as patch:
            patch.setattr(writer, "write", full)
            with pytest.raises(OSError, match="full"):
                await command(bench, "export_limit", mw=2.0)
            await bench.stop()
        (tmp_path / "orders.json").unlink()
        await bench.start()
        await bench.run_for(240)
        assert bench.simulator.truth().grid_mw <= 2.01 and alarms(bench) == {"in_doubt"}
        assert (await asyncio.to_thread(ask_to_resume, tmp_path)).ok
        await bench.turn()
        assert limits(bench) == {} and alarms(bench) == set()


async def test_a_limit_keeps_its_time_when_the_clock_jumps_past_its_end(tmp_path):
    jump = {"kind": "clock_step", "at_s": 240, "value": 2 * HOUR_S}
    async with steady_bench(tmp_path, SLOW, [jump]) as bench:
        await command(bench, "export_limit", mw=2.0, until=iso(START_S + HOUR_S))
        await bench.run_for(600)
        await commit(bench, 4.0, START_S + 2 * HOUR_S)
        await bench.restart()
        await bench.run_until(START_S + HOUR_S - 120)
        assert limits(bench) == {"operator": 2.0}
        await bench.run_for(240)
        assert limits(bench) == {}


@pytest.mark.parametrize("years", [10, -56])
async def test_a_boot_with_a_wrong_year_loses_nothing(tmp_path, years):
    outbox = tmp_path / "outbox"
    async with steady_bench(tmp_path / "state", SLOW, start_s=GATE_S - 600, outbox=outbox) as bench:
        await bench.run_until(GATE_S + 120)
        steps = await stored_steps(bench)
        set_right = await boot_with_clock_off(bench, years * 365 * DAY_S)
        for _ in range(2):
            bench.clock.true_s += HOUR_S
            await bench.turn()
        assert "in_doubt" in alarms(bench)
        set_right()
        await bench.turn()
        assert "in_doubt" not in alarms(bench) and bench.daemon.core.committed_mw(TOMORROW_S) == BID_MW
        assert set(steps) <= set(await stored_steps(bench)) and len(list(outbox.iterdir())) == 1


async def test_the_export_keeps_the_steps_whose_time_was_recorded_again(tmp_path):
    back = {"kind": "clock_step", "at_s": 2 * HOUR_S, "value": -HOUR_S}
    async with steady_bench(tmp_path, SLOW, [back]) as bench:
        await bench.run_for(3 * HOUR_S)
    exported = journalled_run(bench.site)
    kept_mwh = (exported.steps["grid_mw"] * exported.steps["duration_s"]).sum() / HOUR_S
    assert kept_mwh + exported.notes["overwritten_mwh"] == approx(12, abs=0.15) and kept_mwh == approx(8, abs=0.01)
    assert len(overwritten_steps(exported)) == 29


async def test_open_positions_are_converted_to_another_length_of_period(tmp_path):
    async def positions_mw(name):
        site = with_settings(bench.site, {"market.calendar": name})
        async with running(site, load_calendar(name), bench.clock, worker=bench.worker) as daemon:
            if name == "mibel-2025":
                before = dict(daemon.trader.book.committed_mw)
                daemon.trader.take_positions({TOMORROW_S: 1.0})
                daemon.commitments.store_all()
                return before
            return daemon.trader.book.committed_mw

    async with steady_bench(tmp_path) as bench:
        await commit(bench, 3.0, TOMORROW_S)
        await bench.stop()
        assert await positions_mw("mibel-2025") == {TOMORROW_S + 900 * quarter: 3.0 for quarter in range(4)}
        for _ in range(2):
            assert await positions_mw("day-ahead") == {TOMORROW_S: 2.5}


async def test_another_sites_journal_is_refused_until_it_is_adopted_and_a_new_name_is_a_rename(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 3.0)
        await bench.run_for(240)
        bench.site = with_settings(bench.site, {"site.name": "renamed"})
        await bench.restart()
        await bench.stop()
        bench.site = with_settings(bench.site, {"site.name": "other", "site.latitude": 43})
        with pytest.raises(InputError, match=r"another site, 'renamed'.*firmsun adopt"):
            await bench.start()
        with pytest.raises(InputError, match="another site"):
            journalled_run(bench.site)
        offline.adopt(bench.site)
        await bench.start()
        assert bench.daemon.core.committed_mw(START_S) == 3.0


async def test_restore_as_a_user_types_it(tmp_path):
    state, backup = tmp_path / "state", tmp_path / "backup"
    path = write_site(tmp_path / "site.toml", {"site.state_dir": str(state)})
    async with steady_bench(state) as bench:
        await bench.daemon.journal.flush()
        journal_path(bench.site).chmod(0o600)
        back_up(bench.site, backup)
        assert stat.S_IMODE(backup.stat().st_mode) == 0o600
        assert "already running" in run("firmsun", "restore", path, backup).stderr
    before = journal_path(bench.site).read_bytes()
    (tmp_path / "empty").touch()
    (tmp_path / "cut").write_bytes(backup.read_bytes()[:-5000])
    for bad in (path, tmp_path / "absent", tmp_path / "empty", tmp_path / "cut", tmp_path):
        with pytest.raises(InputError, match=bad.name):
            offline.restore(bench.site, bad)
    assert run("firmsun", "restore", path, backup).returncode == 0
    assert [each.read_bytes() for each in state.glob("journal.sqlite.replaced-*Z")] == [before]


async def test_a_clock_that_is_not_synchronised_is_an_alarm_until_it_is(tmp_path, monkeypatch):
    monkeypatch.setattr(main, "_SYNCHRONISING_S", 0.001)
    async with steady_bench(tmp_path, SLOW) as bench:
        watch = asyncio.create_task(main._watch_synchronisation(bench.daemon.alarms))
        monkeypatch.setattr(main, "clock_is_unsynchronised", lambda: True)
        await until(lambda: alarms(bench) == {"clock_unsynchronised"})
        monkeypatch.setattr(main, "clock_is_unsynchronised", lambda: False)
        await until(lambda: not alarms(bench))
        watch.cancel()
