"""The limits at the point of connection, on plants that lag, miss and lose. PV and battery have 10 MW each."""

from itertools import pairwise

import numpy as np
import pytest
from pytest import approx

from controller.journal.export import journalled_run
from controller.plant.envelope import envelope_at
from controller.times import iso
from hil.rigs.cases import PROMPT
from tests.service.limits.flawed_bench import CYCLE_S, NO_FALLBACK, flawed_bench, watch
from tests.support.devices.foreign import battery, foreign_rig, inverter
from tests.support.orders import limited_to
from tests.support.steady_bench import START_S, alarms, command, commit, stored_steps

LIMIT_7 = {"site.export_limit_mw": 7}
ANSWER_S = 3 * CYCLE_S


def steady_at(power_mw, grid_mw, within_mw=0.02):
    return (min(grid_mw), max(grid_mw)) == approx((power_mw, power_mw), abs=within_mw)


def under_limit(limit_mw, grid_mw):
    """Within the default band, of which 0.55 MW lie under the limit and 0.05 above it."""
    return limit_mw - 0.57 < min(grid_mw) <= max(grid_mw) < limit_mw + 0.07


@pytest.mark.parametrize("meter", [True, False])
async def test_a_battery_that_takes_less_than_its_setpoint_is_trimmed(tmp_path, meter):
    async with flawed_bench(tmp_path, 10, meter=meter, battery_gain=0.9) as bench:
        await commit(bench, 10)
        await watch(bench, 20)
        await command(bench, "export_limit", mw=3)
        grid_mw = await watch(bench, 240)
        assert max(grid_mw[2:]) < 3.06 and under_limit(3, grid_mw[-30:])
        assert bench.simulator.truth().pv_mw == 10  # stored, not curtailed


@pytest.mark.parametrize("settings", [{}, NO_FALLBACK, {"battery.capacity_mwh": 0}])
async def test_other_generation_behind_the_meter_counts_against_the_limit(tmp_path, settings):
    async with flawed_bench(tmp_path, 9, LIMIT_7 | settings, other_generation_pct=20) as bench:
        await commit(bench, 7)
        grid_mw = await watch(bench, 240)
        assert max(grid_mw[ANSWER_S:]) < 7.06 and under_limit(7, grid_mw[-120:])
        assert (await stored_steps(bench))[-1].grid_mw == approx(grid_mw[-1], abs=0.02)
        assert "meter_mismatch" in alarms(bench) and bench.daemon.loop.reading.disturbance_mw == approx(2, abs=0.02)
        assert bench.daemon.loop.decision.setpoints.pv_safe_limit_mw == approx(5, abs=0.05)


@pytest.mark.parametrize(
    "plant",
    [
        {"own_use_pct": 1, "loss_pct": 2},
        {"settings": {"site.own_use_mw": 0.1, "site.loss_pct": 2}, "meter": False},
    ],
)
async def test_own_use_and_losses_are_made_good_whether_metered_or_stated(tmp_path, plant):
    async with flawed_bench(tmp_path, 9, **plant) as bench:
        await commit(bench, 7)
        assert steady_at(7, (await watch(bench, 240))[-30:])
        assert bench.simulator.truth().battery_mw == approx(7.1 / 0.98 - 9, abs=0.02)
        assert (await stored_steps(bench))[-1].grid_mw == approx(7, abs=0.02)


async def test_a_battery_with_a_silent_limit_does_not_make_the_export_swing(tmp_path):
    async with flawed_bench(tmp_path, 6, {"site.export_limit_mw": 2}, battery_power_pct=10) as bench:
        await commit(bench, 2)
        grid_mw = await watch(bench, 300)
        assert max(grid_mw[2:]) < 2.06 and steady_at(2, grid_mw[60:])
        assert (bench.simulator.truth().battery_mw, alarms(bench)) == (approx(-1), {"not_following/battery1"})


async def test_pv_is_cut_at_once_and_released_as_a_slow_battery_arrives(tmp_path):
    async with flawed_bench(tmp_path, 10, battery_ramp_pct_s=1) as bench:
        await commit(bench, 10)
        await watch(bench, 20)
        await command(bench, "export_limit", mw=2)
        grid_mw = await watch(bench, 150)
        assert min(grid_mw) > 1 and max(grid_mw[1:]) < 2.06 and steady_at(2, grid_mw[-20:])
        assert bench.simulator.truth().pv_mw == 10


@pytest.mark.parametrize("settings", [{}, NO_FALLBACK])
async def test_an_order_of_nothing_is_not_answered_by_importing(tmp_path, settings):
    async with flawed_bench(tmp_path, 9, settings) as bench:
        await commit(bench, 9)
        await watch(bench, 20)
        await command(bench, "export_limit", mw=0)
        assert steady_at(0, (await watch(bench, 90))[1:], 0.1)


async def test_an_independent_model_123_inverter_is_not_imported_for_either():
    pv, store = inverter(), battery()

    def physics():
        pv[103, "W"] = min(9e6, pv[123, "WMaxLimPct"] * 1e5) if pv[123, "WMaxLim_Ena"] else 9e6
        store[701, "W"] = store[704, "WSet"] if store[704, "WSetEna"] else 0

    async with foreign_rig({"pv": pv, "battery": store}, physics, sold_mw=9) as rig:
        await rig.run_to(20)
        rig.core.orders = limited_to(0)
        for _ in range(6):
            await rig.cycle()
            assert (pv[103, "W"], store[701, "W"]) == (0, 0)


async def test_a_climbing_sun_does_not_pass_the_limit_beside_a_discharging_battery(tmp_path):
    async with flawed_bench(tmp_path, lambda at_s: min(max(2 + 0.5 * (at_s - 31), 2), 7), LIMIT_7) as bench:
        await commit(bench, 7)
        grid_mw = await watch(bench, 120)
        assert max(grid_mw[5:]) < 7.11 and under_limit(7, grid_mw[-15:])
        assert bench.simulator.truth().pv_mw == 7


@pytest.mark.parametrize("pause", ["idle", "restart"])
async def test_the_ramp_starts_from_the_measured_power(tmp_path, pause):
    async with flawed_bench(tmp_path, 1, PROMPT | {"site.ramp_mw_per_min": 1}) as bench:
        await (command(bench, "mode", mode="idle") if pause == "idle" else watch(bench, 0))
        await commit(bench, 9)
        await (watch(bench, 0) if pause == "idle" else bench.stop())
        await bench.run_for(30)
        await (command(bench, "mode", mode="auto") if pause == "idle" else bench.start())
        grid_mw = await watch(bench, 60)
        assert (grid_mw[0], grid_mw[-1]) == approx((1, 1.9), abs=0.1)
        assert max(abs(after - before) for before, after in pairwise(grid_mw)) < 0.09


@pytest.mark.parametrize("cycles_late", [0.5, 2, 4])
async def test_a_late_meter_does_not_make_it_hunt(tmp_path, cycles_late):
    async with flawed_bench(tmp_path, 9, meter_delay_s=cycles_late * CYCLE_S, loss_pct=2) as bench:
        await commit(bench, 9)
        await watch(bench, 60)
        await command(bench, "export_limit", mw=4)
        grid_mw = await watch(bench, 150)
        assert max(grid_mw[2:]) < 4.2 and under_limit(4, grid_mw[-30:])
        bench.simulator.other_mw += 1
        grid_mw = await watch(bench, 120)
        assert max(grid_mw[int((cycles_late + 6) * CYCLE_S) :]) < 4.2 and steady_at(3.45, grid_mw[-40:], 0.1)


@pytest.mark.parametrize("sold_mw", [None, 8])
@pytest.mark.parametrize("kind", ["ignore_writes", "refuse"])
async def test_the_battery_holds_the_limit_when_pv_does_not(tmp_path, kind, sold_mw):
    async with flawed_bench(tmp_path, 8, PROMPT, [{"kind": kind, "device": "pv", "at_s": 12}]) as bench:
        if sold_mw:
            await commit(bench, sold_mw)
        await watch(bench, 40)
        await command(bench, "export_limit", mw=3)
        assert under_limit(3, (await watch(bench, 120))[ANSWER_S:])


@pytest.mark.parametrize("kind", ["ignore_writes", "refuse", "trip"])
async def test_pv_holds_the_limit_when_the_battery_does_not(tmp_path, kind):
    async with flawed_bench(tmp_path, 9, LIMIT_7, [{"kind": kind, "device": "battery", "at_s": 62}]) as bench:
        await commit(bench, 7)
        grid_mw = await watch(bench, 180)
        assert sum(each > 7.1 for each in grid_mw[2:]) <= CYCLE_S + 1 and steady_at(7, grid_mw[-30:])


async def test_an_inverter_that_answers_again_is_given_no_more_than_was_set_aside_for_it(tmp_path):
    settings = LIMIT_7 | {"pv.devices": [{"host": "pv1"}, {"host": "pv2"}]}
    fault = {"kind": "exception", "device": "pv1", "at_s": 52, "for_s": 10}
    async with flawed_bench(tmp_path, lambda at_s: 4 if at_s < 30 else 10, settings, [fault]) as bench:
        await commit(bench, 7)
        grid_mw = await watch(bench, 140)
        assert max(grid_mw) < 7.1 and steady_at(7, grid_mw[-10:], 0.1)


@pytest.mark.parametrize("pv_gain", [0.97, 0.993, 1.015])
async def test_inverters_that_miss_their_limit_are_neither_held_down_nor_let_past(tmp_path, pv_gain):
    async with flawed_bench(tmp_path, lambda at_s: 5 if at_s < 30 else 9, LIMIT_7, pv_gain=pv_gain) as bench:
        await commit(bench, 7)
        grid_mw = await watch(bench, 240)
        assert under_limit(7, grid_mw[-90:])
        assert bench.simulator.truth().pv_mw == approx(9, abs=0.05)


@pytest.mark.parametrize("meter", [True, False])
async def test_one_frame_of_zeros_from_a_running_inverter_is_dropped(tmp_path, meter):
    fault = {"kind": "zero_frame", "device": "pv", "at_s": 32, "for_s": 10}
    async with flawed_bench(tmp_path, 6, faults=[fault], meter=meter) as bench:
        await commit(bench, 8)
        assert steady_at(8, (await watch(bench, 60))[10:], 0.03) and not alarms(bench)


@pytest.mark.parametrize("factor", [0, -1])
async def test_a_dead_or_reversed_meter_does_not_drive_a_small_output_up(tmp_path, factor):
    fault = {"kind": "glitch", "device": "meter", "at_s": 32, "value": factor}
    async with flawed_bench(tmp_path, 6, {"site.export_limit_mw": 0.6}, [fault]) as bench:
        await commit(bench, 0.6)
        assert under_limit(0.6, (await watch(bench, 240))[180:])


async def test_what_cannot_be_held_is_counted_and_is_a_critical_alarm(tmp_path):
    fault = {"kind": "ignore_writes", "device": "pv", "for_s": 120}
    async with flawed_bench(tmp_path, 9, LIMIT_7 | {"battery.capacity_mwh": 0}, [fault]) as bench:
        await watch(bench, 120)
        (alarm,) = [each for each in bench.daemon.alarms.statuses() if each.key == "beyond_limit"]
        assert (alarm.severity, alarm.message) == (
            "critical",
            "the plant exports 9.000 MW, beyond the limit of 7.000 MW",
        )
        await watch(bench, 120)
        assert "beyond_limit" not in alarms(bench)
    notes = journalled_run(bench.site).notes
    assert (notes["beyond_limit_s"], notes["beyond_limit_mwh"]) == approx((120, 2 * 120 / 3600), rel=0.01)


@pytest.mark.parametrize("restart", [False, True])
async def test_energy_that_an_order_kept_from_the_grid_is_not_made_up(tmp_path, restart):
    async with flawed_bench(tmp_path, 4, {"control.follow_s": 20, "control.revert_s": 60}) as bench:
        await commit(bench, 5)
        await command(bench, "export_limit", mw=1, until=iso(START_S + 600))
        await bench.run_for(720)
        await (bench.restart() if restart else watch(bench, 0))
        await bench.run_for(300)
        assert bench.simulator.truth().grid_mw == approx(5, abs=0.05)  # to make it up would take 5.8 MW


async def test_a_surplus_in_the_mode_idle_is_not_undone(tmp_path):
    settings = {"control.follow_s": 20, "control.revert_s": 60, "site.grid_charging": True}
    async with flawed_bench(tmp_path, 6, settings) as bench:
        await commit(bench, 1)
        await command(bench, "mode", mode="idle")
        await bench.run_for(1800)
        await command(bench, "mode", mode="auto")
        await bench.run_for(300)
        assert bench.simulator.truth().grid_mw == approx(1, abs=0.05)  # to undo it would take -4 MW


def clouds(at_s):
    """From 9 MW down to 3 and back every 100 s, with edges of 15 s."""
    return float(np.interp(at_s % 100, [0, 40, 55, 75, 90], [9, 9, 3, 3, 9]))


async def test_old_readings_under_clouds_do_not_pass_the_limit(tmp_path):
    async with flawed_bench(tmp_path, clouds, LIMIT_7, reading_age_s=10) as bench:
        await commit(bench, 7)
        assert max((await watch(bench, 600))[5:]) < 7.1


async def test_a_short_cloud_over_late_inverters_does_not_pass_the_limit(tmp_path):
    async with flawed_bench(tmp_path, lambda at_s: 2 if 119 <= at_s < 125 else 7.5, LIMIT_7, pv_dead_time_s=6) as bench:
        await commit(bench, 7)
        assert max((await watch(bench, 240))[10:]) < 7.1


async def test_noisy_inverters_that_silently_stop_short_of_their_limit_lose_little_sun(tmp_path):
    flaws = {"pv_gain": 0.97, "pv_reading_noise_pct": 0.3, "pv_shows_throttled": False}
    async with flawed_bench(tmp_path, lambda at_s: min(5 + at_s / 100, 9), LIMIT_7, **flaws) as bench:
        await commit(bench, 7)
        await bench.run_for(600)
        truth = bench.simulator.truth()
        assert truth.pv_mwh > 0.98 * truth.pv_available_mwh


async def test_a_fast_battery_answers_a_cloud_for_a_slow_one(tmp_path):
    units = [{"host": "slow", "rated_mw": 8, "capacity_mwh": 8}, {"host": "fast", "rated_mw": 2, "capacity_mwh": 2}]
    settings = PROMPT | {"battery.devices": units, "control.battery_response_s": 50}
    async with flawed_bench(tmp_path, lambda t: 8 if t < 122 else 2, settings, first_battery_ramp_pct_s=2) as bench:
        await commit(bench, 1)
        grid_mw = await watch(bench, 240)
        # Alone, the slow one takes 24 s to come from 5.6 MW to the 1.8 that PV can give it. With help, 10 s.
        assert sum(each < -0.2 for each in grid_mw) < 17 and steady_at(1, grid_mw[-30:], 0.1)


@pytest.mark.parametrize("flaws", [{}, {"battery_dead_time_s": 2, "battery_ramp_pct_s": 20}])
async def test_on_a_new_limit_the_battery_backs_off_and_pv_goes_on(tmp_path, flaws):
    async with flawed_bench(tmp_path, 6, {"site.export_limit_mw": 15}, **flaws) as bench:
        await commit(bench, 14)
        await watch(bench, 60)
        await command(bench, "export_limit", mw=7)
        assert under_limit(7, (await watch(bench, 90))[7:])
        assert bench.simulator.truth().pv_mwh == approx(bench.simulator.truth().pv_available_mwh, rel=1e-3)


async def test_the_planner_and_the_status_are_told_of_the_band(tmp_path):
    async with flawed_bench(tmp_path, 9, LIMIT_7) as bench:
        await commit(bench, 7)
        await watch(bench, 60)
        status, conditions = bench.daemon.facade.status(), bench.daemon.core.lasting_conditions(START_S)
        assert envelope_at(bench.site, conditions).export_mw == approx(status.grid_mw, abs=0.01) == 6.45
        assert status.bound == "control band" and "0.55 MW" in status.tuning_note
