"""The closed loop over Modbus TCP: delivery, the safe state, and the clock."""

import asyncio
from datetime import date
from itertools import pairwise
from math import exp

import pytest
from pytest import approx

from controller import qp
from controller.journal import trades
from controller.market.calendar import load_calendar
from controller.times import HOUR_S, iso
from hil.rigs.waiting import until
from tests.support.planners import FORECAST_MW
from tests.support.steady_bench import (
    BAND_MW,
    BID_MW,
    METER,
    PV_MW,
    START_S,
    alarms,
    command,
    commit,
    steady_bench,
    stored,
    stored_steps,
)


async def test_it_delivers_a_schedule_and_journals_what_truly_happened(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await bench.run_for(600)
        assert bench.simulator.truth().battery_mw == 0  # no position
        await commit(bench, 5.0)
        await bench.run_until(START_S + HOUR_S)
        steps, truth = await stored_steps(bench), (await bench.result()).steps

    # The ten minutes at 4 MW are made up for: the schedule holds for all of the running period.
    assert (truth["grid_mw"] * truth["duration_s"]).sum() / HOUR_S == approx(5.0, abs=0.005)
    assert steps[10].battery_mw == approx(1.2, abs=0.01)
    assert [step.time_s for step in steps] == list(range(START_S, START_S + HOUR_S, 120))
    for column in ("pv_mw", "battery_mw", "grid_mw"):
        assert [getattr(step, column) for step in steps] == approx(truth[column].tolist(), abs=0.03)


@pytest.mark.parametrize("device", ["pv", "battery"])
async def test_a_lost_device_leads_to_the_safe_state_and_back(tmp_path, device):
    async with steady_bench(
        tmp_path, faults=[{"kind": "refuse", "device": device, "at_s": 100, "for_s": 500}]
    ) as bench:
        await commit(bench, 5.0)
        await bench.run_for(90)
        assert bench.simulator.truth().battery_mw == approx(1.0, abs=0.02)

        await bench.run_for(300)
        assert bench.simulator.truth().battery_mw == approx(0, abs=0.01)
        assert alarms(bench) == {"safe_state", f"device_down/{device}1"}
        assert not bench.daemon.facade.status().controlling

        await bench.run_for(500)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.1)  # what was not measured counts as on target
        assert alarms(bench) == set() and bench.daemon.facade.status().controlling
        assert (await stored_steps(bench))[3].grid_mw is None


async def test_it_starts_and_bids_while_every_device_is_down(tmp_path):
    async with steady_bench(tmp_path, faults=[{"kind": "refuse", "for_s": 4000}]) as bench:
        await commit(bench, 5.0, hours=2)
        await bench.run_for(3900)
        assert "safe_state" in alarms(bench)
        (gate,) = await stored(bench, trades.gates, 0, 2**40)
        assert gate.outcome == "sent" and gate.reasons["soc_pct"] is None  # the plan knew that the battery was out

        await bench.run_for(400)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.1)


async def test_a_setpoint_never_lapses_under_the_daemon_and_ends_with_it(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 5.0)
        await bench.run_for(600)
        assert bench.simulator.truth().discharged_mwh == approx(1.0 * 600 / HOUR_S, rel=0.01)
        await bench.stop()
        await bench.run_for(10)  # well before the battery's own timer
        assert bench.simulator.truth().battery_mw == approx(0, abs=0.01)


async def test_an_export_limit_acts_at_once_and_ends_by_itself(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 5.0)
        await bench.run_for(60)
        await command(bench, "export_limit", mw=3.0, until=iso(START_S + 300))
        await bench.run_for(10)
        assert bench.simulator.truth().grid_mw <= 3.0
        await bench.run_for(60)
        assert bench.simulator.truth().grid_mw == approx(3.0 - BAND_MW, abs=0.02)
        assert bench.daemon.facade.status().bound == "export limit"
        await bench.run_until(START_S + 350)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.02)


async def test_curtailed_steps_are_estimates_and_teach_nothing(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await bench.run_for(600)
        await command(bench, "mode", mode="idle")
        await command(bench, "export_limit", mw=1.0)
        await bench.run_for(600)
        steps, history = await stored_steps(bench), bench.daemon.recent.as_of(START_S + 1200).history
    assert [step.pv_estimated for step in steps] == [False] * 5 + [True] * 5
    faded_mw = FORECAST_MW + (PV_MW - FORECAST_MW) * exp(-550 / 1800)  # that step's mean reading is 550 s after the cut
    assert (steps[-1].pv_mw, steps[-1].pv_available_mw) == approx((1.0, faded_mw), abs=0.01)
    assert history.pv_mw[-4:].tolist() == approx([PV_MW, PV_MW, float("nan"), float("nan")], abs=0.01, nan_ok=True)


@pytest.mark.parametrize("step_s", [HOUR_S, -HOUR_S])
async def test_after_a_step_of_the_clock_it_delivers_the_period_that_the_clock_shows(tmp_path, step_s):
    start_s = START_S + 2 * HOUR_S
    fault = {"kind": "clock_step", "at_s": 610, "for_s": 600, "value": step_s}
    async with steady_bench(tmp_path, METER, [fault], start_s) as bench:
        await commit(bench, 5.0, start_s)
        await commit(bench, 3.0, start_s + step_s)
        await bench.run_for(900)
        assert bench.simulator.truth().grid_mw == approx(3.0, abs=0.05)
        assert alarms(bench) == {"clock_step"} | ({"in_doubt"} if abs(step_s) >= HOUR_S else set())
        await bench.run_for(600)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.05)
        steps = await stored_steps(bench)
    assert all(0 < step.duration_s <= 120 for step in steps)
    assert all(a.time_s + a.duration_s <= b.time_s for a, b in pairwise(steps))


async def test_a_wrong_date_for_a_while_costs_no_position_and_no_gate(tmp_path):
    fault = {"kind": "clock_step", "at_s": 100, "for_s": 200, "value": 30 * HOUR_S}
    async with steady_bench(tmp_path, faults=[fault]) as bench:
        await commit(bench, 5.0, hours=2)
        await bench.run_for(320)
        await until(lambda: bench.daemon.core.committed_mw(START_S) == 5.0)
        await bench.run_until(START_S + HOUR_S + 100)
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.05)
        assert len(await stored(bench, trades.sent_bids, 0, 2**40)) == 24


@pytest.mark.parametrize(("day", "periods"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
async def test_the_days_when_the_clocks_change(tmp_path, day, periods):
    first_s, end_s = load_calendar("day-ahead").day_span_s(day)
    settings = {"control.follow_s": 300, "control.revert_s": 900, "control.step_s": 900, "battery.capacity_mwh": 200}
    async with steady_bench(tmp_path, settings, start_s=first_s - 13 * HOUR_S, hours=18) as bench:
        await bench.run_until(first_s + HOUR_S)
        await bench.restart()
        await bench.run_until(first_s + 5 * HOUR_S)
        bids, steps = await stored(bench, trades.sent_bids, 0, 2**40), await stored_steps(bench)
    assert [bid.period_start_s for bid in bids] == list(range(first_s, end_s, HOUR_S)) and len(bids) == periods
    assert [step.grid_mw for step in steps if step.time_s >= first_s] == approx([BID_MW] * 20, abs=0.02)


async def test_a_failing_solver_raises_an_alarm_and_is_tried_afresh(tmp_path, monkeypatch):
    async with steady_bench(tmp_path, {"control.solver": "daqp"}) as bench:
        with monkeypatch.context() as patch:
            patch.setattr(qp, "SOLVERS", {})
            await commit(bench, 5.0)
            await bench.run_for(60)
            assert alarms(bench) == {"tracker"} and bench.simulator.truth().grid_mw == approx(5.0, abs=0.02)
        await bench.run_for(120)
        assert alarms(bench) == set()


async def test_a_cycle_that_fails_leaves_the_safe_state_and_does_not_feed_the_watchdog(tmp_path, monkeypatch):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 5.0)
        monkeypatch.setattr(bench.daemon.core, "follow", None)
        fed = []
        loop = asyncio.create_task(bench.daemon.run(lambda: fed.append(True)))
        await until(lambda: bench.simulator.machines["battery1"].target_mw == 0)
        loop.cancel()
        assert not fed and "control" in alarms(bench) and not bench.daemon.facade.status().controlling
