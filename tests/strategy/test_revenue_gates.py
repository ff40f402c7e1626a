"""`revenue` with priced bids, several auctions, and a contract's terms."""

from dataclasses import replace

import numpy as np
import pytest

from controller.times import HOUR_S
from tests.strategy.test_revenue import revenue
from tests.support.planning import MIDNIGHT_S, GivenPrices, GivenPv, by_hour, cleared_mw, positions

STEPS = {"market.bid_steps": 4}
NO_BATTERY = {"battery.capacity_mwh": 0}
PREMIUM = "market.premium_eur_mwh"
GATE = "intraday-00"
SESSION_2 = {"closes_s": MIDNIGHT_S - 135 * 60}  # of mibel-6, for all of the next day


class GivenAuctions(GivenPrices):
    def __init__(self, eur_mwh, otherwise=0.0, **auctions):
        super().__init__(eur_mwh, otherwise)
        self.auctions = auctions

    def predict(self, knowledge, edges_s):
        auctions = {name: by_hour(prices, edges_s, self.otherwise) for name, prices in self.auctions.items()}
        return replace(super().predict(knowledge, edges_s), auction_eur_mwh=auctions)


def at(outlook, hour, *prices):
    bids = [bid for bid in outlook.bids if bid.period_start_s == MIDNIGHT_S + hour * HOUR_S]
    return [cleared_mw(bids, price) for price in prices]


def held(**mw):
    return {MIDNIGHT_S + hour * HOUR_S: mw.get(f"h{hour}", 0.0) for hour in range(-3, 24)}


@pytest.mark.parametrize("expected", [-20, 40])
@pytest.mark.parametrize("premium", [0, 30])
def test_day_ahead_pv_is_sold_from_a_price_of_zero_whatever_is_expected(expected, premium):
    outlook = revenue(GivenPv({12: 5}), GivenPrices({12: expected}), STEPS | NO_BATTERY | {PREMIUM: premium})
    assert at(outlook, 12, -0.01, 0) == [0, 5]


@pytest.mark.parametrize(("day_ahead", "floor"), [(10, -30), (-1, 0)])
def test_intraday_pv_is_sold_down_to_minus_the_premium_unless_that_is_lost(day_ahead, floor):
    settings = STEPS | NO_BATTERY | {PREMIUM: 30, "market.calendar": "mibel-6"}
    outlook = revenue(GivenPv({12: 5}), GivenPrices({12: day_ahead}), settings, committed_mw=held(), **SESSION_2)
    assert at(outlook, 12, floor - 0.01, floor) == [0, 5]


def test_the_premium_makes_it_store_the_sun_of_a_negative_hour_that_is_not_worth_the_wear_alone():
    def sold(premium):
        prices = GivenPrices({12: -1, 20: 20}, otherwise=-1)
        return positions(revenue(GivenPv({12: 5}), prices, {PREMIUM: premium, "battery.wear_eur_mwh": 25}))

    assert (sold(0), sold(30)) == ({}, {20: 5.0})


@pytest.mark.parametrize(("fee", "expected"), [(30, {3: -10.0, 20: 10.0}), (50, {})])
def test_it_imports_only_if_the_gain_pays_the_fee(fee, expected):
    settings = {"site.grid_charging": True, "market.import_fee_eur_mwh": fee}
    assert positions(revenue(GivenPv({}), GivenPrices({3: 50, 20: 90}, otherwise=60), settings)) == expected


def test_with_a_fee_the_battery_charges_from_pv_until_the_price_pays_for_an_import():
    settings = STEPS | {"site.grid_charging": True, "market.import_fee_eur_mwh": 25, "battery.power_mw": 5}
    outlook = revenue(GivenPv({12: 8, 13: 8}), GivenPrices({12: 5, 13: 5, 20: 90, 21: 90}, otherwise=50), settings)
    assert at(outlook, 12, -25.01, -24.99, 0) == [-5, 0, 3]


def test_spare_energy_is_offered_just_above_its_value():
    outlook = revenue(GivenPv({}), GivenPrices({20: 95}, 100), STEPS | {"battery.wear_eur_mwh": 5}, soc_pct=50.0)
    assert (cleared_mw(outlook.bids, 100), cleared_mw(outlook.bids, 101)) == (0, 5)


def test_a_planned_purchase_is_dropped_only_at_a_price_far_above_its_value():
    prices = GivenPrices({3: 20, 20: 90}, otherwise=50)
    outlook = revenue(GivenPv({}), prices, STEPS | {"site.grid_charging": True, "battery.wear_eur_mwh": 1})
    assert at(outlook, 3, 20, 50, 100) == [-10, -10, 0]


@pytest.mark.parametrize("seed", range(5))
def test_whichever_steps_near_the_expected_prices_are_accepted_the_battery_can_deliver(seed):
    random = np.random.default_rng(seed)
    expected = dict(enumerate(60 + 20 * np.sin(np.arange(48) / 2) + random.normal(0, 4, 48)))
    settings = STEPS | {"site.grid_charging": True, "battery.power_mw": 1, "battery.wear_eur_mwh": 25}
    outlook = revenue(GivenPv({}), GivenPrices(expected, 60), settings, soc_pct=50.0)
    outcomes = set()
    for errors in (np.full(24, -20), np.full(24, 20), *random.uniform(-20, 20, (20, 24))):
        sold_mwh = np.cumsum([at(outlook, hour, expected[hour] + errors[hour]) for hour in range(24)])
        assert np.abs(sold_mwh).max() <= 5 + 0.15  # bids are rounded to 0.1 MW
        outcomes.add(tuple(sold_mwh))
    assert len(outcomes) > 10


def test_an_auction_is_planned_at_its_own_prices():
    settings, state = {"market.calendar": "mibel-6"}, {"committed_mw": held(h20=5.0), **SESSION_2}
    outlook = revenue(GivenPv({}), GivenAuctions({20: 90}, **{GATE: {20: 90, 21: 95}}), settings, 50.0, **state)
    assert {bid.trade_mw: (bid.period_start_s - MIDNIGHT_S) / HOUR_S for bid in outlook.bids} == {-5: 20, 5: 21}


def test_of_two_good_hours_it_sells_the_one_that_the_next_auction_will_pay_less_for():
    prices = GivenAuctions({20: 90, 21: 88}, **{GATE: {20: 95, 21: 80}})
    assert positions(revenue(GivenPv({12: 5}), prices, {"market.calendar": "mibel-6"})) == {21: 5.0}


def test_a_period_whose_steps_are_unanswered_is_not_traded():
    state = {"committed_mw": held(), "held_range_mw": {MIDNIGHT_S + 12 * HOUR_S: (-2.0, 2.0)}, **SESSION_2}
    settings = STEPS | NO_BATTERY | {"market.calendar": "mibel-6"}
    outlook = revenue(GivenPv({12: 5, 13: 5}), GivenPrices({}, 50), settings, **state)
    assert at(outlook, 12, 50) + at(outlook, 13, 50) == [0, 5]


@pytest.mark.parametrize(("gain_eur_mwh", "moves"), [(2, False), (3, True)])
def test_a_sale_moves_to_another_hour_only_for_clearly_more_than_two_trades_cost(gain_eur_mwh, moves):
    prices = GivenAuctions({20: 90}, **{GATE: {20: 90, 21: 90 + gain_eur_mwh}})
    held_mw = {MIDNIGHT_S + hour * HOUR_S: 10.0 * (hour == 20) for hour in range(-3, 24)}
    settings = {"market.calendar": "mibel-6", "market.spread_eur_mwh": None}
    outlook = revenue(GivenPv({}), prices, settings, soc_pct=100.0, committed_mw=held_mw, **SESSION_2)
    assert positions(outlook) == ({21: 10.0} if moves else {})


@pytest.mark.parametrize(("price_eur_mwh", "moves"), [(-10, True), (-70, False)])
def test_a_purchase_is_not_moved_if_the_floor_may_refuse_the_sale_that_undoes_it(price_eur_mwh, moves):
    prices = GivenAuctions({12: -10}, **{GATE: {12: price_eur_mwh, 13: -300, 20: 90}})
    held_mw = {MIDNIGHT_S + hour * HOUR_S: {12: -10.0, 20: 10.0}.get(hour, 0.0) for hour in range(-3, 24)}
    settings = {"market.calendar": "mibel-6", "site.grid_charging": True}
    outlook = revenue(GivenPv({}), prices, settings, committed_mw=held_mw, **SESSION_2)
    assert (positions(outlook).get(13) == -10) == moves
