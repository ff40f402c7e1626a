"""What the forecasters learn from history and weather runs."""

from dataclasses import replace

import numpy as np
import pytest

from controller.forecast.pv.blend import Blend
from controller.knowledge import WeatherRun
from controller.plant.pv import power_from_ghi
from controller.series import Series
from controller.times import HOUR_S
from hil.generated_pv import cloudy_pv_mw
from hil.rigs.cases import make_site
from tests.support.skies import START_S, archive_of, clear_mw, daily_runs, day_s, days_mw, forecaster, quarters

SITE = make_site()
SKIES = np.random.default_rng(0).choice([0.2, 0.6, 1.0], 60)  # one day says nothing of the next


def index_of(method, archive, now_s, edges_s):
    return forecaster(method, SITE).predict(archive.as_of(now_s), edges_s).mean_mw.sum() / clear_mw(SITE, edges_s).sum()


@pytest.mark.parametrize("method", ["blend", "analogs", "clusters"])
@pytest.mark.parametrize("tomorrow", [0.2, 1.0])
def test_a_weather_forecast_that_has_always_been_a_third_too_low_is_corrected(method, tomorrow):
    pv_mw = days_mw(SITE, [*SKIES, tomorrow])
    archive = archive_of(pv_mw, daily_runs(pv_mw, scale=2 / 3))
    assert index_of(method, archive, day_s(59, 10), quarters(day_s(60), 24)) == pytest.approx(tomorrow, abs=0.07)


@pytest.mark.parametrize("method", ["blend", "analogs", "clusters", "persistence"])
def test_the_morning_tells_of_the_next_hours_but_not_of_tomorrow(method):
    dull, bright = (archive_of(days_mw(SITE, [*SKIES, today])) for today in (0.2, 1.0))
    soon, tomorrow = (
        index_of(method, bright, day_s(60, 10), edges_s) - index_of(method, dull, day_s(60, 10), edges_s)
        for edges_s in (quarters(day_s(60, 10), 2), quarters(day_s(61), 24))
    )
    assert soon > 0.55
    assert abs(tomorrow) < 0.2


def test_blend_learns_a_clear_sky_shape_that_the_site_file_does_not_give():
    truth = make_site({"pv.tilt_deg": 40, "pv.azimuth_deg": 250})
    edges_s = quarters(day_s(40), 24)
    forecast = Blend(SITE).predict(archive_of(days_mw(truth, np.ones(40))).as_of(day_s(39, 10)), edges_s)
    error_mw, unlearnt_mw = np.abs([forecast.mean_mw, clear_mw(SITE, edges_s)] - clear_mw(truth, edges_s)).mean(axis=1)
    assert error_mw < 0.15 * unlearnt_mw


def test_blend_follows_the_loss_of_half_the_inverters_within_two_weeks():
    pv_mw = days_mw(SITE, [*SKIES, 1.0])
    halved = replace(pv_mw, values=pv_mw.values * np.where(pv_mw.start_s < day_s(46), 1, 0.5))
    assert index_of("blend", archive_of(halved, daily_runs(pv_mw)), day_s(59, 10), quarters(day_s(60), 24)) < 0.62


def test_blend_gives_up_an_ageing_weather_run_smoothly():
    pv_mw, edges_s = days_mw(SITE, np.full(40, 0.9)), quarters(day_s(40), 24)
    gloom_mw = Series.of(day_s(30) + HOUR_S * np.arange(300), HOUR_S, np.zeros(300))
    indexes = [
        index_of(
            "blend",
            archive_of(pv_mw, [WeatherRun(day_s(39 - age), power_mw=gloom_mw[(9 - age) * 24 :])]),
            day_s(39, 10),
            edges_s,
        )
        for age in range(7)
    ]
    assert indexes[0] < 0.5
    assert all(0 <= step < 0.2 for step in np.diff(indexes))
    assert indexes[-1] == pytest.approx(index_of("blend", archive_of(pv_mw), day_s(39, 10), edges_s))


def test_the_band_of_blend_holds_four_fifths_of_the_values():
    pv_mw = cloudy_pv_mw(SITE, START_S, day_s(120), seed=1)
    archive, blend, inside = archive_of(pv_mw), Blend(SITE), []
    for day in range(30, 120):
        edges_s = quarters(day_s(day, 8), 9)
        low_mw, high_mw = blend.predict(archive.as_of(edges_s[0]), edges_s).quantiles_mw[[1, -2]]
        inside.append((low_mw <= pv_mw.mean_over(edges_s)) & (pv_mw.mean_over(edges_s) <= high_mw))
    assert 0.75 < np.mean(inside) < 0.85


@pytest.mark.parametrize(("step_s", "offset_s"), [(300, 0), (3600, 1200), (10_800, 0)])
def test_irradiance_on_any_grid_becomes_the_power_of_the_tilted_array(step_s, offset_s):
    site, edges_s = make_site({"pv.tilt_deg": 30, "pv.azimuth_deg": 150}), quarters(day_s(1), 24)
    grid_s = np.arange(day_s(1) - offset_s, day_s(2, 1), step_s)
    ghi_w_m2 = Series.of(grid_s[:-1], step_s, 100 * days_mw(SITE, np.ones(3)).mean_over(grid_s))
    knowledge = archive_of(runs=[WeatherRun(day_s(0.5), ghi_w_m2)]).as_of(day_s(0.6))
    forecast = forecaster("weather", site).predict(knowledge, edges_s)
    assert forecast.mean_mw == pytest.approx(clear_mw(site, edges_s), abs=0.1)
    assert power_from_ghi(site, ghi_w_m2).values.sum() * step_s / 900 == pytest.approx(forecast.mean_mw.sum(), rel=0.02)


def test_the_newest_run_counts_and_older_ones_fill_its_gaps():
    def run(issued_s, first_hour, mw):
        return WeatherRun(issued_s, power_mw=Series.of(day_s(0, first_hour) + HOUR_S * np.arange(3), HOUR_S, mw))

    archive = archive_of(runs=[run(day_s(0, 1), 10, [1, 2, 3]), run(day_s(0, 2), 11, [5, np.nan, 7])])
    forecast = forecaster("weather", SITE).predict(archive.as_of(day_s(0, 3)), quarters(day_s(0, 10), 4))
    assert forecast.mean_mw.reshape(4, 4).mean(axis=1) == pytest.approx([1, 5, 3, 7])


def test_the_longer_an_outage_has_lasted_the_longer_blend_expects_it_to_go_on():
    pv_mw, now_s = days_mw(SITE, np.full(31, 0.9)), day_s(30, 10)

    def index(out_h, ahead_h):
        tripped = replace(pv_mw, values=pv_mw.values * (pv_mw.start_s < now_s - out_h * HOUR_S))
        return index_of("blend", archive_of(tripped), now_s, quarters(now_s + ahead_h * HOUR_S, 0.25))

    assert index(out_h=2, ahead_h=2) == pytest.approx(0.9 / 2, abs=0.05)
    assert index(out_h=2, ahead_h=24) > 0.75
    assert index(out_h=72, ahead_h=24) == pytest.approx(0.9 / 4, abs=0.05)
