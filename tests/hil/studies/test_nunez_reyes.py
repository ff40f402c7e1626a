"""The study of Núñez-Reyes et al."""

import numpy as np
import pandas as pd
import pytest

from hil.studies import nunez_reyes
from hil.studies.nunez_reyes_tables import Storage, run_day
from tests.support import shared
from tests.support.auction_problems import by_hour

SPAIN = "data/prices/es_day_ahead_forecasts_2014_2018.csv.gz"


def test_a_study_day_is_planned_on_forecasts_and_paid_at_real_prices():
    forecast, actual = np.tile(by_hour({12: 30, 21: 100}, rest=20), (2, 1)), np.full((2, 24), [[40], [50]])
    outcome = run_day(by_hour({12: 50}), forecast, actual, Storage(200, usage_eur_mwh=7.22))
    assert outcome == pytest.approx((32 * (0.7 * 40 + 0.3 * 50), 7.22 * 80, 2))


def test_each_hour_is_paid_at_the_price_of_the_session_that_was_forecast_best():
    # The last session trades from 15:00, and is forecast above the first. At noon only the first can take the 30 %.
    forecast, actual = np.full((2, 3, 24), [[[40.0], [41], [42]], [[40], [50], [10]]])
    forecast[2, :15] = actual[2, :15] = np.nan
    outcome = run_day(by_hour({12: 10, 16: 10}), forecast, actual, Storage(0))
    assert outcome.revenue_eur == pytest.approx(14 * 40 + 3 * 50 + 3 * 10)


def test_april_2015_is_forecast_better_than_in_the_paper_and_uses_the_battery_as_long(tmp_path):
    files = "cases/desert_rock.toml", "data/pv/desert_rock_2018.csv.gz", SPAIN
    first = shared("data/prices/es_intraday_session1_hourly_2015_2025.csv.gz")
    nunez_reyes.command(*map(shared, files), first, tmp_path)
    daily, auction, hours = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (3, 4, 7))
    assert daily["mean_price"].round(2).tolist() == [44.54] * 4
    assert daily["rmse"]["regression"] < min(5.8, daily["rmse"]["iir-fuzzy"])
    assert daily["rmse"]["iir-fuzzy"] < 7.40
    assert auction["rmse"]["iir-fuzzy"] < 9.16
    assert hours["free_hours"].tolist() == [10, 9, 8, 8, 7]
