import numpy as np
import pytest

from controller.knowledge import Archive
from controller.market.calendar import load_calendar
from controller.market.orders import Orders
from controller.series import Series
from controller.strategy.outlook import fallback_bids
from controller.strategy.papers import cardo_miota
from controller.strategy.planner import Planner
from controller.strategy.problem import Request
from controller.times import DAY_S, HOUR_S
from hil.rigs.cases import make_site
from tests.support.orders import limited_to
from tests.support.planning import GATE_S, MIDNIGHT_S, GivenPv, plan_at, positions

SUN = GivenPv({10: 3.0, 11: 6.0, 12: 4.0})


def test_at_its_reference_the_plant_sells_its_forecast():
    outlook = plan_at({}, SUN)
    assert positions(outlook) == {10: 3.0, 11: 6.0, 12: 4.0}
    assert len(outlook.bids) == 24  # a position of zero is a position too


def test_energy_above_the_reference_is_sold_first():
    sold_mw = positions(plan_at({}, GivenPv({}), soc_pct=80.0))
    assert list(sold_mw) == [0]
    assert sold_mw[0] == pytest.approx(3.0, abs=0.4)


def test_locked_positions_count_with_their_losses():
    held = {MIDNIGHT_S - HOUR_S: 1.9}  # takes 2 MWh from the cells, which brings 70 % to the reference
    assert positions(plan_at({}, SUN, soc_pct=70.0, committed_mw=held)) == {10: 3.0, 11: 6.0, 12: 4.0}


def test_from_below_the_floor_the_plan_leads_back():
    outlook = plan_at({"battery.soc_min_pct": 15}, SUN, soc_pct=14.0)
    assert not outlook.failures
    assert sum(positions(outlook).values()) == pytest.approx(13 - 3.6, abs=0.2)


def test_nothing_is_sold_above_an_export_limit_until_it_ends():
    orders = limited_to(2.55, until_s=MIDNIGHT_S + 12 * HOUR_S)
    sold_mw = positions(plan_at({}, SUN, orders=orders))
    assert max(mw for hour, mw in sold_mw.items() if hour < 12) == 2.5
    assert sold_mw[12] > 4


@pytest.mark.parametrize("state", [{"soc_pct": None}, {"soc_pct": 90.0, "orders": Orders(idle=True)}])
def test_a_battery_that_is_out_is_not_sold(state):
    assert positions(plan_at({}, SUN, **state)) == {10: 3.0, 11: 6.0, 12: 4.0}


def test_only_changes_are_bid_each_with_its_limit_price():
    held = {MIDNIGHT_S + hour * HOUR_S: {10: 3.0, 11: 7.0}.get(hour, 0.0) for hour in range(24)}
    outlook = plan_at({"market.max_buy_price_eur_mwh": 90}, SUN, committed_mw=held)
    assert [(bid.id, bid.position_mw, bid.trade_mw, bid.limit_price_eur_mwh) for bid in outlook.bids] == [
        ("20260115T1100Z_day-ahead_20260116T1000Z", 6.0, -1.0, 90.0),
        ("20260115T1100Z_day-ahead_20260116T1100Z", 4.0, 4.0, -50.0),
    ]


def test_the_volume_at_a_gate_is_bounded():
    assert positions(plan_at({"market.max_gate_volume_mwh": 6.6}, SUN)) == {10: 1.5, 11: 3.0, 12: 2.0}


def test_both_solvers_plan_alike():
    random = np.random.default_rng(3)
    for soc_pct in (0, 14, 50, 97, *random.uniform(0, 100, 6)):
        pv = GivenPv(dict(enumerate(random.uniform(0, 10, 12), start=7)))
        settings = {"battery.soc_min_pct": 15, "battery.soc_max_pct": 90, "battery.power_mw": random.choice([2, 10])}
        daqp, ecos = (plan_at(settings | {"control.solver": name}, pv, soc_pct=soc_pct) for name in ("daqp", "ecos"))
        assert not daqp.failures + ecos.failures
        np.testing.assert_allclose(ecos.plan.position_mw, daqp.plan.position_mw, atol=0.01)


def test_when_every_strategy_fails_the_forecast_is_sold(monkeypatch):
    monkeypatch.setattr(cardo_miota, "firm_positions_mw", lambda problem: 1 / 0)
    outlook = plan_at({}, SUN, soc_pct=90.0)
    assert positions(outlook) == {10: 3.0, 11: 6.0, 12: 4.0}
    assert "ZeroDivisionError" in outlook.failures[0]


def test_a_failed_forecast_falls_back_to_persistence():
    outlook = plan_at({}, GivenPv({12: np.nan}))
    assert "not finite" in outlook.failures[0]
    assert positions(outlook)[13] > 1


def test_with_no_prices_the_revenue_strategy_firms_and_says_so():
    outlook = plan_at({"control.strategy": "revenue"}, SUN)
    assert positions(outlook) == {10: 3.0, 11: 6.0, 12: 4.0}
    assert "NoPricesError" in outlook.failures[0]


def test_with_no_answer_in_time_the_last_week_is_bid():
    site, calendar, archive = make_site(), load_calendar("day-ahead"), Archive()
    archive.add_history(Series.of(MIDNIGHT_S + 13 * HOUR_S - DAY_S * np.array([3, 2]), HOUR_S, [4.0, 5.0]))
    (gate,) = calendar.gates(GATE_S - 1, GATE_S)
    request = Request(archive.as_of(GATE_S - 60), gate, GATE_S - 60, 50.0)
    assert [bid[3:5] for bid in fallback_bids(site, calendar, request, gate, None)] == [(MIDNIGHT_S + 13 * HOUR_S, 4.5)]
    last = Planner(site, calendar, "daqp", SUN).plan(request)
    assert sum(bid.position_mw for bid in fallback_bids(site, calendar, request, gate, last)) == 13
