"""The day-ahead optimum and the upper bound, worked out by hand for a lossless, empty battery and no sun."""

from dataclasses import replace

import numpy as np
import pytest

from controller.knowledge import auction_kind
from controller.methods import STRATEGIES
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import QUARTER_S
from hil.backtest import backtest
from hil.rigs.cases import make_case
from hil.yardsticks.hindsight import hindsight_prices
from hil.yardsticks.optimum import hindsight_optimum, upper_bound_eur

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
        ({}, {"IDA1": {3: 20, 20: 60, 21: 100}}, 690),
        ({"market.import_fee_eur_mwh": 30, "market.premium_eur_mwh": 5}, {}, 690 - 300),  # no sun, so no premium
        ({"battery.max_cycles_per_day": 0.5}, {}, 345),
    ],
)
def test_the_optimum(settings, auctions, net_eur):
    assert hindsight_optimum(case_with(settings, **auctions))["net_eur"] == pytest.approx(net_eur)


@pytest.mark.parametrize(
    ("settings", "auctions", "net_eur"),
    [
        ({}, {}, 690),  # with one price, it is the optimum
        ({}, {"IDA1": dict.fromkeys(range(24), np.nan)}, 690),  # cancelled
        ({}, {"IDA3": {3: 40, 4: 0, 20: 90}}, 690),  # it does not trade the morning
        # Bought at 90 and sold again at 100. From there the price is 90 again at IDA2, and the battery earns as before.
        ({}, {"IDA1": {3: 20, 20: 100}}, 10 * 10 + 10 * 10 + 690),
        ({"market.spread_eur_mwh": 10}, {"IDA1": {3: 20, 20: 100}}, 690),
    ],
)
def test_the_bound(settings, auctions, net_eur):
    assert upper_bound_eur(case_with(settings, **auctions)) == pytest.approx(net_eur)


@pytest.mark.parametrize(("seed", "strategy"), list(enumerate([*STRATEGIES, *["revenue"] * 10])))
def test_no_strategy_passes_the_bound_even_in_hindsight(seed, strategy):
    random = np.random.default_rng(seed)
    choices = {
        "market.calendar": ["day-ahead", "mibel-6"] + ["germany"] * (strategy == "revenue"),
        "market.imbalance_pricing": ["dual", "single"],
        "market.spread_eur_mwh": [0, None],
        "market.premium_eur_mwh": [0, 30],
        "market.import_fee_eur_mwh": [0, 10],
        "market.bid_steps": [1, 4],
        "battery.capacity_mwh": [2, 20],
        "battery.wear_eur_mwh": [0, 20],
        "site.grid_charging": [False, True],
        "site.loss_pct": [0, 2],
    }
    settings = {key: values[random.integers(len(values))] for key, values in choices.items()}
    settings |= {"control.forecast": "hindsight", "control.price_forecast": "hindsight", "control.step_s": 900}
    case = make_case(settings | {"control.strategy": strategy}, days=1, seed=seed, prices=True)
    spot = replace(case.market["day_ahead"], values=case.market["day_ahead"].values - random.choice([0, 40]))
    groups = ["surplus", "shortfall"], ["intraday"], list(map(auction_kind, case.calendar.intraday_names[:2]))
    kinds = [kind for group in groups if random.random() < 0.4 for kind in group]
    market = {kind: replace(spot, values=spot.values + random.normal(0, 20, len(spot))) for kind in kinds}
    case = replace(case, market=market | {"day_ahead": spot})
    assert summarise(backtest(case))["net_eur"] <= upper_bound_eur(case) + 0.01


def test_hindsight_gives_a_cancelled_auction_the_price_of_the_one_before():
    case = case_with({"control.price_forecast": "hindsight"}, IDA2={0: np.nan, 1: 7}, IDA1={0: 5})
    prices = hindsight_prices(case).predict(None, case.start_s + QUARTER_S * np.arange(3, 6))
    assert {name: each.tolist() for name, each in prices.auction_eur_mwh.items()} == {"IDA1": [5, 50], "IDA2": [5, 7]}
