import numpy as np
import pytest
from structlog.testing import capture_logs

from controller.errors import InputError
from controller.series import EMPTY, Series
from hil.pv_data.portfolio import combine

HOURS_S = 3600 * np.arange(5)


def hourly(*values_mw):
    return Series.of(3600 * np.arange(len(values_mw)), 3600, values_mw)


def test_plants_of_different_resolution_add_up_and_are_scaled():
    half_hourly = Series.of(1800 * np.arange(4), 1800, [0.1, 0.3, 0.5, 0.7])
    pv_mw, notes = combine({"roof": hourly(1, 2), "field": half_hourly}, scale=10, rated_mw=30)
    assert pv_mw.values == pytest.approx([11, 13, 25, 27])
    assert notes == {"plants": 2, "pv_scale": 10, "plant_hours_missing": 0}


def test_a_plant_without_data_gives_nothing_and_a_gap_in_all_stays_a_gap():
    with capture_logs() as logs:
        pv_mw, notes = combine({"roof": hourly(1, np.nan, np.nan, 1), "field": hourly(2, 2, np.nan, 2)}, 1, 3)
    assert pv_mw.mean_over(HOURS_S) == pytest.approx([3, 2, np.nan, 3], nan_ok=True)
    assert notes["plant_hours_missing"] == 1
    assert [(log["plant"], log["hours"]) for log in logs if log["log_level"] == "warning"] == [("roof", 1)]


def test_a_short_gap_in_one_plant_is_bridged():
    roof = Series.of(900 * np.arange(4), 900, [1, np.nan, 3, 3])
    pv_mw, notes = combine({"roof": roof, "field": hourly(10)}, 1, 3)
    assert pv_mw.mean_over(900 * np.arange(5)) == pytest.approx([11, 12, 13, 13])
    assert notes["plant_hours_missing"] == 0


def test_a_negative_reading_takes_nothing_from_the_other_plants():
    assert combine({"roof": hourly(-25), "field": hourly(2)}, 1, 3).pv_mw.values.tolist() == [2]


@pytest.mark.parametrize(("scale", "warned"), [(1, True), (14, False), (100, True)])
def test_a_sum_that_does_not_fit_the_site_is_pointed_out(scale, warned):
    with capture_logs() as logs:
        combine({"roof": hourly(0.2), "field": hourly(0.5)}, scale, rated_mw=10)
    assert any("--scale" in log["event"] for log in logs) == warned


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf])
def test_a_scale_must_be_positive(scale):
    with pytest.raises(InputError, match="--scale"):
        combine({"roof": hourly(1)}, scale, 3)


def test_an_empty_plant_is_named():
    with pytest.raises(InputError, match="field"):
        combine({"roof": hourly(1), "field": EMPTY}, 1, 3)
