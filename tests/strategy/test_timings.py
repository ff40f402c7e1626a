"""Exclusive groups: the timings that `revenue` offers, and what becomes of them in a backtest."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import linprog

from controller.knowledge import Archive
from controller.market.calendar import load_calendar
from controller.market.groups import groups_of
from controller.market.orders import Limit, Orders, Outage
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from controller.series import Series
from controller.strategy.planner import Planner
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.market.faults import ResultFault
from hil.rigs.cases import make_case, make_site
from tests.support.auctions import auction_case
from tests.support.envelopes import request_of
from tests.support.planning import GATE_S, MIDNIGHT_S, GivenPrices, GivenPv

GROUPS = {
    "control.strategy": "revenue",
    "market.calendar": "day-ahead",
    "market.exclusive_groups": 4,
    "battery.wear_eur_mwh": 1,
}
ALONE = {"site.grid_charging": True, "battery.charge_efficiency": 1.0, "battery.discharge_efficiency": 1.0}
NO_PV = {"pv.rated_mw": 0, "battery.power_mw": 5}
EXPECTED = {3: 10.0, 19: 90.0}  # and 50 in the other hours


def outlook_for(settings, past_eur_mwh, pv_mw=None, expected=EXPECTED, **state):
    """At the day-ahead gate, with an empty battery. The past prices are hourly, up to midnight."""
    site = make_site(GROUPS | settings)
    calendar, now_s = load_calendar(site.market.calendar), GATE_S - 300
    past = Series.of(MIDNIGHT_S - HOUR_S * np.arange(len(past_eur_mwh), 0, -1), HOUR_S, past_eur_mwh)
    knowledge = replace(Archive().as_of(now_s), market={"day_ahead": past})
    gate = next(gate for gate in calendar.gates(GATE_S - 1, GATE_S) if gate.kind == "day-ahead")
    held_mw = dict.fromkeys(range(GATE_S - HOUR_S, MIDNIGHT_S, calendar.period_s), 0.0)
    request = request_of(knowledge, gate, now_s, 0.0, committed_mw=held_mw, **state)
    prices = GivenPrices(expected, 50.0, surplus=-500, shortfall=500)  # so that the plan itself has no imbalance
    outlook = Planner(site, calendar, "daqp", GivenPv(pv_mw or {}), prices).plan(request)
    assert not outlook.failures
    return site, outlook


def days(*peaks):
    return [each.get(hour, 50.0) for each in peaks for hour in range(24)]


def by_hour(bids):
    return {(bid.period_start_s - MIDNIGHT_S) // HOUR_S: bid.trade_mw for bid in bids if bid.trade_mw}


def offered(outlook):
    return [[by_hour(block) for block in group.blocks.values()] for group in groups_of(outlook.bids)]


def test_each_leg_is_offered_as_planned_and_as_it_would_have_been_best_on_other_days():
    _, outlook = outlook_for(ALONE, days({2: 0, 20: 99}))
    assert offered(outlook) == [[{3: -10}, {2: -10}], [{19: 10}, {20: 10}]]
    assert {(bid.trade_mw, bid.limit_price_eur_mwh) for bid in outlook.bids if bid.trade_mw} == {(-10, 1000), (10, -50)}


def test_the_leg_whose_timing_is_worth_most_gets_the_only_group():
    _, outlook = outlook_for(ALONE | {"market.exclusive_groups": 1}, days({2: 40, 20: 200}))
    assert offered(outlook) == [[{19: 10}, {20: 10}]]
    assert by_hour(bid for bid in outlook.bids if not bid.group) == {3: -10}


def test_where_the_sun_charges_the_battery_the_blocks_sell_the_rest():
    settings = ALONE | {"site.grid_charging": False, "battery.capacity_mwh": 4}
    _, outlook = outlook_for(settings, days({12: 5, 19: 90}), {11: 6, 12: 6}, {11: 10, 12: 20, 19: 90})
    assert offered(outlook) == [[{12: 4}, {11: 4}]]
    assert by_hour(bid for bid in outlook.bids if not bid.group) == {11: 2, 12: 2, 19: 4}


def test_a_timing_that_pays_an_import_fee_bids_that_much_less():
    settings = ALONE | {"market.import_fee_eur_mwh": 7}
    _, outlook = outlook_for(settings, days({2: 0, 19: 90}), {11: 10}, {11: 10, 19: 90})
    assert [(by_hour([bid]), bid.limit_price_eur_mwh) for bid in outlook.bids if bid.group] == [
        ({2: -10}, 993),
        ({11: -10}, 1000),
    ]


@pytest.mark.parametrize("settings", [{"market.exclusive_groups": 0}, {"market.max_gate_volume_mwh": 15}])
def test_no_group_is_offered_unless_it_is_asked_for_and_fits_the_gates_volume(settings):
    _, outlook = outlook_for(ALONE | settings, days({2: 0, 20: 99}))
    assert not offered(outlook) and list(by_hour(outlook.bids)) == [3, 19]


def has_path(positions_mw, period_min, ramp_mw_per_min, least_mw, most_mw):
    """A line through a point each five minutes, with these means to within a tick."""
    per_period = period_min // 5
    points = np.eye(len(positions_mw) * per_period + 1)
    means = ((points[1:] + points[:-1]) / 2).reshape(len(positions_mw), per_period, -1).mean(axis=1)
    changes = np.diff(points, axis=0)
    most = [*(positions_mw + 0.1), *(0.1 - positions_mw), *[5 * ramp_mw_per_min] * (2 * len(changes))]
    rules = np.vstack([means, -means, changes, -changes])
    return linprog(np.zeros(len(points)), rules, most, bounds=(least_mw, most_mw)).success


@pytest.mark.parametrize("seed", range(40))
def test_whichever_blocks_win_the_plant_can_deliver(seed):
    draw = np.random.default_rng(seed)
    has_pv, power_mw, import_mw = seed % 3 > 0, draw.choice([3.0, 10.0]), draw.choice([4.0, 10.0])
    settings = {
        "market.calendar": str(draw.choice(["day-ahead", "mibel-2025", "france-2018"])),
        "market.bid_steps": int(draw.choice([1, 4])),
        "site.grid_charging": seed % 3 < 2,
        "site.export_limit_mw": (export_mw := draw.choice([6.0, 10.0])),
        "site.import_limit_mw": import_mw if seed % 3 < 2 else None,
        "site.own_use_mw": (own_mw := draw.choice([0.0, 0.2])),
        "site.loss_pct": 100 * (loss := draw.choice([0.0, 0.02])),
        "site.ramp_mw_per_min": (ramp := [None, None, 0.1, 0.5][seed % 4]),
        "battery.power_mw": power_mw,
        "battery.capacity_mwh": (capacity_mwh := draw.choice([7.0, 20.0])),
    }
    shape = 60 + 40 * np.cos(np.arange(24) * np.pi / 6 - 4) + draw.normal(0, 5, 24)
    pv_mw = {hour: has_pv * 9 * np.sin((hour - 6) * np.pi / 12) ** 2 for hour in range(7, 18)}
    out_s = MIDNIGHT_S + int(draw.integers(1, 21)) * HOUR_S
    outage = Outage("o1", "battery", out_s, out_s + 3 * HOUR_S, draw.choice([0, 50, 100]))
    orders = Orders(
        limits=(limit := Limit("grid", 2.0, MIDNIGHT_S + int(draw.integers(0, 10)) * HOUR_S),), outages=(outage,)
    )
    past = np.tile(shape, 20) + draw.normal(0, 25, 480)
    site, outlook = outlook_for(settings, past, pv_mw, dict(enumerate(shape)), orders=orders)

    groups, period_s = groups_of(outlook.bids), int(np.diff(outlook.edges_s)[0])
    assert groups or ramp == 0.1  # so slow a ramp may leave one way only
    assert len(groups) <= 4 and all(2 <= len(group.blocks) <= 24 for group in groups)
    assert all(len({bid.trade_mw > 0 for each in group.blocks.values() for bid in each}) == 1 for group in groups)
    starts_s, hours = range(MIDNIGHT_S, MIDNIGHT_S + DAY_S, period_s), period_s / HOUR_S
    expected = {start_s: shape[(start_s - MIDNIGHT_S) // HOUR_S] for start_s in starts_s}
    plain = [
        b for b in outlook.bids if not b.group and b.trade_mw * (expected[b.period_start_s] - b.limit_price_eur_mwh) > 0
    ]
    battery, opening_mwh = site.battery, outlook.plan.energy_mwh[outlook.edges_s.searchsorted(MIDNIGHT_S) - 1]
    for trial in range(12):
        sold_mw = Counter()
        for bid in plain + [bid for group in groups for bid in group.blocks[draw.choice(list(group.blocks))]]:
            sold_mw[bid.period_start_s] += bid.trade_mw
        positions_mw = np.array([sold_mw[start_s] for start_s in starts_s])
        assert positions_mw == approx(positions_mw.round(1))
        shares = [outage.available_pct / 100 if outage.touches(start_s) else 1.0 for start_s in starts_s]
        most_mwh = least_mwh = opening_mwh  # that can be stored: PV may be curtailed
        for start_s, position_mw, share in zip(starts_s, positions_mw, shares, strict=True):
            if start_s <= out_s:
                absent_mwh = np.array([least_mwh, most_mwh])
            assert -import_mw - 1e-6 <= position_mw <= (2.0 if start_s < limit.until_s else export_mw) + 1e-6
            given_mw = (position_mw + own_mw) / (1 - loss if position_mw + own_mw > 0 else 1 + loss)
            sun_mw, most_mw = pv_mw.get((start_s - MIDNIGHT_S) // HOUR_S, 0.0), share * power_mw
            slack_mw = 1e-6 if share else 0.051  # with no battery, the tick alone rounds the position
            assert -most_mw * site.site.grid_charging - slack_mw <= given_mw <= sun_mw + most_mw + slack_mw
            most_mwh, least_mwh = (
                mwh - hours * (mw / battery.discharge_efficiency if mw > 0 else mw * battery.charge_efficiency)
                for mwh, mw in ((most_mwh, max(given_mw - sun_mw, -most_mw)), (least_mwh, min(given_mw, most_mw)))
            )
            floor_mwh, ceiling_mwh = (1 - share) * absent_mwh + [0, share * capacity_mwh]
            assert most_mwh > floor_mwh - 0.11 * hours and least_mwh < ceiling_mwh + 0.11 * hours  # a tick
            most_mwh, least_mwh = min(most_mwh, ceiling_mwh), max(least_mwh, floor_mwh)
        if ramp and trial < 2:
            product_min = 15 if site.market.calendar == "mibel-2025" else 60
            means_mw = positions_mw.reshape(24 * 60 // product_min, -1).mean(axis=1)
            assert has_path(means_mw, product_min, ramp, -import_mw * site.site.grid_charging - own_mw, export_mw)


def battery_case(settings=None, days=3):
    case = make_case(GROUPS | ALONE | NO_PV | (settings or {}), days, prices=True)
    spot = case.market["day_ahead"]
    noisy = replace(spot, values=(spot.values + np.random.default_rng(1).normal(0, 15, len(spot))).round(2))
    return replace(case, market={"day_ahead": noisy})


def test_the_auctions_choice_earns_more_and_is_delivered_and_reported(tmp_path):
    plain = summarise(backtest(battery_case({"market.exclusive_groups": 0})))
    summary = write_run(backtest(battery_case()), tmp_path)
    assert summary["net_eur"] > 1.02 * plain["net_eur"] and summary["imbalance_mwh"] < 0.001
    assert summary["money_by_gate"][0]["refused_mwh"] == 0
    bids = pd.read_csv(tmp_path / "bids.csv")
    won = bids[bids.accepted_mw != 0].groupby("group").block.nunique()
    assert (won == 1).all() and len(won) == bids.group.nunique() and bids.id.is_unique
    assert f"Groups offered: {len(won)}. Refused: 0." in (tmp_path / "report.html").read_text()


def test_tomorrows_prices_change_which_block_wins_and_none_that_is_offered():
    case = battery_case(days=2)
    spot, tomorrow_s = case.market["day_ahead"], case.start_s + DAY_S
    changed = replace(spot, values=np.where(spot.start_s >= tomorrow_s, np.roll(spot.values, 2), spot.values))
    runs = backtest(case), backtest(replace(case, market={"day_ahead": changed}))
    one, two = (run.bids[run.bids.submitted_s < tomorrow_s] for run in runs)
    assert one.group[one.period_start_s >= tomorrow_s].any() and not one.accepted_mw.equals(two.accepted_mw)
    pd.testing.assert_frame_equal(*(bids.drop(columns=["accepted_mw", "price_eur_mwh"]) for bids in (one, two)))


@pytest.mark.parametrize("fault", [{"kind": "refused"}, {"kind": "late", "gate": "day-ahead"}])
def test_later_auctions_repair_a_refused_group_and_wait_for_a_late_result(fault):
    case = auction_case(GROUPS | ALONE | NO_PV | {"market.calendar": "belgium"})
    run = backtest(case, faults=[ResultFault(**fault)])
    first = run.bids[run.bids.group == 1]
    assert len(first) and first.accepted_mw.any() == (fault["kind"] == "late")
    assert run.bids[run.bids.gate == "IDA1"].period_start_s.isin(first.period_start_s).any() == (
        fault["kind"] == "refused"
    )
    assert summarise(run)["imbalance_mwh"] < 0.1
