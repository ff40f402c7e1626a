"""The follower alone, with a cycle of 1 s, on a plant of 10 MW that is simple enough to work out by hand."""

from collections import deque
from dataclasses import replace
from math import inf
from typing import NamedTuple

import pytest
from pytest import approx

from controller.control.open_loop import Task
from controller.control.period_plan import PeriodPlan
from controller.control.poi_controller import PoiController
from controller.plant.battery import clip
from controller.plant.envelope import Conditions, envelope_at
from controller.signals import Reading
from hil.rigs.cases import make_site
from tests.support.orders import limited_to

TICKS = 4  # in a cycle
TUNED = {"control.follow_s": 1, "control.pv_response_s": 6, "control.battery_response_s": 3}


class Machine:
    """It starts towards a command after its dead time, and then ramps."""

    def __init__(self, dead_s=0.0, ramp_mw_s=inf, gain=1.0):
        self._gain = gain
        self.mw, self._ramp_mw, self._on_the_way = 0.0, ramp_mw_s / TICKS, deque(maxlen=round(dead_s * TICKS) + 1)

    def tick(self, told_mw, most_mw=inf):
        self._on_the_way.append(told_mw * self._gain)
        self.mw = min(clip(self._on_the_way[0], self.mw - self._ramp_mw, self.mw + self._ramp_mw), most_mw)


class Second(NamedTuple):
    sun_mw: float
    export_mw: float  # which is also the target


def task_of(site, target_mw, export_mw, idle=False, **conditions):
    envelope = envelope_at(site, Conditions(replace(limited_to(export_mw), idle=idle), **conditions))
    return Task(target_mw, envelope, PeriodPlan(0, 3600, target_mw), hold_s=2)


def grid_powers_mw(seconds, pv, battery, band_pct=2):
    site = make_site(TUNED | {"control.band_pct": band_pct})
    controller, grid_mw, pv.mw = PoiController(site), [], seconds[0].sun_mw
    for now_s, (sun_mw, export_mw) in enumerate(seconds):
        told, _ = controller.steer(now_s, Reading(pv.mw, 50.0, battery.mw), task_of(site, export_mw, export_mw))
        for _ in range(TICKS):
            pv.tick(10.0 if told.pv_limit_mw is None else told.pv_limit_mw, sun_mw)
            battery.tick(told.battery_mw)
            grid_mw.append(pv.mw + battery.mw)
    return grid_mw


@pytest.mark.parametrize("pv_dead_s", [1, 1.5, 2, 3])
@pytest.mark.parametrize("battery_dead_s", [0, 0.5, 1])
@pytest.mark.parametrize("change", ["order", "sun"])
def test_inverters_that_answer_cycles_late_neither_hunt_nor_stay_curtailed(change, pv_dead_s, battery_dead_s):
    pv, battery = Machine(pv_dead_s, ramp_mw_s=1), Machine(battery_dead_s, ramp_mw_s=2)
    before = Second(9, 9) if change == "order" else Second(3, 5)
    grid_mw = grid_powers_mw([before] * 10 + [Second(9, 5)] * 90, pv, battery)
    assert max(grid_mw[20 * TICKS :]) < 5.1 and min(grid_mw[-20 * TICKS :]) > 4.84
    assert (pv.mw, battery.mw) == approx((9, -4.15))


def test_slow_inverters_are_not_taken_for_the_sun_while_they_climb_to_a_lifted_limit():
    seconds = [Second(10, 3.1)] * 60
    assert max(grid_powers_mw(seconds, Machine(1.5, ramp_mw_s=1), Machine())[10 * TICKS :]) < 3.2


def test_pv_is_not_given_room_that_a_late_battery_is_about_to_fill():
    site = make_site()
    controller, reading = PoiController(site), Reading(2.0, 50.0, battery_mw=0.0)
    assert controller.steer(0, reading, task_of(site, 7, 7))[0].battery_mw == approx(7 - 2 - 0.55)
    told, _ = controller.steer(5, reading, task_of(site, 2, 7))
    assert (told.battery_mw, told.pv_limit_mw) == approx((0, 7 - 4.45 + 0.05))


def test_pv_is_not_given_room_that_a_slow_battery_has_yet_to_leave():
    site = make_site()
    controller, reading = PoiController(site), Reading(2.0, 50.0, battery_mw=5.0)
    for now_s in (0, 5):
        told, _ = controller.steer(now_s, reading, task_of(site, 2, 7))
    assert (told.battery_mw, told.pv_limit_mw) == approx((0, 7 - 5))


def test_a_new_sale_reaches_the_battery_in_the_same_cycle_though_the_loop_is_not_tuned():
    site = make_site()
    controller, reading = PoiController(site), Reading(4.0, 50.0, battery_mw=0.0)
    for now_s in range(0, 30, 5):
        controller.steer(now_s, reading, task_of(site, 4, 10))
    assert controller.steer(30, reading, task_of(site, 7, 10))[0].battery_mw == approx(3)


def test_a_battery_that_must_stop_charging_waits_until_pv_is_seen_to_be_cut():
    site = make_site()
    controller, task = PoiController(site), task_of(site, 7, 7)
    assert controller.steer(0, Reading(10.0, 50.0, battery_mw=-3.0), task)[0].battery_mw == approx(-3)
    task = task._replace(period=task.period._replace(battery_low_mw=0.0))
    for now_s, pv_mw in ((5, 10.0), (10, 10.0), (15, 10.0), (20, 10.0), (25, 8.0)):
        told, _ = controller.steer(now_s, Reading(pv_mw, 50.0, battery_mw=-3.0), task)
        assert told.pv_limit_mw == approx(7) and -3.01 < told.battery_mw < 7.06 - pv_mw


def test_a_sun_that_stops_falling_does_not_take_the_plant_beyond_an_order():
    plant = Prompt()
    plant.grid_mw(40, sun_mw=9, export_mw=2)
    assert max(mw for sun_mw in (8, 7, 7, 7) for mw in plant.grid_mw(1, sun_mw, export_mw=2)) < 2.06


def test_the_import_limit_holds_at_the_meter():
    site = make_site({"site.grid_charging": True, "site.export_limit_mw": 4, "site.own_use_mw": 0.3})
    told, _ = PoiController(site).steer(
        0, Reading(0.0, 50.0, 0.0, disturbance_mw=-0.5), task_of(site, -6, 4, disturbance_mw=-0.5)
    )
    assert told.battery_mw == approx(-4 + 0.3 + 0.5)


def test_the_safe_state_leaves_room_for_a_battery_that_still_discharges():
    site = make_site()
    told = PoiController(site).rest(Reading(6.0, None, battery_mw=3.0), task_of(site, None, 7))
    assert told == (0, 7 - 3, 7)


@pytest.mark.parametrize(("charge_limit_mw", "idle", "battery_mw"), [(inf, False, -3), (1, False, -1), (inf, True, 0)])
def test_the_safe_state_stores_what_cannot_be_cut_as_far_as_the_battery_allows(charge_limit_mw, idle, battery_mw):
    site, reading = make_site(), Reading(None, 50.0, 0.0, charge_limit_mw=charge_limit_mw, unsteered_mw=8.0)
    assert (
        PoiController(site).rest(reading, task_of(site, None, 5, idle, charge_limit_mw=charge_limit_mw)).battery_mw
        == battery_mw
    )


class Prompt:
    """Devices that have answered by the next cycle, but may miss their setpoints."""

    def __init__(self, battery_gain=1.0, pv_miss_mw=0.0):
        self.site, self.battery_gain, self.pv_miss_mw = make_site(TUNED), battery_gain, pv_miss_mw
        self._controller, self._now_s, self.reading = PoiController(self.site), 0, Reading(7.0, 50.0, 0.0)

    def grid_mw(self, cycles, sun_mw, export_mw, **shown):
        """After each of these cycles. `shown` changes the readings."""
        powers_mw = []
        for _ in range(cycles):
            self._now_s += 1
            task = task_of(self.site, export_mw, export_mw, charge_limit_mw=shown.get("charge_limit_mw", inf))
            told, _ = self._controller.steer(self._now_s, self.reading._replace(**shown), task)
            pv_mw = sun_mw if told.pv_limit_mw is None else clip(told.pv_limit_mw - self.pv_miss_mw, 0.0, sun_mw)
            self.reading = Reading(pv_mw, 50.0, told.battery_mw * self.battery_gain, curtailed=pv_mw < sun_mw)
            powers_mw.append(pv_mw + self.reading.battery_mw)
        return powers_mw


def test_a_weak_battery_is_told_more_until_it_gives_what_is_wanted():
    assert Prompt(battery_gain=0.9).grid_mw(40, sun_mw=2, export_mw=7)[-1] == approx(6.45, abs=0.01)


def test_a_battery_that_overdoes_its_charging_is_expected_to_overdo_its_first_discharge():
    plant = Prompt(battery_gain=1.08)
    plant.grid_mw(40, sun_mw=9, export_mw=5)
    assert max(plant.grid_mw(20, sun_mw=1, export_mw=5)) == approx(4.45, abs=0.05)


def test_a_weak_battery_that_was_held_at_its_charge_limit_does_not_overdo_its_next_discharge():
    plant = Prompt(battery_gain=0.97)
    plant.grid_mw(40, sun_mw=9, export_mw=5, charge_limit_mw=3)
    assert max(plant.grid_mw(20, sun_mw=1, export_mw=5)) == approx(4.45, abs=0.05)


def test_pv_is_not_given_the_room_that_a_weak_battery_misses_of_a_falling_charge_limit():
    plant = Prompt(battery_gain=0.9)
    assert plant.grid_mw(40, sun_mw=9, export_mw=5)[-1] == approx(4.45, abs=0.01)
    assert max(plant.grid_mw(5, sun_mw=9, export_mw=5, charge_limit_mw=3)[1:]) < 5.06


def test_inverters_that_meet_their_limit_again_are_not_given_what_they_once_missed():
    plant = Prompt(pv_miss_mw=0.3)
    plant.grid_mw(40, sun_mw=9, export_mw=5)
    plant.grid_mw(5, sun_mw=6, export_mw=6)
    plant.pv_miss_mw = 0.0
    assert max(plant.grid_mw(10, sun_mw=9, export_mw=2)[1:]) < 2.1


def test_the_reserve_for_an_inverter_that_took_no_limit_is_not_added_once_it_does():
    plant = Prompt(pv_miss_mw=0.3)
    plant.grid_mw(40, sun_mw=9, export_mw=5, unsteered_mw=1.0)
    plant.pv_miss_mw = 0.0
    assert max(plant.grid_mw(10, sun_mw=10, export_mw=5)) < 5.1


@pytest.mark.parametrize("fall_mw", [0.03, 0.1, 0.3])
def test_a_steadily_falling_sun_is_not_taken_for_inverters_that_miss_their_limit(fall_mw):
    plant = Prompt()
    plant.grid_mw(20, sun_mw=7, export_mw=7)
    for cycle in range(15):
        plant.grid_mw(1, sun_mw=7 - cycle * fall_mw, export_mw=7)
    assert max(plant.grid_mw(10, sun_mw=10, export_mw=7)) < 7.1


@pytest.mark.parametrize(("pv_dead_s", "pv_gain"), [(0, 0.993), (0, 0.97), (1, 0.97)])
def test_inverters_that_silently_stop_short_of_their_limit_are_not_driven_down(pv_dead_s, pv_gain):
    pv = Machine(pv_dead_s, gain=pv_gain)
    grid_mw = grid_powers_mw([Second(9, 7)] * 120, pv, Machine(), band_pct=6)[-60 * TICKS :]
    assert min(grid_mw) > 6.4 and max(grid_mw) < 7.1 and pv.mw > 8.8


@pytest.mark.parametrize("pv_miss_mw", [0.05, 0.09, 0.15, 0.3])
def test_inverters_that_say_that_they_are_held_are_released_whatever_they_miss(pv_miss_mw):
    plant = Prompt(pv_miss_mw=pv_miss_mw)
    plant.grid_mw(30, sun_mw=4, export_mw=7)
    assert max(plant.grid_mw(30, sun_mw=9, export_mw=7)) < 7.1 and plant.reading.pv_mw > 8.9


def test_a_battery_whose_reading_is_frozen_teaches_nothing_about_its_gain():
    plant = Prompt()
    plant.grid_mw(40, sun_mw=9, export_mw=5)
    assert max(plant.grid_mw(10, sun_mw=9, export_mw=5.5, battery_mw=-4.0, battery_is_sure=False)) < 5.6
