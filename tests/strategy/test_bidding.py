"""From positions and curves to bids."""

import numpy as np
import pytest

from controller.knowledge import Archive
from controller.market.calendar import Calendar
from controller.series import Series
from controller.strategy import Curves
from controller.strategy.bidding import make_bids
from controller.strategy.outlook import fallback_bids
from controller.times import DAY_S, QUARTER_S
from hil.rigs.cases import make_site
from tests.support.envelopes import request_of
from tests.support.planning import GATE_S, MIDNIGHT_S, cleared_mw

CURVE = [-5, -2, 4, 9], [-20.004, 0, 80.26]  # import, charge from PV, sell PV, discharge


def calendar_with(**rules):
    return Calendar.model_validate({"timezone": "Europe/Madrid", "period_min": 15} | rules)


def bids_for(wanted_mw, curves=None, steps=4, settings=None, calendar=None, **state):
    site = make_site({"site.grid_charging": True, "market.bid_steps": steps} | (settings or {}))
    calendar = calendar or calendar_with()
    gate = calendar.gates(GATE_S - 1, GATE_S)[0]
    request = request_of(Archive().as_of(GATE_S - 300), gate, GATE_S - 300, 50.0, **state)
    curves = curves and Curves(*(np.array(each, float, ndmin=2) for each in curves))
    starts_s = MIDNIGHT_S + QUARTER_S * np.arange(len(wanted_mw))
    return make_bids(site, calendar, request, gate, starts_s, np.array(wanted_mw, float), curves)


def steps_of(bids):
    return [(bid.trade_mw, bid.limit_price_eur_mwh, bid.position_mw) for bid in bids]


def test_a_curve_becomes_sales_above_what_is_held_and_purchases_below():
    bids = bids_for([4], CURVE, committed_mw={MIDNIGHT_S: 1.0})
    assert steps_of(bids) == [(3, 0, 4), (5, 80.26, 9), (-3, -0.01, -2), (-3, -20.01, -5)]
    assert len({bid.id for bid in bids}) == 4


def test_with_one_step_the_plan_is_bid_at_the_sites_limit_price():
    assert steps_of(bids_for([4], CURVE, steps=1)) == [(4, -50, 4)]


def test_the_calendar_bounds_prices_ticks_and_steps():
    limits = {"max_price_eur_mwh": 80.0, "price_tick_eur_mwh": 0.5, "max_steps": 3}
    bids = bids_for([4], CURVE, calendar=calendar_with(day_ahead_limits=limits))
    assert steps_of(bids) == [(4, 0, 4), (5, 80, 9), (-2, -0.5, -2)]


def test_no_result_that_is_awaited_can_carry_the_position_beyond_the_connection():
    state = {"committed_mw": {MIDNIGHT_S: 1.0}, "held_range_mw": {MIDNIGHT_S: (-9.0, 7.05)}}
    bids = bids_for([4], CURVE, **state)
    assert (cleared_mw(bids, 500), cleared_mw(bids, -500)) == (2.9, -1)


def test_an_hourly_auction_gets_the_hours_mean_in_each_quarter():
    hourly = calendar_with(hourly_day_ahead_until="2026-01-16")
    assert [bid.trade_mw for bid in bids_for([0, 1, 2, 5.1, 3, 3, 3, np.nan], calendar=hourly)] == [2] * 4 + [2.2] * 4
    later = calendar_with(hourly_day_ahead_until="2026-01-15")
    assert [bid.trade_mw for bid in bids_for([0, 1, 2, 5.1], calendar=later)] == [0, 1, 2, 5.1]


def test_the_fallback_bids_whole_hours_too():
    calendar, archive = calendar_with(hourly_day_ahead_until="2026-01-16"), Archive()
    archive.add_history(Series.of(MIDNIGHT_S - 2 * DAY_S + QUARTER_S * np.arange(4), QUARTER_S, [0, 1, 2, 5]))
    gate = calendar.gates(GATE_S - 1, GATE_S)[0]
    request = request_of(archive.as_of(GATE_S), gate, GATE_S, 50.0)
    assert [bid.trade_mw for bid in fallback_bids(make_site(), calendar, request, gate, None)] == [2] * 4


@pytest.mark.parametrize("steps", [2, 3, 8])
def test_any_curve_keeps_its_plan_at_the_expected_price_and_every_limit_at_any_price(steps):
    random = np.random.default_rng(steps)
    for _ in range(100):
        levels_mw, prices = np.sort(random.uniform(-12, 12, 6)).round(1), np.sort(random.uniform(-40, 200, 5))
        held_mw, expected = round(random.uniform(-10, 10), 1), random.uniform(-45, 250)
        planned_mw = levels_mw[prices.searchsorted(expected)]
        bids = bids_for([planned_mw], (levels_mw, prices), steps, committed_mw={MIDNIGHT_S: held_mw})
        assert len(bids) <= steps
        assert held_mw + cleared_mw(bids, expected) == pytest.approx(np.clip(planned_mw, -10, 10))
        positions_mw = [held_mw + cleared_mw(bids, price) for price in np.linspace(-600, 4000, 200)]
        assert np.all(np.diff(positions_mw) >= 0)
        assert np.abs(positions_mw).max() <= 10 + 1e-9


def test_the_volume_at_a_gate_holds_at_any_price():
    bids = bids_for([4], CURVE, settings={"market.max_gate_volume_mwh": 1.5})
    assert cleared_mw(bids, 500) == 6
