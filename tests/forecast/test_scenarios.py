import numpy as np
import pytest

from controller.forecast import LEVELS, PvForecast
from controller.forecast.scenarios import Scenarios, draw, reduce

# Uniform between 0 and 8 MW for ten hours, then night.
TOP_MW = np.repeat([8.0, 0.0], [40, 4])
FORECAST = PvForecast(900 * np.arange(45), TOP_MW / 2, np.outer(LEVELS, TOP_MW))


def test_scenarios_follow_the_quantiles_and_their_seed():
    scenarios = draw(FORECAST, 400, seed=1)
    assert np.quantile(scenarios.power_mw, LEVELS, axis=0) == pytest.approx(FORECAST.quantiles_mw, abs=0.03)
    assert scenarios.weights.sum() == pytest.approx(1)
    assert np.array_equal(scenarios.power_mw, draw(FORECAST, 400, seed=1).power_mw)
    assert not np.array_equal(scenarios.power_mw, draw(FORECAST, 400, seed=2).power_mw)


def test_errors_are_correlated_and_less_so_further_apart():
    correlation = np.corrcoef(draw(FORECAST, 2000).power_mw[:, :40].T)[0]
    assert 0.95 > correlation[1] > 0.8 > correlation[4] > correlation[16] > correlation[39] > 0.15


def test_reduction_keeps_the_middle_of_each_group_with_the_groups_weight():
    power_mw = np.array([[1.0, 1], [2, 2], [3, 3], [8, 8], [9, 9], [9, 9], [10, 10], [20, 0]])
    reduced = reduce(Scenarios(power_mw, np.full(8, 1 / 8)), 3)
    assert dict(zip(reduced.power_mw[:, 0], reduced.weights, strict=True)) == {2: 3 / 8, 9: 4 / 8, 20: 1 / 8}


def test_a_certain_forecast_reduces_to_one_scenario():
    reduced = reduce(draw(PvForecast(FORECAST.edges_s, TOP_MW, np.tile(TOP_MW, (19, 1))), 50), 5)
    assert np.array_equal(reduced.power_mw, [TOP_MW])
    assert reduced.weights == pytest.approx([1])
