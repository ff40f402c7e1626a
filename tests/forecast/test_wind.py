import numpy as np
import pytest

from controller.forecast.generation import generation_forecaster
from controller.knowledge import WeatherRun
from controller.plant.wind import power_from_speed
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.rigs.cases import make_site
from tests.support.skies import METHODS, START_S, archive_of, assert_sound, day_s, days_mw, quarters

SITE = make_site({"wind.rated_mw": 20})
SPEED_M_S = Series.of(
    np.arange(START_S, day_s(42), HOUR_S),
    HOUR_S,
    np.interp(np.arange(42 * 24), np.arange(85) * 12, np.random.default_rng(0).uniform(2, 9, 85)),
)
WIND_MW = power_from_speed(SITE.wind, SPEED_M_S)


def rmse_mw(method, speed_scale):
    """Of the nights, forecast at the noon before."""
    runs = [
        WeatherRun(issued_s, wind_speed_m_s=Series(ahead.start_s, ahead.end_s, speed_scale * ahead.values))
        for issued_s in range(START_S, day_s(40), DAY_S)
        for ahead in [SPEED_M_S.between(issued_s, issued_s + 2 * DAY_S)]
    ]
    archive = archive_of(days_mw(SITE, np.ones(42)), runs if speed_scale else (), WIND_MW)
    hybrid, errors_mw = generation_forecaster(SITE, method), []
    for day in range(28, 40):
        edges_s = quarters(day_s(day, 21), 6)
        errors_mw.append(hybrid.predict(archive.as_of(day_s(day, 12)), edges_s).mean_mw - WIND_MW.mean_over(edges_s))
    return np.sqrt(np.mean(np.square(errors_mw)))


def test_a_perfect_speed_forecast_taken_as_it_is_has_no_error():
    assert rmse_mw("weather", 1.0) == pytest.approx(0, abs=1e-6)


def test_blend_corrects_a_speed_forecast_that_is_too_low():
    assert rmse_mw("blend", 0.8) < 0.5 * min(rmse_mw("weather", 0.8), rmse_mw("blend", 0))


@pytest.mark.parametrize("method", METHODS)
def test_a_hybrid_plant_starts_cold_and_then_follows_its_wind(method):
    hybrid, edges_s = generation_forecaster(SITE, method), quarters(day_s(0, 2), 24)
    cold = hybrid.predict(archive_of().as_of(edges_s[0]), edges_s)
    gale = hybrid.predict(archive_of(wind_mw=Series.of([START_S], 2 * HOUR_S, [20])).as_of(edges_s[0]), edges_s)
    assert_sound(cold, edges_s, 30)
    assert_sound(gale, edges_s, 30)
    assert cold.mean_mw[0] == pytest.approx(6, abs=1.5)
    assert gale.mean_mw[0] > 17
