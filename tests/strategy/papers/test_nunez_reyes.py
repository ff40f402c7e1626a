import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.plant.battery import Battery
from controller.strategy.papers.nunez_reyes import Cascade, NunezReyes, schedule
from tests.support.papers.auction_problems import by_hour, problem_at

PAPER = {"battery.charge_efficiency": 0.8, "battery.discharge_efficiency": 0.8, "battery.wear_eur_mwh": 7.22}
SUN = by_hour({12: 5})


def bids(*arguments, **options):
    problem = problem_at(*arguments, **options)
    return NunezReyes(problem.site).plan(problem).position_mw


def test_a_day_by_hand():
    # 5 MWh of PV put 4 MWh into the cells and give 3.2 MWh in the evening. 70 % of that is sold day-ahead.
    price = by_hour({12: 30, 21: 100}, rest=20)
    assert bids("day-ahead", PAPER, SUN, price) == pytest.approx(by_hour({21: 0.7 * 3.2}), abs=1e-6)


@pytest.mark.parametrize(("evening", "expected"), [(64.8, {12: 5}), (65.0, {21: 3.2})])
def test_the_battery_is_used_only_above_the_break_even_price(evening, expected):
    # (30 + 2 x 0.8 x 7.22) / 0.64 = 64.925 EUR/MWh. With no auction to come, everything is sold day-ahead.
    price, site = by_hour({12: 30, 21: evening}, rest=20), PAPER | {"market.calendar": "day-ahead"}
    assert bids("day-ahead", site, SUN, price) == pytest.approx(by_hour(expected), abs=1e-6)


def test_each_hour_goes_to_its_best_auction_and_ties_to_the_last():
    nan, ones = np.nan, np.ones(3)
    price = np.array([[50, 50, 50], [60, 40, 45], [nan, 55, 45]])
    cascade = Cascade(Battery(0, 0, 1, 1, 0, 0, 0), ones, 10 * ones, 10 * ones, 0 * ones, price, 0.7, 0, 0, 0 * ones)
    assert schedule(cascade).sales_mw == pytest.approx(np.array([[7, 7, 7], [3, 0, 0], [0, 3, 3]]), abs=1e-6)


def test_earlier_sales_are_kept_and_come_before_the_end_of_day_energy():
    # The sun has gone, and 2 MWh were sold: the battery gives them, although the day then ends 2.5 MWh short.
    problem = problem_at("intraday-15", PAPER, by_hour({}), by_hour({21: 500}, rest=20), held_mw=by_hour({16: 2}))
    plan = NunezReyes(problem.site).plan(problem)
    assert plan.position_mw == pytest.approx(by_hour({16: 2})[15:], abs=1e-6)
    assert plan.energy_mwh[-1] == pytest.approx(2.5)


def test_an_auction_sells_the_rest_only_of_what_no_later_one_trades():
    held_mw, sun = by_hour({12: 3.5, 16: 3.5}), by_hour({12: 6, 16: 6})
    position_mw = bids("intraday-11", PAPER, sun, by_hour({}, rest=40), held_mw=held_mw)
    assert position_mw == pytest.approx(by_hour({12: 6, 16: 3.5})[11:], abs=1e-6)


@pytest.mark.parametrize(("later_eur_mwh", "at_16_mw"), [(39, 6), (41, 3.5)])
def test_an_auction_leaves_an_hour_to_a_later_one_only_if_that_is_forecast_to_pay_more(later_eur_mwh, at_16_mw):
    auctions = {"intraday-11": by_hour({}, rest=40), "intraday-15": by_hour({}, rest=later_eur_mwh)}
    held_mw = by_hour({16: 3.5})
    position_mw = bids("intraday-11", PAPER, by_hour({16: 6}), by_hour({}, rest=30), held_mw=held_mw, auctions=auctions)
    assert position_mw == pytest.approx(by_hour({16: at_16_mw})[11:], abs=1e-6)


def test_an_end_of_day_soc_out_of_reach_is_approached():
    problem = problem_at("day-ahead", PAPER | {"control.nunez_reyes.end_soc_pct": 100}, SUN, by_hour({}, rest=900))
    plan = NunezReyes(problem.site).plan(problem)
    assert plan.position_mw == pytest.approx(0, abs=1e-6)
    assert plan.energy_mwh[-1] == pytest.approx(9)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.floats(0, 12), st.sampled_from([0, 7.22]))
def test_any_schedule_can_be_carried_out(seed, start_mwh, usage_eur_mwh):
    # Prices are often negative, so burning energy by charging and discharging at once would show as a wrong SOC.
    random, battery, hours = np.random.default_rng(seed), Battery(12, 4, 0.8, 0.9, 2, 10, 6), np.full(8, 0.5)
    solar_mw, price = random.uniform(-4, 8, 8).clip(0), random.uniform(-100, 100, (2, 8))
    end_mwh = random.uniform(0, 12) * (np.arange(8) == 7)
    best = schedule(
        Cascade(battery, hours, solar_mw, 12 * hours, 0 * hours, price, 0.7, usage_eur_mwh, start_mwh, end_mwh)
    )
    stored_mwh = start_mwh - np.cumsum([battery.drawn_mwh(power_mw, 0.5) for power_mw in best.battery_mw])
    assert np.all(stored_mwh >= min(start_mwh, 2) - 1e-6)
    assert np.all(stored_mwh <= max(start_mwh, 10) + 1e-6)
    assert np.all(best.sales_mw.sum(axis=0) <= np.minimum(solar_mw + best.battery_mw, 6) + 1e-6)
    assert best.sales_mw[0] == pytest.approx(0.7 * best.sales_mw.sum(axis=0), abs=1e-6)
