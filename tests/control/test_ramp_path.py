import numpy as np
import pytest
from pytest import approx

from controller.control.ramp_path import Ramp, track_ramp
from controller.control.tracker import Block
from controller.runs.summary import summarise
from controller.signals import Reading
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.control.test_tracker import NOON_S, core_holding, random_situation

QUARTERS = {"market.calendar": "mibel-2025"}


def deliver(positions_mw, ramp_mw_per_min, soc_pct=50.0, pv_mw=0.0, settings=QUARTERS):
    """Each period's mean power, each minute's power and what shaped it, from an ideal plant with a 10 MWh battery."""
    settings = settings | {"site.ramp_mw_per_min": ramp_mw_per_min, "control.step_s": 60}
    core = core_holding(0.0, settings | {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1})
    period_s, grid_mw, shapes = core.calendar.period_s, [], []
    core.take_commitments({NOON_S + period_s * row: mw for row, mw in enumerate(positions_mw + positions_mw[-1:] * 12)})
    for now_s in range(NOON_S, NOON_S + period_s * len(positions_mw), 60):
        core.track(now_s, Reading(pv_mw, soc_pct))
        battery_mw, limit_mw, _ = core.follow(now_s, Reading(pv_mw, soc_pct), 60).setpoints
        grid_mw.append(battery_mw + (pv_mw if limit_mw is None else min(pv_mw, limit_mw)))
        soc_pct -= battery_mw / 6
        core.credit(now_s, 60, grid_mw[-1])
        shapes.append(core.shaped_by)
        assert not core.solver_failures
    assert np.abs(np.diff(grid_mw)).max() <= ramp_mw_per_min + 1e-6
    return np.reshape(grid_mw, (len(positions_mw), -1)).mean(axis=1), grid_mw, shapes


def test_it_moves_ahead_of_a_boundary_and_still_delivers_each_period():
    means_mw, grid_mw, shapes = deliver([3, 3, 7, 7, 3], 0.5, pv_mw=4)
    assert means_mw == approx([3, 3, 7, 7, 3], abs=0.03)
    assert grid_mw[29] > 4.3 and min(grid_mw[15:30]) < 2.8
    assert shapes[29] == "ramp"


def test_hours_are_steady_until_their_ramps():
    means_mw, _, shapes = deliver([2, 6], 0.667, pv_mw=4, settings={})
    assert means_mw == approx([2, 6], abs=0.01) and shapes[-1] is None


def test_a_slow_ramp_starts_periods_ahead():
    means_mw, _, _ = deliver([2, 2, 2, 2, 6, 6, 6, 6], 0.1, pv_mw=4)
    # Starting at the boundary, the next three periods would be 3.25, 1.75 and 0.33 MW short.
    assert np.abs(means_mw - [2, 2, 2, 2, 6, 6, 6, 6]).max() < 1.6


def test_a_step_that_no_path_can_deliver_is_ramped_around_its_boundary():
    means_mw, _, _ = deliver([0, 10], 1.0, soc_pct=100)
    # Ten minutes of ramp: centred, each side is 2.5 MW off for five. All on one side, the error is twice that.
    assert means_mw[0] + 10 - means_mw[1] == approx(2 * 2.5 * 5 / 15, abs=0.1)


def test_the_power_comes_down_before_the_battery_is_empty():
    means_mw, _, _ = deliver([8, 8, 8], 0.667, soc_pct=30)
    assert means_mw[0] == approx(8, abs=0.05) and means_mw.sum() / 4 == approx(3, abs=0.02)


def test_a_full_battery_does_not_hold_the_power_up():
    means_mw, _, _ = deliver([8, 2], 0.667, soc_pct=100, pv_mw=8)
    assert means_mw[0] == approx(8, abs=0.1)


def test_there_is_always_a_path_and_both_solvers_find_it():
    random, failures = np.random.default_rng(3), []
    for _ in range(25):
        situation = random_situation(random)
        situation = situation._replace(ahead=[Block(1, *block[1:]) for block in situation.ahead])
        mw_per_h, weights = random.choice([3, 40, 600]), [1.0, *random.choice([0.25, 1, 32], len(situation.ahead))]
        ramp = Ramp(random.uniform(-5, 12), mw_per_h, mw_per_h / 30, random.choice([0, 60]))
        (daqp_mw, _), (ecos_mw, _) = (track_ramp(situation, ramp, weights, each, failures) for each in ("daqp", "ecos"))
        assert daqp_mw == approx(ecos_mw, abs=0.05)
        assert abs(daqp_mw - min(ramp.from_mw, 10)) <= ramp.first_change_mw + 1e-4
    assert not failures


@pytest.mark.parametrize(("strategy", "ramp_mw_per_min"), [("revenue", 0.667), ("firming", 0.1)])
def test_a_ramp_limit_adds_little_imbalance(strategy, ramp_mw_per_min):
    settings = QUARTERS | {"control.strategy": strategy, "battery.capacity_mwh": 20}
    case = make_case(settings, days=1, history_days=3, prices=True)
    free, ramped = (
        summarise(backtest(each)) for each in (case, case.with_settings({"site.ramp_mw_per_min": ramp_mw_per_min}))
    )
    assert ramped["imbalance_mwh"] < free["imbalance_mwh"] + 0.3
    assert ramped["tracker_fallbacks"] == ramped["planner_fallbacks"] == 0
