"""Hindsight, the Brownian error, and the scores."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from controller.forecast.generation import generation_forecaster
from controller.knowledge import WeatherRun
from controller.series import Series
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.cases import SITE_TOML, make_case
from hil.scores.pv import pv_scores
from hil.yardsticks.brownian import brownian_runs, with_brownian_weather
from hil.yardsticks.hindsight import hindsight_prices, hindsight_pv
from tests.support import run
from tests.support.skies import START_S, archive_of, day_s, days_mw, quarters

NOTHING = archive_of().as_of(0)


def test_hindsight_knows_the_sun_and_the_wind_and_can_be_sent_to_a_worker():
    case = make_case({"control.forecast": "hindsight", "wind.rated_mw": 5})
    case = replace(case, wind_mw=Series.of([case.start_s], 2 * DAY_S, [3.0]))
    edges_s = quarters(case.start_s, 48)
    copy = pickle.loads(pickle.dumps(hindsight_pv(case)))
    forecast = generation_forecaster(case.site, "hindsight", copy).predict(NOTHING, edges_s)
    assert forecast.mean_mw == pytest.approx(case.pv_mw.mean_over(edges_s) + 3)
    assert hindsight_pv(make_case()) is hindsight_prices(make_case()) is None


def test_hindsight_clusters_give_each_day_the_mean_of_its_kind():
    case = make_case({"control.forecast": "clusters-hindsight"})
    pv_mw = days_mw(case.site, [0.18, 0.5, 0.22, 0.75, 1.0, 0.0, 0.0])
    case = replace(case, pv_mw=pv_mw, start_s=START_S, end_s=day_s(7))
    energy = hindsight_pv(case).predict(NOTHING, quarters(START_S, 7 * 24)).mean_mw.reshape(7, -1).sum(axis=1)
    actual = pv_mw.mean_over(quarters(START_S, 7 * 24)).reshape(7, -1).sum(axis=1)
    assert energy == pytest.approx([actual[[0, 2]].mean(), actual[1], actual[[0, 2]].mean(), *actual[3:]])


def test_hindsight_prices_are_the_settled_ones_and_tell_which_way_the_system_leant():
    def hourly(values):
        return Series.of(START_S + HOUR_S * np.arange(len(values)), HOUR_S, values)

    market = {"day_ahead": hourly([50, 60, 100]), "surplus": hourly([50, 40]), "shortfall": hourly([70, 60])}
    case = replace(make_case({"control.price_forecast": "hindsight"}), market=market)
    prices = pickle.loads(pickle.dumps(hindsight_prices(case))).predict(NOTHING, START_S + HOUR_S * np.arange(5))
    assert prices.day_ahead_eur_mwh.tolist() == [50, 60, 100, 100]
    assert prices.shortfall_eur_mwh == pytest.approx([70, 60, 114, 114])
    assert prices.short_probability.tolist() == [1, 0, 0.5, 0.5]


def test_the_brownian_error_grows_with_the_root_of_the_lead_time_and_never_makes_a_speed_negative():
    truth = WeatherRun(0, wind_speed_m_s=Series.of([START_S], 3 * DAY_S, [10.0]))
    speeds = np.array([each.wind_speed_m_s.values for each in brownian_runs(truth, [START_S] * 1000, std_pct=10)])
    assert speeds.std(axis=0)[[0, 24, 96]] == pytest.approx([0, 0.5, 1], abs=0.06)
    assert speeds.mean(axis=0) == pytest.approx(10, abs=0.15)
    assert min(each.wind_speed_m_s.values.min() for each in brownian_runs(truth, [START_S] * 50, std_pct=100)) >= 0


def test_the_scores_of_a_forecast_that_is_a_tenth_too_high():
    case = make_case(days=4, cloudiness=0.9)
    truth = WeatherRun(0, power_mw=replace(case.pv_mw, values=1.1 * case.pv_mw.values))
    scores = pv_scores(with_brownian_weather(case, 0, truth), ["weather", "hindsight"]).set_index(["lead_h", "method"])
    high, exact = scores.loc["12-24", "weather"], scores.loc["12-24", "hindsight"]
    daytime_mw = case.pv_mw.values[case.pv_mw.values > 0.05].mean()
    assert high["bias_mw"] == pytest.approx(0.1 * daytime_mw, rel=0.15)
    assert high["crps_mw"] == pytest.approx(high["bias_mw"])  # with no spread, it is the mean absolute error
    assert (high["in_10_90_pct"], high["hindsight"]) == (0, False)
    assert exact[["rmse_mw", "skill_pct", "in_10_90_pct", "hindsight"]].tolist() == pytest.approx([0, 100, 100, True])


def test_the_command_prints_and_writes_the_scores_and_marks_hindsight(tmp_path):
    pv_mw = make_case(days=3).pv_mw[::5]
    (tmp_path / "site.toml").write_text(SITE_TOML)
    pd.DataFrame({"time": map(iso, pv_mw.start_s), "power_mw": pv_mw.values}).to_csv(tmp_path / "pv.csv", index=False)
    arguments = "firmsun-sim", "forecast", "pv", "site.toml", "--pv", "pv.csv", "--method"

    done = run(*arguments, "blend", "--method", "hindsight", "--out", "scores.csv", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert "hindsight (sees the future)" in done.stdout
    assert pd.read_csv(tmp_path / "scores.csv")["hindsight"].tolist() == [False, True] * 7

    wrong = run(*arguments, "analog", cwd=tmp_path)
    assert (wrong.returncode, wrong.stdout) == (2, "")
    assert "analogs" in wrong.stderr
