"""Ramps, the floor price, the battery's floor and its lasting limits, in the real daemon over Modbus."""

import pytest
from pytest import approx

from controller.journal.explain import explanation
from controller.series import Series
from controller.times import HOUR_S, iso
from tests.support.steady_bench import PV_MW, START_S, alarms, command, commit, steady_bench


async def explained(bench, time_s):
    await bench.daemon.journal.flush()
    return explanation(bench.site, time_s)


async def test_a_ramp_starts_before_its_boundary_and_is_explained(tmp_path):
    async with steady_bench(tmp_path, {"market.calendar": "mibel-2025", "site.ramp_mw_per_min": 0.5}) as bench:
        positions_mw = [4, 7, 3, 3, 3]
        periods = [{"start": iso(START_S + 900 * row), "mw": mw} for row, mw in enumerate(positions_mw)]
        await command(bench, "schedule", periods=periods)
        await bench.run_for(2700)
        assert "the ramp limit: the power moves" in await explained(bench, START_S + 850)
        steps = (await bench.result()).steps
    means_mw = (steps["grid_mw"] * steps["duration_s"] / 900).groupby(steps["time_s"] // 900).sum()
    assert means_mw.tolist() == approx(positions_mw[:3], abs=0.06)


@pytest.mark.parametrize("schedule", [False, True])
async def test_nothing_unsold_is_exported_below_the_floor_price(tmp_path, schedule):
    async with steady_bench(tmp_path, {"battery.soc_ref_pct": 100}, start_s=START_S + 3000) as bench:
        bench.daemon.recent.add_market(
            "day_ahead", Series.of([START_S, START_S + HOUR_S], HOUR_S, [-300, -20]), START_S
        )
        if schedule:
            await commit(bench, 0.0, hours=2)
        await bench.run_for(400)
        assert bench.simulator.truth().grid_mw == approx(0, abs=0.02)
        assert "min_sell_price_eur_mwh" in await explained(bench, START_S + 3250)
        await bench.run_for(400)
        assert bench.simulator.truth().grid_mw == approx(PV_MW, abs=0.02)


async def test_a_battery_under_its_floor_is_refilled_from_unsold_sun_with_an_alarm(tmp_path):
    faults = [{"kind": "soc_jump", "value": -9}]
    async with steady_bench(tmp_path, {"battery.soc_min_pct": 5, "battery.soc_ref_pct": 10}, faults) as bench:
        await bench.run_for(120)
        assert "battery_under_floor" in alarms(bench) and bench.simulator.truth().battery_mw == approx(-PV_MW, abs=0.05)
        await bench.run_for(600)
        soc_pct, grid_mw = bench.daemon.loop.reading.soc_pct, bench.simulator.truth().grid_mw
        assert (soc_pct, grid_mw) == approx((5, PV_MW), abs=0.05) and not alarms(bench)


async def test_the_planner_is_told_of_a_limit_that_has_lasted(tmp_path):
    async with steady_bench(tmp_path, faults=[{"kind": "taper", "value": 0.2}]) as bench:
        await bench.run_for(1200)
        daemon, now_s = bench.daemon, bench.clock.now_s()
        request, _ = daemon.trader.begin_plan(daemon.recent.as_of(now_s), None, now_s)
    assert (request.conditions.charge_limit_mw, request.conditions.discharge_limit_mw) == approx((2, 2), abs=0.05)
