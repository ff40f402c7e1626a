"""What a restart takes up from the journal, also when the journal or its disk is in a bad way."""

import sqlite3
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from controller.journal import import_history, queries, trades, writer
from controller.knowledge import WeatherRun
from controller.series import Series
from controller.service.running import running
from controller.times import DAY_S, HOUR_S
from hil.loop import Bench
from hil.rigs.cases import make_case
from tests.support.planners import Flat, InlineWorker
from tests.support.steady_bench import (
    GATE_S,
    METER,
    START_S,
    TOMORROW_S,
    alarms,
    command,
    commit,
    steady_bench,
    stored,
    stored_steps,
)


async def exported_in_the_hour_mwh(bench):
    await bench.run_until(START_S + HOUR_S)
    return bench.simulator.truth().exported_mwh


async def test_it_keeps_the_commitment_the_orders_the_periods_energy_and_the_ageing(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await bench.run_for(1500)
        await commit(bench, 5.0)
        await command(bench, "export_limit", mw=8.0)
        await bench.run_for(330)
        before = bench.daemon.facade.status()
        await bench.restart()
        after = bench.daemon.facade.status()
        assert before.period_error_mwh < -0.3 and after.period_error_mwh == approx(before.period_error_mwh)
        assert (after.committed_mw, after.export_limit_mw) == (5.0, 8.0)
        assert after.equivalent_cycles >= before.equivalent_cycles > 0
        assert await exported_in_the_hour_mwh(bench) == approx(5.0, abs=0.005)
        assert await stored(bench, lambda db: db.execute("SELECT max(seq), count(*) FROM steps").fetchone()) == (31, 31)


@pytest.mark.parametrize(("settings", "exported_mwh"), [(METER, 5.0), ({}, 5.0 - 1 / 6)])
async def test_time_that_was_not_measured_is_made_up_for_only_if_a_meter_counted_it(tmp_path, settings, exported_mwh):
    async with steady_bench(tmp_path, settings) as bench:
        await commit(bench, 5.0)
        await bench.run_for(600)
        await bench.stop()
        await bench.run_for(600)  # 1 MW short
        await bench.start()
        await bench.run_for(200)
        await bench.restart()
        assert await exported_in_the_hour_mwh(bench) == approx(exported_mwh, abs=0.01)
        gaps = [(step.duration_s, step.grid_mw) for step in await stored_steps(bench) if step.pv_mw is None]
        assert gaps == ([(600, approx(4.0, abs=0.01))] if settings else [])


async def test_the_meter_also_makes_up_for_an_outage_of_every_link(tmp_path):
    async with steady_bench(tmp_path, METER, [{"kind": "refuse", "at_s": 600, "for_s": 600}]) as bench:
        await commit(bench, 5.0)
        assert await exported_in_the_hour_mwh(bench) == approx(5.0, abs=0.01)


async def test_the_planner_knows_after_a_restart_what_it_knew_before(tmp_path):
    hours_s = np.arange(START_S, START_S + DAY_S, HOUR_S)
    async with steady_bench(tmp_path, history_days=1) as bench:
        recent = bench.daemon.recent
        recent.add_weather(WeatherRun(START_S, ghi_w_m2=Series.of(hours_s, HOUR_S, np.arange(24))))
        recent.add_market("day_ahead", Series.of(hours_s, HOUR_S, np.full(24, 50)), START_S)
        recent.add_market("day_ahead", Series.of([START_S + 900], 900, [-7]), START_S)
        await bench.run_for(1200)
        before = recent.as_of(START_S + 1200)
        await bench.restart()
        after = bench.daemon.recent.as_of(START_S + 1200)
    assert np.isfinite(after.history.pv_mw).sum() == 288 + 4 and after.history.pv_mw == approx(before.history.pv_mw)
    assert [run.ghi_w_m2.values.tolist() for run in after.weather] == [list(range(24))]
    assert after.market["day_ahead"].values.tolist() == before.market["day_ahead"].values.tolist() == [-7] + [50] * 23


async def test_the_planner_is_given_what_a_backtest_would_give_it(tmp_path):
    class Listener(Flat):
        def plan(self, request):
            heard.append(request.knowledge)
            return super().plan(request)

    case, heard = make_case(days=1, history_days=12, prices=True), []
    issues_s = range(case.start_s - 12 * DAY_S, case.end_s, DAY_S)
    case = replace(case, weather=[WeatherRun(s, power_mw=case.pv_mw.between(s, s + DAY_S)) for s in issues_s])
    worker = InlineWorker(partial(Listener, case.site, case.calendar, tmp_path, 1.0))
    async with Bench(case, tmp_path, worker=worker, open_bids=False):
        given, expected = heard[0], case.archive().as_of(case.start_s)
    assert given.history.start_s == expected.history.start_s and given.history.pv_mw == approx(expected.history.pv_mw)
    assert [run.power_mw.values.sum() for run in given.weather] == [r.power_mw.values.sum() for r in expected.weather]
    assert given.market["day_ahead"].values.tolist() == expected.market["day_ahead"].values.tolist()


async def test_history_that_is_imported_while_it_runs_reaches_the_next_gate(tmp_path):
    async with steady_bench(tmp_path, start_s=GATE_S - 400) as bench:
        for _ in range(2):
            import_history(bench.site, Series.of([START_S - 25 * DAY_S], 23 * DAY_S, [1.0]))
        await bench.run_until(GATE_S)
        (gate,) = await stored(bench, trades.gates, 0, 2**40)
        assert gate.reasons["history_days"] == approx(23, abs=0.01)


async def test_an_alarm_that_ended_while_it_was_down_is_cleared(tmp_path):
    async with steady_bench(tmp_path, faults=[{"kind": "refuse", "device": "battery", "for_s": 300}]) as bench:
        await bench.run_for(200)
        await bench.stop()
        await bench.run_for(200)
        await bench.start()
        assert "device_down/battery1" in alarms(bench)
        await bench.run_for(200)
        assert alarms(bench) == set() and await stored(bench, queries.alarms, START_S + 700, START_S + 701) == []


async def test_a_second_daemon_on_the_same_state_is_refused(tmp_path):
    async with steady_bench(tmp_path) as bench:
        with pytest.raises(InputError, match="already running"):
            async with running(bench.site, bench.case.calendar, bench.clock):
                pass
        assert (tmp_path / "status.sock").exists()


def overwritten(content):
    return b"no database " * 1000


def cut_short(content):
    return content[: len(content) - 4096]


def holed(content):
    """The newest page, which holds steps."""
    return content[:-4096] + b"\xff" * 4096


@pytest.mark.parametrize(("damage", "committed_mw"), [(overwritten, None), (cut_short, 5.0), (holed, 5.0)])
async def test_a_damaged_journal_is_set_aside_and_what_can_be_read_is_kept(tmp_path, damage, committed_mw):
    path = tmp_path / "journal.sqlite"
    async with steady_bench(tmp_path, {"control.step_s": 20}) as bench:
        await commit(bench, 5.0)
        await command(bench, "export_limit", mw=6.0)
        await bench.run_for(2000)
        await bench.stop()
        path.write_bytes(damaged := damage(path.read_bytes()))

        await bench.start()
        await bench.run_for(100)
        status = bench.daemon.facade.status()
        assert "journal_damaged" in alarms(bench) and "journal" not in alarms(bench)
        assert (status.controlling, status.committed_mw, status.export_limit_mw) == (True, committed_mw, 6.0)
        assert [each.read_bytes() for each in tmp_path.glob("journal.sqlite.damaged-*Z")] == [damaged]
        assert bench.daemon.steps.seq == 105
        assert len(await stored_steps(bench)) > (50 if committed_mw else 4)


async def test_a_full_disk_stops_neither_control_nor_orders_nor_bids_and_loses_nothing(tmp_path, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    async with steady_bench(tmp_path) as bench:
        await commit(bench, 5.0, hours=2)
        with monkeypatch.context() as patch:
            patch.setattr(writer, "write", full)
            with pytest.raises(OSError, match="full"):
                await command(bench, "export_limit", mw=4.5)
            await bench.run_until(GATE_S + 120)
            assert alarms(bench) == {"journal"} and bench.simulator.truth().grid_mw == approx(3.95, abs=0.02)
        await bench.daemon.journal.flush()
        await bench.run_for(20)
        assert alarms(bench) == set()
        await bench.restart()
        assert len(await stored_steps(bench)) == 32 and bench.daemon.core.orders.limits[0].mw == 4.5
        assert bench.daemon.core.committed_mw(TOMORROW_S) is not None
