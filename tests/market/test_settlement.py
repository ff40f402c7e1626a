import pytest

from controller.market.bids import Bid, offers_of
from controller.market.book import Book
from controller.market.calendar import load_calendar
from controller.runs.run import Run, bids_table, steps_table
from controller.runs.summary import summarise
from controller.series import Series
from controller.signals import Step
from controller.times import HOUR_S, from_iso
from hil.rigs.cases import make_site

START_S = from_iso("2026-06-01T10:00:00Z")


def hourly(*values):
    return Series.of([START_S + HOUR_S * hour for hour in range(len(values))], HOUR_S, values)


def step(hour, grid_mw, committed_mw=4.0, battery_mw=0.0):
    pv_mw = None if grid_mw is None else grid_mw - battery_mw
    return Step(START_S + HOUR_S * hour, HOUR_S, pv_mw, pv_mw, battery_mw, grid_mw, committed_mw, 50.0)


def bid(gate, position_mw, trade_mw, limit_eur_mwh=0.0):
    return Bid(0, gate, 0, START_S, position_mw, trade_mw, limit_eur_mwh)


def settled(steps, market, bids=(), settings=None):
    return summarise(
        Run(make_site(settings), load_calendar("mibel-6"), steps_table(steps), bids_table(bids), 50, market)
    )


@pytest.mark.parametrize(
    ("price", "delivered_mw", "revenue_eur"),
    [
        (100, 5, 400 + 87),
        (100, 3, 400 - 114),
        (-100, 5, -400 - 113),  # the surplus costs more than a sale would have
        (-100, 3, -400 + 86),  # the shortfall gives back less than the sale cost
    ],
)
def test_penalties_for_each_sign_of_imbalance_and_price(price, delivered_mw, revenue_eur):
    assert settled([step(0, delivered_mw)], {"day_ahead": hourly(price)})["revenue_eur"] == pytest.approx(revenue_eur)


@pytest.mark.parametrize(("pricing", "surplus_eur", "shortfall_eur"), [("dual", 90, 20), ("single", 35, -70)])
def test_a_price_series_with_surplus_above_shortfall(pricing, surplus_eur, shortfall_eur):
    market = {"day_ahead": hourly(50, 50), "surplus": hourly(90, 80), "shortfall": hourly(-20, -10)}
    summary = settled([step(0, 5), step(1, 2)], market, settings={"market.imbalance_pricing": pricing})
    assert (summary["surplus_eur"], summary["shortfall_eur"]) == (surplus_eur, shortfall_eur)


def test_intraday_trades_spread_and_wear():
    bids = [bid("day-ahead", 5, 5), bid("intraday-00", 2, -3, 1000), bid("intraday-04", 4, 2, 70)]
    market = {"day_ahead": hourly(50), "intraday": hourly(60)}
    summary = settled([step(0, 4, battery_mw=2)], market, bids, {"market.spread_eur_mwh": 3, "battery.wear_eur_mwh": 7})
    money = {"day_ahead_eur": 250, "intraday_eur": -60, "spread_eur": -15, "wear_eur": -14, "net_eur": 161}
    assert {name: summary[name] for name in money} == money
    nothing = dict.fromkeys(("surplus_eur", "shortfall_eur", "premium_eur", "ppa_eur", "import_fee_eur"), 0)
    nothing |= {"reserve_eur": 0, "activation_eur": 0}
    assert summary["money_by_day"] == [{"day": "2026-06-01", **nothing, **money}]
    assert summary["revenue_eur"] == 175
    assert summary["trades_beyond_limit_price"] == 1  # the sale that asked for 70


def test_a_period_takes_the_mean_of_shorter_prices():
    prices = Series.of(range(START_S, START_S + HOUR_S, 900), 900, [10, 20, 30, 60])
    assert settled([step(0, 4)], {"day_ahead": prices})["revenue_eur"] == 120


def test_a_period_with_no_price_is_counted_and_not_settled():
    market = {"day_ahead": hourly(50, float("nan")), "surplus": hourly(40, 40), "shortfall": hourly(60, 60)}
    summary = settled([step(0, 4), step(1, 1)], market)
    assert (summary["unpriced_periods"], summary["revenue_eur"]) == (1, 200)


def test_time_that_was_not_measured_counts_as_not_delivered():
    assert settled([step(0, None), step(1, 3)], {})["imbalance_mwh"] == 4 + 1


@pytest.mark.parametrize(("bids_count", "before_mw"), [(True, {START_S: 5}), (False, {})])
def test_a_schedule_replaces_a_bid(bids_count, before_mw):
    book = Book(bids_count)
    book.add_offers(offers_of([bid("day-ahead", 5, 5)], 0, 900))
    assert (book.committed_mw, bool(book.unconfirmed_mw)) == (before_mw, not bids_count)
    book.add_schedule({START_S: 3})
    assert (book.committed_mw, book.unconfirmed_mw) == ({START_S: 3}, {})
