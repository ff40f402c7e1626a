import json

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st

from controller.config.ageing import AgeingSettings
from controller.errors import InputError
from controller.plant.ageing import YEAR_S, CycleCount, ageing_figures, cycle_damage, wear_by_depth_eur_mwh
from controller.plant.battery import Battery
from controller.plant.efficiency import Efficiency
from controller.signals import Step, step_columns
from hil.battery_cells import Cells
from hil.rigs.cases import make_site

SQUARE = AgeingSettings(woehler_curve=((10, 100_000), (100, 1000)))  # damage = (depth / 100)² / 1000


def test_the_example_of_astm_e1049():
    # Section 5.4.4 counts half a cycle each of ranges 3, 6 and 9, one of 8, and one and a half of 4.
    count = CycleCount().after(50 + 10 * np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2]), 1, SQUARE)
    standard = {0.3: 0.5, 0.4: 1.5, 0.6: 0.5, 0.8: 1.0, 0.9: 0.5}
    assert count.figures(SQUARE)["equivalent_cycles"] == pytest.approx(sum(d * n for d, n in standard.items()))
    assert count.cycling_damage(SQUARE) == pytest.approx(sum(d**2 * n / 1000 for d, n in standard.items()))


@given(st.lists(st.lists(st.integers(0, 12), max_size=8), max_size=12))
def test_a_count_that_is_stored_and_continued_equals_the_whole_count(pieces):
    count = CycleCount()
    for piece in pieces:
        count = CycleCount.from_json(json.loads(json.dumps(count.after(piece, 60, SQUARE).to_json())))
    cycles = rainflow.count_cycles([value for piece in pieces for value in piece])
    assert count.cycling_damage(SQUARE) == pytest.approx(sum(n * (depth / 100) ** 2 / 1000 for depth, n in cycles))
    assert count.figures(SQUARE)["equivalent_cycles"] == pytest.approx(sum(n * depth / 100 for depth, n in cycles))


def test_the_stored_state_stays_small_under_equal_cycles():
    count = CycleCount().after([0, 100] * 1000, 1, SQUARE)
    assert count.open_pct == (0, 100)


def test_life_ends_with_the_cycles_or_the_calendar_whichever_comes_first():
    busy = ageing_figures([0] + [100, None, 0] * 250, YEAR_S, SQUARE)
    assert busy == pytest.approx({"equivalent_cycles": 250, "life_used_pct": 25, "expected_lifetime_years": 4})
    idle = ageing_figures([50, 50, np.nan], YEAR_S, SQUARE)
    assert idle == pytest.approx({"equivalent_cycles": 0, "life_used_pct": 5, "expected_lifetime_years": 20})
    assert ageing_figures([], 0, SQUARE)["expected_lifetime_years"] == 20


def test_the_curve_passes_through_its_points_and_goes_on_beyond_them():
    settings = AgeingSettings(woehler_curve=((20, 40_000), (40, 10_000), (80, 5000)))
    assert 1 / cycle_damage([10, 20, 40, 80, 100], settings) == pytest.approx([160_000, 40_000, 10_000, 5000, 4000])
    assert cycle_damage(0, settings) == 0


@pytest.mark.parametrize("state", [{}, {"version": 2}, {"version": 1, "elapsed_s": None}, None])
def test_a_foreign_state_is_refused(state):
    with pytest.raises(ValueError, match="cycle count"):
        CycleCount.from_json(state)


@pytest.mark.parametrize("curve", [[[50, 10], [100, 20]], [[100, 10], [50, 5]], [[0, 20], [100, 10]], [[50, 10]]])
def test_an_impossible_curve_is_refused(curve):
    with pytest.raises(InputError, match="woehler_curve"):
        make_site({"battery.ageing.woehler_curve": curve})


@pytest.mark.parametrize(
    ("curve", "segments", "expected"),
    [
        (SQUARE.woehler_curve, 1, [8]),
        (SQUARE.woehler_curve, 4, [2, 6, 10, 14]),
        (((25, 2000), (100, 1000)), 4, [8, 8, 8, 8]),  # concave, so its envelope is a straight line
    ],
)
def test_wear_by_depth_is_convex_and_keeps_the_mean(curve, segments, expected):
    ageing = {"woehler_curve": curve, "wear_segments": segments}
    battery = make_site({"battery.wear_eur_mwh": 8, "battery.ageing": ageing}).battery
    assert wear_by_depth_eur_mwh(battery) == pytest.approx(expected)


def test_the_papers_two_efficiencies_come_from_one_resistance():
    battery = Battery(50, 10, 0.9607, 0.9554, 10, 40, 30)  # Martinez-Rico's table 4
    efficiency = Efficiency.of(battery, resistive=True)
    assert efficiency.inner_mw(np.array([-10.0, 10.0])) == pytest.approx([-9.607, 10 / 0.9554])
    assert efficiency.loss_in_per_mw == pytest.approx(efficiency.loss_out_per_mw, rel=0.002)


@given(st.floats(-10, 10), st.booleans())
def test_efficiency_agrees_with_the_simulated_cells(power_mw, resistive):
    efficiency = Efficiency.of(Battery(50, 10, 0.9, 0.8, 0, 50, 25), resistive)
    inner_mw = efficiency.inner_mw(np.array(power_mw))
    assert 25 - inner_mw == pytest.approx(Cells(50, 10, 0.9, 0.8, resistive).run(25, power_mw, 1)[1])
    assert efficiency.outer_mw(inner_mw) == pytest.approx(power_mw)


@pytest.mark.parametrize("piece", [1, 9])
@pytest.mark.parametrize(
    ("soc_pct", "battery_mw", "cycles"),
    [
        ([49, 95, 95], [0, 0, 0], 0),
        ([49, None, 95, 40], [0, None, 0, 0], 0),
        ([49, 39, 85, 75], [0, 1, 1, 1], 0.15),  # the hour of the jump counts with its energy
        ([49, None, None, 19], [0, 1, 1, 1], 0.15),  # energy explains what was not shown meanwhile
        ([49, 48, 49], [0, 0, 0], 0.01),
    ],
)
def test_a_soc_that_jumps_is_no_cycle(soc_pct, battery_mw, cycles, piece):
    battery, count = make_site({"battery.discharge_efficiency": 1}).battery, CycleCount()
    steps = [Step(0, 3600, 0, 0, mw, mw, 0, pct) for pct, mw in zip(soc_pct, battery_mw, strict=True)]
    for first in range(0, len(steps), piece):
        count = CycleCount.from_json(count.after_steps(step_columns(steps[first : first + piece]), battery).to_json())
    assert count.figures(battery.ageing)["equivalent_cycles"] == pytest.approx(cycles)
