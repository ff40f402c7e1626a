"""The daemon and the fast backtest drive one trader."""

from dataclasses import replace

import pytest
from pytest import approx

from controller.series import Series
from controller.times import HOUR_S
from controller.trading.trader import Trader
from hil.backtest import backtest
from hil.loop import hil_backtest
from hil.rigs.cases import make_case

LEISURELY = {"control.step_s": 300, "control.follow_s": 60, "control.revert_s": 300, "battery.soc_ref_pct": 0}


@pytest.mark.parametrize(("strategy", "calendar"), [("firming", "mibel-6"), ("revenue", "mibel-2025")])
def test_the_daemon_and_the_backtest_plan_at_the_same_moments_and_bid_alike(strategy, calendar, monkeypatch):
    # With no sun and an empty battery that may not charge from the grid, the two plants stay in the same state.
    settings = LEISURELY | {"control.strategy": strategy, "market.calendar": calendar, "site.own_use_mw": 0.3}
    case = make_case(settings, days=1, history_days=3, prices=True)
    history = case.pv_mw.between(0, case.start_s)
    dark = Series.of([case.start_s], 24 * HOUR_S, [0.0])
    case, moments = replace(case, pv_mw=history.updated(dark), end_s=case.start_s + 10 * HOUR_S), []

    def noting(trader, knowledge, gate, from_s, begin_plan=Trader.begin_plan):
        if knowledge.now_s < case.end_s:
            moments[-1].append((knowledge.now_s, gate))
        return begin_plan(trader, knowledge, gate, from_s)

    monkeypatch.setattr(Trader, "begin_plan", noting)
    within = f"submitted_s < {case.end_s} and period_start_s < {case.end_s}"
    fast, live = (moments.append([]) or run(case).bids.query(within) for run in (backtest, hil_backtest))

    assert moments[0] == moments[1] and len(moments[0]) >= 2
    assert fast[["gate", "period_start_s"]].to_numpy().tolist() == live[["gate", "period_start_s"]].to_numpy().tolist()
    assert fast["trade_mw"].to_numpy() == approx(live["trade_mw"].to_numpy())
    assert (fast["submitted_s"] > case.start_s).any(), "the sun that does not come is traded back"
