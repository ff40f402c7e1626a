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
    outcome = run_day(by_hour({12: 50}), forecast, actual, Storage(200))
    assert outcome == pytest.approx((32 * (0.7 * 40 + 0.3 * 50), 7.22 * 80, 2))


def test_april_2015_is_forecast_better_than_in_the_paper(tmp_path):
    files = "cases/desert_rock.toml", "data/pv/desert_rock_2018.csv.gz", SPAIN
    nunez_reyes.command(
        *map(shared, files), shared("data/prices/es_intraday_session1_hourly_2015_2025.csv.gz"), tmp_path
    )
    daily, auction = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (3, 4))
    assert daily["mean_price"].round(2).tolist() == [44.54] * 4
    assert daily["rmse"]["regression"] < min(5.8, daily["rmse"]["iir-fuzzy"])
    assert daily["rmse"]["iir-fuzzy"] < 8.1
    assert auction["rmse"]["iir-fuzzy"] < auction["rmse"]["paper"]
