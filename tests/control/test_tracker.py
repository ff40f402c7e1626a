import numpy as np
import pytest

from controller import qp
from controller.control.core import Core
from controller.control.open_loop import OpenLoop
from controller.control.tracker import Block, Situation, track
from controller.market.calendar import load_calendar
from controller.plant.battery import Battery
from controller.signals import Reading
from controller.times import from_iso
from hil.rigs.cases import make_site
from tests.support.envelopes import envelope_of

NOON_S = from_iso("2026-06-01T12:00:00Z")


def core_holding(mw, settings=None):
    site = make_site(settings)
    core = Core(site, load_calendar(site.market.calendar), OpenLoop(site))
    core.take_commitments({NOON_S: mw})
    return core


def random_situation(random):
    capacity_mwh = random.choice([2, 10, 40])
    battery = Battery(capacity_mwh, random.choice([2, 10]), 0.95, 0.92, 0.15 * capacity_mwh, 0.9 * capacity_mwh, 0)
    due_mw, planned_mwh = random.uniform(0, 10), random.uniform(0, capacity_mwh)
    hours = [1 / 30, random.integers(1, 30) / 30][: random.integers(1, 3)]
    running = [Block(each, due_mw, random.uniform(0, 11), planned_mwh) for each in hours]
    ahead = [Block(each, *random.uniform(0, 10, 2), planned_mwh) for each in [1, 1, 2][: random.integers(0, 4)]]
    energy_mwh = capacity_mwh * random.choice([0, 0.14, 0.15, 0.16, 0.5, 0.89, 0.9, 0.97, random.uniform()])
    envelope = envelope_of(battery, *random.choice([0, 3, 99], 2), random.choice([0, 5]))
    return Situation(running, ahead, envelope, energy_mwh)


@pytest.mark.parametrize("conic", sorted({qp.CONIC_SOLVER, "CLARABEL"}))
def test_both_solvers_agree_also_outside_the_soc_limits(conic, monkeypatch):
    monkeypatch.setattr(qp, "CONIC_SOLVER", conic)
    random, failures = np.random.default_rng(1), []
    for _ in range(300):
        situation = random_situation(random)
        assert track(situation, "ecos", failures) == pytest.approx(track(situation, "daqp", failures), abs=0.01)
    assert not failures


def test_the_closed_form_is_the_qps_own_answer(monkeypatch):
    random = np.random.default_rng(4)
    situations = [random_situation(random) for _ in range(2000)]
    solved_mw, solves = [track(situation, "daqp", []) for situation in situations], []
    monkeypatch.setitem(qp.SOLVERS, "daqp", lambda problem: solves.append(problem) or qp.solve_daqp(problem))
    assert [track(situation, "auto", []) for situation in situations] == pytest.approx(solved_mw, abs=1e-4)
    assert len(solves) < 500


def test_a_reused_solver_matches_a_fresh_one_after_each_input_changes():
    random = np.random.default_rng(2)
    situations = [random_situation(random) for _ in range(12)]
    reused = [track(situation, "ecos", []) for situation in situations]
    for situation, grid_mw in zip(situations, reused, strict=True):
        qp._compiled.cache_clear()
        assert track(situation, "ecos", []) == pytest.approx(grid_mw, abs=1e-4)


def test_a_shortfall_is_made_up_in_the_time_that_is_left():
    core = core_holding(4.0)
    core.credit(NOON_S, 1800, 3.0)  # 0.5 MWh short, with half an hour left
    assert core.track(NOON_S + 1800, Reading(3.0, 50.0)) == pytest.approx(5.0, abs=0.01)


def test_what_the_battery_cannot_give_later_in_the_period_is_given_now():
    battery = Battery(10, 3, 1, 1, floor_mwh=0, ceiling_mwh=10, reference_mwh=5)
    running = [Block(0.1, due_mw=5, pv_mw=5, planned_mwh=5), Block(0.1, due_mw=5, pv_mw=0, planned_mwh=5)]
    situation = Situation(running, [], envelope_of(battery, 3, 3), 5.0)
    assert track(situation, "auto", []) == pytest.approx(7)  # then 3 MW, for a mean of 5


def test_power_does_not_fade_as_the_period_runs():
    core = core_holding(4.0)
    for now_s in range(NOON_S, NOON_S + 3600, 120):
        target_mw = core.track(now_s, Reading(1.0, 50.0))
        assert target_mw == pytest.approx(4.0, abs=0.01)
        core.credit(now_s, 120, target_mw)


def test_time_that_was_not_measured_counts_as_on_target_for_a_new_schedule():
    core = core_holding(4.0)
    core.credit(NOON_S + 1200, 600, 4.0)
    core.take_commitments({NOON_S: 7.0})  # only the ten measured minutes were 3 MW short
    assert core.track(NOON_S + 1800, Reading(5.0, 50.0)) == pytest.approx(8.0, abs=0.01)


def test_a_shortfall_that_is_only_forecast_does_not_touch_the_running_period():
    battery = Battery(10, 10, 1, 1, 0, 10, 5)
    running = [Block(1 / 30, 4, 2, 5), Block(29 / 30, 4, 2, 5)]
    situation = Situation(running, [Block(1, 10, 0, 5)] * 3, envelope_of(battery), 2.5)
    assert track(situation, "daqp", []) == pytest.approx(4.0, abs=0.01)


def test_the_sun_is_delivered_now_if_an_empty_battery_cannot_carry_the_rest():
    battery = Battery(10, 10, 0.95, 0.95, 0, 10, 5)
    situation = Situation([Block(0.5, 4, 6, 5), Block(0.5, 4, 2, 5)], [], envelope_of(battery), 0)
    assert track(situation, "daqp", []) == pytest.approx(6.0, abs=0.01)  # storing 1 MWh would lose a tenth of it


def test_a_failed_solver_falls_back_and_is_tried_afresh(monkeypatch):
    def broken(_):
        raise RuntimeError("no licence")

    core, now_s, reading = core_holding(4.0, {"control.solver": "daqp"}), NOON_S + 1800, Reading(3.0, 50.0)
    core.credit(NOON_S, 1800, 3.0)
    with monkeypatch.context() as patch:
        patch.setitem(qp.SOLVERS, "daqp", broken)
        assert core.track(now_s, reading) == pytest.approx(5.0, abs=0.01)
        assert core.solver_failures == ["daqp failed: no licence"]
        patch.setitem(qp.SOLVERS, "ecos", broken)
        assert core.track(now_s, reading) == 4.0
        assert len(core.solver_failures) == 2
    assert core.track(now_s, reading) == pytest.approx(5.0, abs=0.01)
    assert not core.solver_failures


def test_what_the_battery_cannot_give_stays_in_the_target_in_case_the_sun_does_better():
    """4 MWh are due. The sun is expected to give 1, and the battery has 1."""
    situation = Situation([Block(1, 4, 1, 5)], [], envelope_of(Battery(10, 10, 1, 1, 0, 10, 5)), 1)
    assert track(situation, "auto", []) == pytest.approx(4)
