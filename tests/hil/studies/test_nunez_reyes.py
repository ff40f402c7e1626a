"""The study of Núñez-Reyes et al."""

import numpy as np
import pandas as pd
import pytest

from hil.cli import study
from hil.studies import nunez_reyes
from hil.studies.nunez_reyes_april import Storage, run_day
from tests.support import shared
from tests.support.papers.auction_problems import by_hour

SPAIN = "data/prices/es_day_ahead_forecasts_2014_2018.csv.gz"


def test_a_study_day_is_planned_on_forecasts_and_paid_at_real_prices():
    forecast, actual = np.tile(by_hour({12: 30, 21: 100}, rest=20), (2, 1)), np.full((2, 24), [[40], [50]])
    outcome = run_day(by_hour({12: 50}), forecast, actual, Storage(200, usage_eur_mwh=7.22))
    assert outcome.revenue_eur == pytest.approx(32 * (0.7 * 40 + 0.3 * 50))
    assert outcome.drawn_mwh == pytest.approx(by_hour({12: -40, 21: 40}), abs=1e-6)


def test_each_hour_is_paid_at_the_price_of_the_session_that_was_forecast_best():
    # The last session trades from 15:00, and is forecast above the first. At noon only the first can take the 30 %.
    forecast, actual = np.full((2, 3, 24), [[[40.0], [41], [42]], [[40], [50], [10]]])
    forecast[2, :15] = actual[2, :15] = np.nan
    outcome = run_day(by_hour({12: 10, 16: 10}), forecast, actual, Storage(0))
    assert outcome.revenue_eur == pytest.approx(14 * 40 + 3 * 50 + 3 * 10)


@pytest.mark.parametrize(("storage", "at_15_mw", "undelivered_mw"), [(Storage(200), 25, 0), (Storage(0), 30, 20)])
def test_the_sessions_keep_the_daily_sale_through_unforeseen_clouds(storage, at_15_mw, undelivered_mw):
    # 70 % of 100 MWh are sold for each of two hours, and then the first is forecast at 50 or, with a battery, 66.8 MWh.
    # That one gives the 3.2 that lack, and takes 3.2 / 0.64 = 5 back from what the session would have sold at 15:00.
    prices, clouded_mw = np.full((2, 24), 40.0), by_hour({11: 66.8 if storage.capacity_mwh else 50, 15: 100})
    day = run_day(by_hour({11: 100, 15: 100}), prices, prices, storage, clouded_mw)
    assert day.sales_mw == pytest.approx(np.array([by_hour({11: 70, 15: 70}), by_hour({15: at_15_mw})]), abs=1e-6)
    assert day.undelivered_mw == pytest.approx(by_hour({11: undelivered_mw}), abs=1e-6)
    assert day.revenue_eur == pytest.approx(40 * (140 + at_15_mw - undelivered_mw))


def test_a_later_session_starts_from_what_the_earlier_ones_stored():
    # The 50 MWh of noon are stored, and sold for 21:00: 70 % in the daily market, and the rest in the last session.
    prices = np.tile(by_hour({12: 30, 21: 100}, rest=20), (3, 1))
    prices[2, :15] = np.nan
    assert run_day(by_hour({12: 50}), prices, prices, Storage(200)).sales_mw[:, 21] == pytest.approx([22.4, 0, 9.6])


def test_april_2015_is_forecast_better_than_in_the_paper_and_its_clouds_are_covered(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(nunez_reyes, "CAPACITIES_MWH", (200,))
    monkeypatch.setattr(nunez_reyes, "PAPER_GAINS_PCT", {(5, "clear"): (15.71,)})
    files = "cases/boulder.toml", "data/pv/boulder_2018.csv.gz", SPAIN
    first = shared("data/prices/es_intraday_session1_hourly_2015_2025.csv.gz")
    study.nunez_reyes(*map(shared, files), first, tmp_path)
    daily, auction, hours = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (3, 4, 7))
    assert daily["mean_price"].round(2).tolist() == [44.54] * 4
    assert daily["rmse"]["regression"] < min(5.8, daily["rmse"]["iir-fuzzy"])
    assert daily["rmse"]["iir-fuzzy"] < 7.40
    assert auction["rmse"]["iir-fuzzy"] < 9.16
    assert hours["free_hours"].is_monotonic_decreasing
    assert "stand in for session-2" in capsys.readouterr().out
    clouds = pd.read_csv(tmp_path / "clouds.csv", index_col=0)
    assert clouds["daily_mwh"]["clouds"] == clouds["daily_mwh"]["clear"]
    assert clouds["undelivered_mwh"]["clouds"] == 0 < clouds["undelivered_mwh"]["clouds, no battery"]
