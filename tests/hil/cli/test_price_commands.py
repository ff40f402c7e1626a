"""`forecast prices`, and the scores that it prints."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.errors import InputError
from hil.cli.forecast_prices import prices
from hil.scores.prices import band_scores
from tests.support import run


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


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
def test_a_day_at_the_end_of_time_is_refused(rising, day):
    done = run("firmsun-sim", "forecast", "prices", rising, "--from", day, "--to", day)
    assert done.returncode == 2 and f"{day} is not a day from 1900 to 2999" in done.stderr


def test_the_band_scores_against_a_normal_distribution():
    past = np.random.default_rng(0).standard_normal(20_000)
    crps, inside = band_scores(np.array([0, 1.2, -1.4]), past)
    assert crps[0] == pytest.approx((np.sqrt(2) - 1) / np.sqrt(np.pi), rel=0.06)
    assert inside.tolist() == [True, True, False]
