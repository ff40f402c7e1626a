"""What holds for each PV forecaster that a plant can run."""

from dataclasses import replace

import numpy as np
import pytest

from controller.knowledge import WeatherRun
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.generated_pv import cloudy_pv_mw
from hil.rigs.cases import make_case, make_site
from tests.support.skies import (
    METHODS,
    START_S,
    archive_of,
    assert_sound,
    clear_mw,
    daily_runs,
    day_s,
    days_mw,
    forecaster,
    quarters,
)

pytestmark = [pytest.mark.parametrize("method", METHODS), pytest.mark.filterwarnings("error::RuntimeWarning")]
SITE = make_site()


def test_later_measurements_and_weather_runs_change_no_earlier_bid(method):
    case = make_case({"control.forecast": method, "control.step_s": 900}, days=3, history_days=16)
    case = replace(case, weather=daily_runs(case.pv_mw, noise=0.2, every_s=6 * HOUR_S))
    change_s = case.start_s + 35 * HOUR_S
    pv_mw = replace(case.pv_mw, values=case.pv_mw.values * np.where(case.pv_mw.start_s < change_s, 1, 0.3))
    darker = daily_runs(case.pv_mw, scale=0.3, every_s=6 * HOUR_S)
    weather = [old if old.issued_s < change_s else new for old, new in zip(case.weather, darker, strict=True)]

    first, second = backtest(case), backtest(replace(case, pv_mw=pv_mw, weather=weather))

    assert first.notes["planner_fallbacks"] == second.notes["planner_fallbacks"] == 0
    earlier = [run.bids[run.bids["submitted_s"] < change_s] for run in (first, second)]
    assert len(earlier[0]) > 48
    assert earlier[0].equals(earlier[1])
    assert not first.bids.equals(second.bids)


def test_a_fresh_forecaster_gives_the_same_answer_as_a_used_one(method):
    pv_mw = cloudy_pv_mw(SITE, START_S, day_s(30))
    runs, used = daily_runs(pv_mw, noise=0.2), forecaster(method, SITE)
    archive = archive_of(pv_mw, runs)
    corrected = archive_of(replace(pv_mw, values=np.where(pv_mw.start_s < day_s(9), 0.5, 1) * pv_mw.values), runs)
    other_weather = archive_of(pv_mw, daily_runs(pv_mw, scale=0.5)[:12] + runs[12:])
    moments = [(archive, 3), (archive, 27), (archive, 28), (corrected, 28), (archive, 28), (other_weather, 28)]
    for known, day in moments:
        knowledge, edges_s = known.as_of(day_s(day, 9.6)), quarters(day_s(day, 9.6), 30)
        again, fresh = used.predict(knowledge, edges_s), forecaster(method, SITE).predict(knowledge, edges_s)
        assert np.array_equal(again.mean_mw, fresh.mean_mw)
        assert np.array_equal(again.quantiles_mw, fresh.quantiles_mw)


def test_the_first_day_needs_no_history(method):
    edges_s = quarters(START_S, 24)
    forecast = forecaster(method, SITE).predict(archive_of().as_of(START_S - 12 * HOUR_S), edges_s)
    assert_sound(forecast, edges_s, 10)
    assert 0.6 < forecast.mean_mw.sum() / clear_mw(SITE, edges_s).sum() < 0.8
    assert not forecast.quantiles_mw[:, :20].any()  # the sun rises at 06:00 UTC


@pytest.mark.parametrize("hidden_above_mw", [7.0, 4.0])
def test_weeks_of_curtailed_middays_are_not_taken_for_weak_sun(method, hidden_above_mw):
    """Curtailment hides only the sunny middays: the cloudy ones stay in the history."""
    pv_mw = days_mw(SITE, np.resize([1, 1, 1, 1, 0.3, 1, 1], 45))
    edges_s, noon = quarters(day_s(44, 6), 12), slice(20, 28)
    forecasts = [
        forecaster(method, SITE).predict(archive_of(history).as_of(edges_s[0]), edges_s)
        for history in (pv_mw, pv_mw[pv_mw.values < hidden_above_mw])
    ]
    assert forecasts[1].mean_mw[noon].mean() > 0.85 * forecasts[0].mean_mw[noon].mean()


@pytest.mark.parametrize("seed", range(8))
def test_any_site_and_any_record_give_a_sound_forecast(method, seed):
    random = np.random.default_rng(seed)
    latitude, longitude = [(40, -3), (-34, 151), (69, 19), (-78, 166), (89, 0), (1, -179), (61, -150), (23, 78)][seed]
    site = make_site(
        {
            "site.latitude": latitude,
            "site.longitude": longitude,
            "pv.tilt_deg": random.choice([0, 35, 90]).item(),
            "pv.azimuth_deg": random.uniform(0, 360),
            "pv.rated_mw": random.choice([0.05, 300]).item(),
        }
    )
    start_s, days = day_s(int(random.integers(365))), int(random.choice([1, 3, 25]))
    starts_s = np.arange(start_s, start_s + days * DAY_S, 300)
    kinds = [random.uniform(-0.1, 1.5, len(starts_s)), np.zeros(len(starts_s)), np.ones(len(starts_s))]
    measured = (starts_s // random.choice([300, 7200, 200_000]) % 3 > 0) | (seed % 2 == 0)
    pv_mw = Series.of(starts_s, 300, site.pv.rated_mw * kinds[seed % 3])[measured]
    runs = []
    for issued_s in random.integers(start_s - 9 * DAY_S, starts_s[-1] + DAY_S, 12).tolist():
        step_s = int(random.choice([60, 1800, 10_800]))
        times_s = issued_s + random.integers(-DAY_S, DAY_S) + step_s * np.flatnonzero(random.random(60) > 0.2)
        kind = random.choice(["ghi_w_m2", "power_mw", "temp_air_c"]).item()
        runs.append(WeatherRun(issued_s, **{kind: Series.of(times_s, step_s, random.uniform(-5, 1500, len(times_s)))}))
    archive, predictor = archive_of(pv_mw, runs), forecaster(method, site)
    for after_s, ahead_s, hours in [(-DAY_S, 0, 1), (0, 0, 48), (1234.5, 40_000, 0.25), (20 * DAY_S, 0, 100)]:
        now_s = starts_s[-1] + after_s
        edges_s = quarters(int(now_s) + ahead_s, hours)
        assert_sound(predictor.predict(archive.as_of(now_s), edges_s), edges_s, site.pv.rated_mw)


def test_a_long_outage_is_forgotten_once_the_plant_is_back(method):
    edges_s = quarters(day_s(58), 24)
    archive = archive_of(days_mw(SITE, [0.9] * 15 + [0.0] * 41 + [0.9] * 2))
    forecast = forecaster(method, SITE).predict(archive.as_of(day_s(57, 10)), edges_s)
    assert forecast.mean_mw.sum() / clear_mw(SITE, edges_s).sum() == pytest.approx(0.9, abs=0.1)
