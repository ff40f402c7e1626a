from math import inf

import pytest
from pytest import approx

from controller.control.plant_watch import PlantWatch
from controller.signals import Reading
from hil.rigs.cases import make_site


def watched(*stretches):
    """Each stretch is some minutes of one reading."""
    watch, now_s = PlantWatch(make_site({"battery.soc_min_pct": 5})), 0
    for minutes, reading in stretches:
        for _ in range(minutes):
            watch.add(now_s := now_s + 60, reading)
    return watch


def limited(soc_pct, mw):
    return Reading(0.0, soc_pct, charge_limit_mw=mw, discharge_limit_mw=mw)


@pytest.mark.parametrize(
    ("stretches", "limits_mw"),
    [
        ([(20, limited(50, 2))], (2, 2)),
        ([(20, limited(50, 10)), (10, limited(50, 2))], (10, 10)),
        ([(20, limited(50, 2)), (1, limited(50, 10))], (10, 10)),
        ([(20, limited(50, 2)), (1, limited(50, inf))], (inf, inf)),
        ([(20, limited(50, 10)), (60, limited(95, 1))], (10, 1)),
        ([(20, limited(50, 2)), (60, limited(8, 0.5))], (0.5, 2)),
    ],
)
def test_a_limit_counts_once_it_has_lasted_and_a_taper_never(stretches, limits_mw):
    watch = watched(*stretches)
    assert (watch.charge.mw, watch.discharge.mw) == limits_mw


def test_the_planner_gets_the_residual_that_lasts():
    assert watched((300, Reading(0.0, 50.0, disturbance_mw=-0.2))).disturbance_mw == approx(-0.2)
    assert abs(watched((60, Reading(0.0, 50.0)), (1, Reading(0.0, 50.0, disturbance_mw=-2))).disturbance_mw) < 0.05


def test_a_battery_that_rests_at_its_floor_raises_no_alarm():
    assert watched((5, Reading(0.0, 4.7))).floor_warning is None
    assert watched((1, Reading(0.0, 4.0)), (5, Reading(0.0, 4.7))).floor_warning
