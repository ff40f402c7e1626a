"""Whole runs against a market that answers back."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from controller.market.bids import Bid
from controller.market.calendar import Continuous
from controller.runs.summary import summarise
from controller.times import DAY_S, from_iso
from hil.backtest import backtest, planner_for
from hil.market.faults import ResultFault
from hil.sizing.runs import Bench, fingerprint
from tests.support.auctions import auction_case

REVENUE = {"control.strategy": "revenue", "market.bid_steps": 3, "site.grid_charging": True, "control.step_s": 900}
ASKED = [name for name in Bid._fields if name not in ("accepted_mw", "price_eur_mwh")]
JUNE_11_S = from_iso("2025-06-10T22:00:00Z")


def watched(case):
    """The run, and the positions that the planner was told at each time."""
    planner, told = planner_for(case), []
    plan = planner.plan
    planner.plan = lambda request: told.append((request.knowledge.now_s, request.committed_mw)) or plan(request)
    return backtest(case, planner), told


@cache
def plain_run():
    """Continuous gates follow each auction within minutes, so news that came early would show in their bids."""
    case = auction_case({**REVENUE, "market.min_sell_price_eur_mwh": 0}, days=2)
    hourly_rounds = Continuous(closes_before_min=40, round_min=60)
    case = replace(case, calendar=case.calendar.model_copy(update={"continuous": hourly_rounds}))
    case = replace(case, start_s=JUNE_11_S - 14 * 3600, end_s=JUNE_11_S + 18 * 3600)
    return case, *watched(case)


@pytest.mark.parametrize(
    ("kind", "published"),
    [  # the prices for 11 June: day-ahead at 14:00 in Brussels, the others half an hour after 15:00, 22:00 and 10:00
        ("day_ahead", "2025-06-10T12:00:00Z"),
        ("auction/IDA1", "2025-06-10T13:30:00Z"),
        ("auction/IDA2", "2025-06-10T20:30:00Z"),
        ("auction/IDA3", "2025-06-11T08:30:00Z"),
    ],
)
def test_an_auctions_prices_change_no_bid_before_they_are_published(kind, published):
    (case, one, told_one), published_s = plain_run(), from_iso(published)
    series = case.market[kind]
    changed = replace(series, values=np.where(series.start_s >= JUNE_11_S, -series.values, series.values))
    other = replace(case, market={**case.market, kind: changed})
    two, told_two = watched(other)

    before = [each.bids[each.bids.submitted_s < published_s][ASKED] for each in (one, two)]
    pd.testing.assert_frame_equal(*before, check_exact=True)
    assert [each for each in told_one if each[0] < published_s] == [each for each in told_two if each[0] < published_s]
    assert not one.bids[ASKED].equals(two.bids[ASKED])
    archive = other.archive()
    known = [
        archive.as_of(now_s).market[kind].between(JUNE_11_S, JUNE_11_S + DAY_S)
        for now_s in (published_s - 1, published_s)
    ]
    assert [bool(len(each)) for each in known] == [False, True]
    assert fingerprint(Bench(), case) != fingerprint(Bench(), other)


def committed_and_accepted_mw(run):
    starts_s = run.steps.time_s // 900 * 900
    accepted_mw = run.bids.groupby("period_start_s").accepted_mw.sum().reindex(starts_s, fill_value=0)
    return run.steps.committed_mw.to_numpy(), accepted_mw.to_numpy()


@pytest.mark.parametrize("commitment", ["bids", "schedule"])
def test_a_late_result_does_not_sell_the_day_again(commitment):
    case = auction_case({"market.commitment": commitment, "control.step_s": 900})
    late = backtest(case, faults=[ResultFault(kind="late", value=9 * 3600)])
    assert np.allclose(*committed_and_accepted_mw(late))
    assert late.steps.committed_mw.sum() == pytest.approx(backtest(case).steps.committed_mw.sum(), rel=0.25)
    assert late.steps.committed_mw.max() > 1


def test_the_plant_is_settled_on_what_was_accepted_even_if_it_was_never_told():
    case = auction_case({"control.step_s": 900, "control.forecast": "hindsight"})
    cut = ResultFault(kind="cut", gate="day-ahead")
    told, untold = (backtest(case, faults=faults) for faults in ([cut], [cut, ResultFault(kind="lost")]))
    assert np.allclose(*committed_and_accepted_mw(untold))
    assert summarise(told)["imbalance_mwh"] < 1
    assert summarise(untold)["imbalance_mwh"] == pytest.approx(summarise(untold)["delivered_mwh"] / 2, rel=0.1)


def test_a_cancelled_auction_trades_nothing():
    case = auction_case(REVENUE)
    held = case.market["auction/IDA1"]
    run = backtest(replace(case, market={**case.market, "auction/IDA1": held[held.end_s <= case.start_s]}))
    summary, bids = summarise(run), run.bids[run.bids.gate == "IDA1"]
    assert (bids.trade_mw.any(), bids.accepted_mw.any(), summary["cancelled_auctions"]) == (True, False, 1)
    assert np.allclose(*committed_and_accepted_mw(run))


@pytest.mark.parametrize("strategy", ["firming", "revenue", "cardo-miota", "martinez-rico", "carriere-s1"])
def test_an_hourly_auction_accepts_each_strategys_hours(strategy):
    case = auction_case({"control.strategy": strategy, "control.step_s": 900})
    bids = backtest(replace(case, end_s=case.start_s + 900)).bids.query("gate == 'day-ahead'")
    hours = bids.groupby(bids.period_start_s // 3600).accepted_mw
    assert (bids.accepted_mw == bids.trade_mw).all()
    assert (hours.nunique().max(), hours.max().max() > 1) == (1, True)
