"""The harm of a wrong meter, inverter reading or SOC is bounded. PV and battery have 10 MW each."""

import pytest
from pytest import approx

from tests.service.limits.flawed_bench import flawed_bench, watch
from tests.support.steady_bench import alarms, command, commit, stored_steps

LIMIT_7 = {"site.export_limit_mw": 7}
GRID_CHARGING = {"site.grid_charging": True}


@pytest.mark.parametrize("settings", [{}, GRID_CHARGING, {"site.own_use_mw": 0.1}])
@pytest.mark.parametrize("sun_mw", [0, 6])
async def test_a_reversed_meter_on_an_order_of_nothing_is_an_alarm_and_no_import(tmp_path, sun_mw, settings):
    own_use_pct = 0 if "site.own_use_mw" in settings else 1
    async with flawed_bench(tmp_path, sun_mw, settings, meter_gain=-1, own_use_pct=own_use_pct) as bench:
        await commit(bench, 0)
        await command(bench, "export_limit", mw=0)
        grid_mw = (await watch(bench, 180))[5:]
        assert min(grid_mw) > -0.12 and max(grid_mw[-60:]) < 0.1 and "meter_mismatch" in alarms(bench)


@pytest.mark.parametrize(("meter_gain", "limit_mw"), [(0.5, 1.4), (0.9, 7), (0, 0.3), (-1, 3)])
async def test_where_a_meter_shows_too_little_the_limit_holds_on_the_devices_sum(tmp_path, meter_gain, limit_mw):
    settings = {"site.export_limit_mw": limit_mw, "battery.capacity_mwh": 0}
    async with flawed_bench(tmp_path, lambda at_s: min(at_s / 10, 9), settings, meter_gain=meter_gain) as bench:
        grid_mw = await watch(bench, 365)
        assert max(grid_mw) < limit_mw + 0.51 and grid_mw[-120:] == approx([limit_mw] * 120, abs=0.01)
        assert "meter_mismatch" in alarms(bench)
        assert (await stored_steps(bench))[-1].grid_mw == approx(limit_mw, abs=0.01)


@pytest.mark.parametrize("settings", [{}, GRID_CHARGING])
@pytest.mark.parametrize(("factor", "for_s"), [(100, 5), (100, 120), (-100, 120), (3, 120), (-1, 120)])
async def test_no_fault_of_a_meter_causes_an_import(tmp_path, factor, for_s, settings):
    fault = {"kind": "glitch", "device": "meter", "at_s": 32, "for_s": for_s, "value": factor}
    async with flawed_bench(tmp_path, 0, LIMIT_7 | settings, [fault], meter_noise_pct=0.01) as bench:
        await commit(bench, 0.1)
        assert min(await watch(bench, 200)) > -0.06


async def test_a_reversed_meter_does_not_add_to_a_purchase(tmp_path):
    async with flawed_bench(tmp_path, 0, GRID_CHARGING, meter_gain=-1) as bench:
        await commit(bench, -3)
        assert min(await watch(bench, 300)) == approx(-3, abs=0.05) and "meter_mismatch" in alarms(bench)


async def test_one_impossible_frame_does_not_hide_other_generation_for_good(tmp_path):
    fault = {"kind": "glitch", "device": "meter", "at_s": 62, "for_s": 5}
    async with flawed_bench(tmp_path, 9, LIMIT_7, [fault], other_generation_pct=20) as bench:
        await commit(bench, 7)
        assert max((await watch(bench, 120))[20:]) < 7.1


async def test_other_generation_still_counts_after_a_restart_without_the_meter(tmp_path):
    fault = {"kind": "refuse", "device": "meter", "at_s": 250}
    async with flawed_bench(tmp_path, 9, faults=[fault], other_generation_pct=20) as bench:
        await command(bench, "export_limit", mw=3)
        for _ in range(2):
            await bench.run_for(300)
            await bench.restart()
            assert 2.4 < max(await watch(bench, 60)) < 3.1


async def test_inverters_that_show_twice_their_power_do_not_keep_the_battery_importing(tmp_path):
    async with flawed_bench(tmp_path, 3, pv_reading_gain=2) as bench:
        await commit(bench, 1)
        assert min((await watch(bench, 180))[60:]) >= 0 and "meter_mismatch" in alarms(bench)


@pytest.mark.parametrize(("flaw", "sold_mw"), [({"soc_stuck_pct": 99}, 9), ({"soc_gain": 0.5}, 0)])
async def test_a_soc_that_does_not_follow_the_energy_stops_the_battery_within_its_limits(tmp_path, flaw, sold_mw):
    settings = {"battery.soc_min_pct": 20, "battery.soc_max_pct": 90, "battery.capacity_mwh": 2}
    async with flawed_bench(tmp_path, 5, settings | {"control.follow_s": 20}, meter=False, **flaw) as bench:
        await commit(bench, sold_mw)
        await bench.run_for(2400)
        assert 35 < bench.simulator.truth().soc_pct < 85 and "frozen_reading/battery1" in alarms(bench)
