"""The default planner, on days that can be worked out by hand."""

import numpy as np
import pytest

from controller import qp
from controller.forecast import LEVELS, PvForecast
from controller.runs.summary import summarise
from controller.times import HOUR_S
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.support.planning import MIDNIGHT_S, GivenPv, by_hour, plan_at, positions

FIRMING = {"control.strategy": "firming", "battery.charge_efficiency": 1, "battery.discharge_efficiency": 1}
SIX = FIRMING | {"market.calendar": "mibel-6"}
MORNING_GATE_S = MIDNIGHT_S + int(8.75 * HOUR_S)  # the last to trade 11:00 to 15:00


class Lopsided:
    """From 10:00 to 14:00, usually one power and one time in five another."""

    def __init__(self, usual_mw, rare_mw):
        self.quantiles_mw = np.sort(np.where(LEVELS < 0.2, rare_mw, usual_mw))

    def predict(self, knowledge, edges_s):
        quantiles_mw = np.outer(self.quantiles_mw, by_hour(dict.fromkeys(range(10, 14), 1), edges_s, 0))
        return PvForecast(edges_s, quantiles_mw.mean(axis=0), quantiles_mw)


def energy_at(outlook, hour):
    return outlook.plan.energy_mwh[outlook.edges_s.searchsorted(MIDNIGHT_S + hour * HOUR_S) - 1]


def test_with_no_doubt_it_sells_the_forecast_and_the_energy_above_the_reference():
    outlook = plan_at(FIRMING | {"battery.discharge_efficiency": 0.9}, GivenPv({11: 4, 12: 6}), soc_pct=80)
    assert positions(outlook) == {0: 2.7, 11: 4, 12: 6}


def test_a_low_battery_waits_for_the_sun_unless_it_may_buy():
    sun = GivenPv({11: 2, 12: 6})
    assert positions(plan_at(FIRMING, sun, soc_pct=20)) == {12: 5}
    assert positions(plan_at(FIRMING | {"site.grid_charging": True}, sun, soc_pct=20)) == {0: -3, 11: 2, 12: 6}


def test_the_battery_is_kept_full_under_a_clear_sky_and_empty_under_an_overcast_one():
    clear, overcast = plan_at(FIRMING, Lopsided(9.0, 1.0)), plan_at(FIRMING, Lopsided(1.0, 9.0))
    # If the usual happens, the battery holds what it had, plus the PV, less the sales.
    assert 8.5 < 5 + 36 - sum(mw for hour, mw in positions(clear).items() if hour < 14) <= 10.05
    assert -0.05 <= 5 + 4 - sum(mw for hour, mw in positions(overcast).items() if hour < 14) < 1.5


def test_with_no_battery_it_sells_the_median():
    outlook = plan_at(FIRMING, Lopsided(9.0, 1.0), soc_pct=None)
    assert positions(outlook) == pytest.approx(dict.fromkeys(range(10, 14), 9), abs=0.11)


def test_it_makes_room_for_what_the_grid_will_not_take():
    outlook = plan_at(FIRMING | {"site.export_limit_mw": 6}, GivenPv({10: 3, 11: 10, 12: 10}))
    assert positions(outlook) == {10: 6, 11: 6, 12: 6, 13: 5}
    assert (energy_at(outlook, 11), energy_at(outlook, 13)) == pytest.approx((2, 10))


def test_it_counts_what_the_locked_periods_will_take():
    held_mw = {MIDNIGHT_S + hour * HOUR_S: mw for hour, mw in {9: 3.0, 10: 3.0}.items()}
    outlook = plan_at(SIX, GivenPv({9: 2, 10: 2, 11: 5}), closes_s=MORNING_GATE_S, committed_mw=held_mw)
    assert positions(outlook)[11] == 3


def test_quarter_hours_share_a_correction():
    held_mw = {MIDNIGHT_S + 10 * HOUR_S + 900 * quarter: 4.0 for quarter in range(-1, 8)}
    sun, settings = GivenPv({9: 4, 10: 4, 11: 4}), FIRMING | {"market.calendar": "mibel-2025"}
    outlook = plan_at(settings, sun, soc_pct=70, closes_s=MIDNIGHT_S + 10 * HOUR_S, committed_mw=held_mw)
    # 2 MWh too many are sold over the hour. Its last quarter leaves half of its share to the next gate.
    assert outlook.plan.position_mw[5:9] == pytest.approx([6, 6, 6, 5])


def test_a_small_change_is_traded_only_where_this_gate_is_the_last():
    held_mw = {MIDNIGHT_S + hour * HOUR_S: 5.0 if 11 <= hour < 18 else 0.0 for hour in range(24)}
    sun = GivenPv(dict.fromkeys(range(11, 17), 5.4) | {17: 2})
    outlook = plan_at(SIX, sun, closes_s=MORNING_GATE_S, committed_mw=held_mw)
    assert positions(outlook) == {11: 5.4, 12: 5.4, 13: 5.4, 14: 5.4, 17: 2}


@pytest.mark.parametrize("solver", ["daqp", "ecos"])
def test_the_sites_solver_plans_the_open_periods(solver, monkeypatch):
    monkeypatch.setitem(qp.SOLVERS, "ecos" if solver == "daqp" else "daqp", None)
    outlook = plan_at(SIX | {"control.solver": solver}, GivenPv({12: 6}))
    assert (positions(outlook), outlook.failures) == ({12: 6}, ())


@pytest.mark.parametrize("calendar", ["day-ahead", "mibel-8", "mibel-2026"])
def test_with_hindsight_a_small_battery_leaves_no_imbalance(calendar):
    settings = {"market.calendar": calendar, "battery.capacity_mwh": 3, "control.forecast": "hindsight"}
    summary = summarise(backtest(make_case(settings, days=1)))
    assert summary["hindsight"]
    assert summary["unfirmed_pct"] < 0.05
    assert summary["planner_fallbacks"] == 0
