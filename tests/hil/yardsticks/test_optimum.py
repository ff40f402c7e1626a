"""The hindsight optimum across the gates, worked out by hand for a lossless, empty battery and no sun."""

from dataclasses import replace

import numpy as np
import pytest

from controller.knowledge import auction_kind
from controller.series import Series
from controller.times import QUARTER_S
from hil.rigs.cases import make_case
from hil.yardsticks.hindsight import hindsight_prices
from hil.yardsticks.optimum import hindsight_optimum

SITE = {"market.calendar": "mibel-2025", "site.grid_charging": True, "battery.soc_ref_pct": 0}
SITE |= {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1, "battery.wear_eur_mwh": 1}
DAY_AHEAD = {3: 20, 20: 90}


def case_with(settings=None, **auctions):
    case = make_case(SITE | (settings or {}), days=1)

    def prices(by_hour):
        return Series.of(
            case.start_s + QUARTER_S * np.arange(96), QUARTER_S, [by_hour.get(q // 4, 50) for q in range(96)]
        )

    market = {"day_ahead": prices(DAY_AHEAD)} | {auction_kind(name): prices(each) for name, each in auctions.items()}
    return replace(case, pv_mw=replace(case.pv_mw, values=0 * case.pv_mw.values), market=market)


@pytest.mark.parametrize(
    ("settings", "auctions", "net_eur"),
    [
        ({}, {}, 690),
        ({}, {"IDA1": {3: 20, 20: 60, 21: 100}}, 690 + 10 * (100 - 60)),
        ({}, {"IDA1": dict.fromkeys(range(24), np.nan)}, 690),  # cancelled
        ({}, {"IDA3": {3: 40, 4: 0, 20: 90}}, 690),  # it does not trade the morning
        ({"market.import_fee_eur_mwh": 30, "market.premium_eur_mwh": 5}, {}, 690 - 300),  # no sun, so no premium
        ({"battery.max_cycles_per_day": 0.5}, {}, 345),
    ],
)
def test_the_optimum(settings, auctions, net_eur):
    assert hindsight_optimum(case_with(settings, **auctions))["net_eur"] == pytest.approx(net_eur)


def test_hindsight_gives_a_cancelled_auction_the_price_of_the_one_before():
    case = case_with({"control.price_forecast": "hindsight"}, IDA2={0: np.nan, 1: 7}, IDA1={0: 5})
    prices = hindsight_prices(case).predict(None, case.start_s + QUARTER_S * np.arange(3, 6))
    assert {name: each.tolist() for name, each in prices.auction_eur_mwh.items()} == {"IDA1": [5, 50], "IDA2": [5, 7]}
