"""The forecast for each intraday auction."""

import numpy as np
import pandas as pd
import pytest

from controller.series import Series
from controller.times import DAY_S, HOUR_S, QUARTER_S, iso
from hil.rigs.cases import SITE_TOML
from tests.forecast.prices.test_forecasts import START_S, archive, edges, every_method, forecaster
from tests.support import run

DAYS = 20
STARTS_S = np.arange(START_S - DAYS * DAY_S, START_S + DAY_S, QUARTER_S)
SAW = np.tile([12, 4, -4, -12], 24)
IDA1_S, IDA2_S, IDA3_S = (START_S + hours * HOUR_S - 300 for hours in (-9, -2, 10))


def prices():
    """IDA1 adds a saw and each day's news to the day-ahead price. The later auctions keep half of the news."""
    random = np.random.default_rng(0)
    day_ahead, news = random.normal(70, 10, (DAYS + 1) * 24).repeat(4), random.normal(0, 5, DAYS + 1).repeat(96)
    news[-96:] = 10
    usual, afternoon = day_ahead + np.tile(SAW, DAYS + 1), np.arange(len(news)) % 96 >= 48
    later = {"auction/IDA2": usual + news / 2, "auction/IDA3": np.where(afternoon, usual + news / 2 + 7, np.nan)}
    return {"day_ahead": day_ahead, "auction/IDA1": usual + news} | later


def gaps(now_s, values, method="regression"):
    """Each auction's forecast for the last day, less the day-ahead price."""
    market = {kind: Series.of(STARTS_S, QUARTER_S, each) for kind, each in values.items()}
    forecast = forecaster(method, calendar="mibel-2025").predict(archive(market).as_of(now_s), edges(24, QUARTER_S))
    return {name: each - forecast.day_ahead_eur_mwh for name, each in forecast.auction_eur_mwh.items()}


def test_the_shape_inside_the_hour_is_learned():
    gap = gaps(IDA1_S, prices())["IDA1"]
    assert gap - gap.mean() == pytest.approx(SAW, abs=2)


def test_an_auction_learns_from_the_one_before_it_once_that_is_published():
    found = gaps(IDA2_S, prices())
    assert found["IDA1"] == pytest.approx(SAW + 10)
    assert found["IDA2"] == pytest.approx(SAW + 5, abs=1)


@pytest.mark.parametrize("method", ["regression", "persistence"])
def test_what_an_auction_does_not_trade_keeps_the_price_before(method):
    found = gaps(IDA3_S, prices(), method)
    assert found["IDA3"] - found["IDA2"] == pytest.approx(np.repeat([0, 7], 48), abs=1)


@every_method
def test_cancelled_auctions_and_a_single_day_of_history_leave_no_hole(method):
    values = prices()
    values["auction/IDA1"][-96:] = values["auction/IDA2"][: -2 * 96] = np.nan
    found = gaps(IDA2_S, values, method)
    assert list(found) == ["IDA1", "IDA2", "IDA3"]
    assert np.abs(list(found.values())).max() < 60


def test_the_command_scores_each_auction_as_of_its_gate(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML.replace("mibel-6", "mibel-2025"))
    for name, kind in (("prices", "day_ahead"), ("ida1", "auction/IDA1")):
        table = pd.DataFrame({"time": map(iso, STARTS_S), "price_eur_mwh": prices()[kind]})
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    options = "--from 2026-05-12 --to 2026-05-12 --method regression --site site.toml --auction-prices IDA1=ida1.csv"
    done = run("firmsun-sim", "forecast", "prices", "prices.csv", *options.split(), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    scores = done.stdout.partition("IDA1 price: 96 periods")[2]
    assert scores.partition("day-ahead price")[2].split()[:3] == ["96", "-10.00", "11.00"]  # periods, bias, MAE
