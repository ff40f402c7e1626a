"""`forecast prices` and the two studies."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.errors import InputError
from hil.cli.forecast_prices import prices
from hil.scores.prices import band_scores
from hil.studies import martinez_rico, nunez_reyes
from hil.studies.nunez_reyes_tables import Storage, run_day
from tests.support import SITE_TOML, run, shared
from tests.support.auction_problems import by_hour

SPAIN = "data/prices/es_day_ahead_forecasts_2014_2018.csv.gz"


@pytest.fixture
def rising(tmp_path):
    """Quarter-hours from 20 to 26 October 2026, which cost 50 on the first day and 2 more on each of the next."""
    times = pd.date_range("2026-10-20", "2026-10-27", freq="15min", tz="Europe/Madrid", inclusive="left")
    pd.DataFrame({"time": times.tz_convert("UTC"), "price_eur_mwh": 10 + 2 * times.day}).to_csv(
        tmp_path / "prices.csv", index=False
    )
    return tmp_path / "prices.csv"


def test_the_command_writes_and_scores_each_day_as_of_its_gate(rising, tmp_path):
    options = "--from", "2026-10-25", "--to", "2026-10-27", "--method", "persistence", "--out", tmp_path / "out.csv"
    done = run("firmsun-sim", "forecast", "prices", rising, *options)
    assert done.returncode == 0, done.stderr
    assert ["all", "persistence", "196", "-2.00", "2.00", "2.00", "0.00", "-", "-"] in map(
        str.split, done.stdout.splitlines()
    )
    written = pd.read_csv(tmp_path / "out.csv")
    assert written["time"][0] == "2026-10-24T22:00:00Z"
    assert written["price_eur_mwh"].tolist() == [58] * 100 + [60] * 96 + [62] * 96


@pytest.mark.parametrize(
    ("first", "last", "options", "message"),
    [
        (20, 22, {}, "start on 2026-10-21 or later"),
        (24, 22, {}, "is after --to"),
        (22, 22, {"method": "regresion"}, "did you mean regression"),
        (22, 60, {}, "more than a week after the last price"),
    ],
)
def test_bad_input_is_explained(rising, first, last, options, message):
    days = (date.fromordinal(date(2026, 9, 30).toordinal() + day) for day in (first, last))
    with pytest.raises(InputError, match=message):
        prices([rising], *days, **options)


def test_the_band_scores_against_a_normal_distribution():
    past = np.random.default_rng(0).standard_normal(20_000)
    crps, inside = band_scores(np.array([0, 1.2, -1.4]), past)
    assert crps[0] == pytest.approx((np.sqrt(2) - 1) / np.sqrt(np.pi), rel=0.06)
    assert inside.tolist() == [True, True, False]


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


def test_forecast_errors_cost_the_hybrid_plant_less_with_intraday_bids(tmp_path):
    times = pd.date_range("2016-05-08", "2016-05-14", freq="1h", tz="UTC")
    sun = np.maximum(np.sin((times.hour - 5.5) / 13 * np.pi), 0)
    weather = {"time": times, "ghi_w_m2": 700 * sun, "temp_air_c": 15 + 5 * sun, "wind_speed_m_s": 5 + sun}
    pd.DataFrame(weather).to_csv(tmp_path / "weather.csv", index=False)
    price = {"time": times + pd.DateOffset(years=2), "price_eur_mwh": 40 + 60 * (times.hour // 3 == 6)}
    pd.DataFrame(price).to_csv(tmp_path / "prices.csv", index=False)
    (tmp_path / "site.toml").write_text(SITE_TOML)
    files = (tmp_path / name for name in ("site.toml", "weather.csv", "prices.csv"))
    quick = ["control.martinez_rico.particles=20"]
    martinez_rico.command(*files, date(2018, 5, 10), date(2018, 5, 12), ["20"], quick, tmp_path, workers=1)
    alone, both = (pd.read_csv(tmp_path / f"table_{number}.csv", index_col=0) for number in (5, 6))
    assert alone["imbalance_pct"][0] < 0.5
    assert alone["profit_pct"][20] < both["profit_pct"][20] < 100
    assert both["battery_net_pct"].min() > 0
