"""What both auction strategies must do, from one awkward gate to a month."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.market.calendar import calendar_names
from controller.methods import STRATEGIES
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from controller.strategy.planner import build
from controller.times import DAY_S
from hil.backtest import backtest
from hil.loop import hil_backtest
from hil.rigs.cases import make_case
from tests.support import audit
from tests.support.papers.auction_problems import by_hour, problem_at

pytestmark = pytest.mark.parametrize("strategy", ["nunez-reyes", "martinez-rico"])

SUN, PRICE = by_hour({11: 6, 12: 9, 13: 6}), by_hour({11: 10, 12: 10, 13: 10, 21: 150}, rest=50)
QUICK = {"control.martinez_rico": {"particles": 20, "iterations": 10}, "control.forecast": "persistence"}


def case_of(strategy, settings=None, **options):
    return make_case(
        {"control.strategy": strategy, **QUICK, **(settings or {})}, prices=True, history_days=2, **options
    )


def plan_of(strategy, *arguments, **options):
    problem = problem_at(*arguments, **options)
    return build(STRATEGIES[strategy], problem.site).plan(problem)


def test_negative_prices_fill_the_battery_once_and_curtail_the_rest(strategy):
    price = by_hour({11: -80, 12: -80, 13: -80, 21: 150}, rest=5)
    plan = plan_of(strategy, "day-ahead", {"market.calendar": "day-ahead"}, SUN, price)
    assert plan.position_mw[11:14] == pytest.approx(0, abs=1e-6)
    assert plan.curtail.tolist() == (price < 0).tolist()
    assert plan.energy_mwh[13] == pytest.approx(10)
    assert plan.position_mw[21] >= 0.95 * 4.5 - 0.01


def test_a_surplus_price_above_the_shortfall_price_changes_no_bid(strategy):
    odd = plan_of(strategy, "day-ahead", {}, SUN, PRICE, surplus=PRICE + 500, shortfall=PRICE - 500)
    assert np.array_equal(odd.position_mw, plan_of(strategy, "day-ahead", {}, SUN, PRICE).position_mw)


@pytest.mark.parametrize("state", [{"battery.capacity_mwh": 0}, {"battery.power_mw": 0}, None])
def test_with_no_battery_the_forecast_is_sold_where_it_pays(strategy, state):
    site, soc_pct = {"market.calendar": "day-ahead", **(state or {})}, 50 if state else None
    plan = plan_of(strategy, "day-ahead", site, SUN, by_hour({12: -5}, rest=50), soc_pct=soc_pct)
    assert plan.position_mw == pytest.approx(by_hour({11: 6, 13: 6}), abs=1e-6)


@pytest.mark.parametrize("soc_pct", [0, 100])
def test_from_outside_its_limits_the_soc_comes_back(strategy, soc_pct):
    site = {"market.calendar": "day-ahead", "battery.soc_min_pct": 20, "battery.soc_max_pct": 80}
    plan = plan_of(strategy, "day-ahead", site, SUN, PRICE, soc_pct=soc_pct)
    assert plan.position_mw.min() >= -1e-6
    assert 5 - 1e-6 <= plan.energy_mwh[-1] <= 8


def test_a_continuous_round_gets_no_bid(strategy):
    plan = plan_of(strategy, "continuous", {"market.calendar": "mibel-2025"}, SUN, PRICE, held_mw=SUN)
    assert np.isnan(plan.position_mw).all()


@pytest.mark.parametrize("calendar", calendar_names())
def test_every_calendar_on_a_day_when_the_clocks_change(strategy, calendar):
    day = date(2026, 3, 29) if len(calendar) % 2 else date(2026, 10, 25)
    settings = {"market.calendar": calendar, "control.forecast": "hindsight", "control.step_s": 900}
    summary = summarise(backtest(case_of(strategy, settings, first=day, days=1)))
    assert summary["planner_fallbacks"] == 0
    assert summary["discharged_mwh"] > 3
    assert summary["imbalance_mwh"] < 0.1 * summary["pv_available_mwh"]


def test_later_prices_and_weather_change_no_earlier_bid(strategy):
    case = case_of(strategy, {"control.step_s": 900}, days=3)
    cut_s, prices = case.start_s + DAY_S, case.market["day_ahead"]
    other = replace(
        case,
        pv_mw=replace(case.pv_mw, values=np.where(case.pv_mw.start_s >= cut_s, 0.0, case.pv_mw.values)),
        market={"day_ahead": replace(prices, values=np.where(case.known_s("day_ahead") > cut_s, 7.0, prices.values))},
    )
    bids, changed = backtest(case).bids, backtest(other).bids
    assert bids[bids["submitted_s"] <= cut_s].equals(changed[changed["submitted_s"] <= cut_s])
    assert not bids.equals(changed)


def test_a_month_passes_the_audit(strategy, tmp_path):
    summary = write_run(backtest(case_of(strategy, {"control.step_s": 600}, days=31)), tmp_path)
    assert summary["planner_fallbacks"] == 0
    assert audit(tmp_path)["discharged_mwh"] > 100


def test_a_day_over_modbus_earns_what_the_backtest_does(strategy, tmp_path):
    case = case_of(strategy, {"control.follow_s": 120, "control.revert_s": 600}, days=1, cloudiness=0)
    summary = write_run(hil_backtest(case), tmp_path)
    assert summary["planner_fallbacks"] == 0
    assert summary["net_eur"] == pytest.approx(summarise(backtest(case))["net_eur"], rel=0.03)
    audit(tmp_path, "--live")
