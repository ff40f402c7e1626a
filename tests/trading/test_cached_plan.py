"""What is kept from one gate to the next: a plan that stands, and caches that change no answer."""

from dataclasses import replace

import numpy as np
import pytest

from controller.knowledge import SLOT_S, History, WeatherRun
from controller.market.orders import Orders
from controller.plant.envelope import Conditions
from controller.series import Series
from controller.times import DAY_S, HOUR_S, QUARTER_S
from controller.trading.cached_plan import carried_on
from hil.backtest import backtest, planner_for
from hil.loop import hil_backtest
from hil.rigs.cases import make_case
from tests.support.envelopes import request_of

SETTINGS = {"market.calendar": "germany", "control.strategy": "revenue", "site.grid_charging": True}
CASE = make_case(SETTINGS | {"battery.power_mw": 2}, days=1, history_days=3, prices=True)
NIGHT_S, NOON_S = CASE.start_s + 20 * 60, CASE.start_s + 13 * HOUR_S


def request_at(time_s, soc_pct=50.0, case=CASE, **state):
    gate = case.calendar.gates(time_s, time_s + QUARTER_S)[0]
    now_s = gate.closes_s - 300
    state = {"committed_mw": dict.fromkeys(range(case.start_s, gate.first_s, QUARTER_S), 0.0)} | state
    return request_of(case.archive().as_of(now_s), gate, now_s, soc_pct, **state)


def one_round_later(time_s, soc_pct=50.0):
    """A plan, the next round's request from a plant that has kept to it, and the rule for that round."""
    planned = request_at(time_s, soc_pct)
    last, request = planner_for(CASE).plan(planned), request_at(time_s + QUARTER_S)
    soc_pct = 10 * np.interp(request.from_s, last.edges_s[1:], last.plan.energy_mwh)
    held_mw = dict(zip(range(last.edges_s[0], last.gate.end_s, QUARTER_S), last.plan.position_mw, strict=False))

    def carried(**changes):
        return carried_on(CASE.site, CASE.calendar, replace(request, **changes), planned, last)

    request = replace(request, soc_pct=soc_pct, committed_mw=held_mw)
    return last, request, carried


def with_sun(request, last, more_mw):
    """Its knowledge, if the last quarter-hour's sun was this far from the forecast."""
    history = request.knowledge.history
    slots = (int(request.from_s) // QUARTER_S * QUARTER_S - history.start_s) // SLOT_S
    pv_mw = np.full(slots, last.pv.mean_mw[0] + more_mw)
    return replace(request.knowledge, history=History(history.start_s, pv_mw, np.zeros(slots)))


def test_at_night_the_next_round_gets_the_bids_of_a_new_plan():
    _, request, carried = one_round_later(NIGHT_S)
    assert carried().gate == request.gate
    assert carried().bids == planner_for(CASE).plan(request).bids != []


@pytest.mark.parametrize(("more_sun_mw", "stands"), [(0, True), (-0.19, True), (-0.21, False), (0.21, False)])
def test_by_day_a_plan_stands_while_the_sun_keeps_near_its_forecast(more_sun_mw, stands):
    # A minute of the 10 MW plant is 0.167 MWh. In the 50 minutes to the end of the round's period, that is 0.2 MW.
    last, request, carried = one_round_later(NOON_S)
    assert (carried(knowledge=with_sun(request, last, more_sun_mw)) is not None) == stands


@pytest.mark.parametrize(
    ("more_mwh", "error_mwh", "stands"),
    [(0.16, 0, True), (-0.16, 0, True), (0.17, 0, False), (-0.17, 0, False), (0.3, -0.2, True), (-0.1, -0.1, False)],
)
def test_drift_ends_a_plan_even_where_the_battery_could_absorb_it(more_mwh, error_mwh, stands):
    _, request, carried = one_round_later(NIGHT_S)
    assert 20 < request.soc_pct < 80
    assert (carried(soc_pct=request.soc_pct + 10 * more_mwh, error_mwh=error_mwh) is not None) == stands


def test_any_news_ends_a_plan():
    last, request, carried = one_round_later(NIGHT_S)
    known, spot = request.knowledge, request.knowledge.market["day_ahead"]
    ahead = Series.of([CASE.start_s + 5 * HOUR_S], HOUR_S, [900.0])
    news = [
        {"soc_pct": None},
        {"conditions": Conditions(battery_share=0.5)},
        {"conditions": Conditions(charge_limit_mw=1.0)},
        {"conditions": Conditions(discharge_limit_mw=1.0)},
        {"conditions": Conditions(disturbance_mw=-0.3)},
        {"conditions": Conditions(Orders(idle=True))},
        {"committed_mw": request.committed_mw | {last.gate.first_s: 5.0}},
        {"committed_mw": {}},
        {"held_range_mw": {request.gate.first_s: (0.0, 1.0)}},
        {"knowledge": replace(known, weather=(WeatherRun(int(known.now_s)),))},
        {"knowledge": replace(known, market={"day_ahead": spot.updated(ahead)})},
        {"knowledge": replace(known, market={"day_ahead": spot, "intraday": ahead})},
        {"gate": request_at(NIGHT_S + 2 * HOUR_S).gate},
        {"gate": None},
    ]
    for change in news:
        assert carried(**change) is None, change


def test_a_used_planner_answers_as_a_fresh_one_after_each_input_changes():
    spot = CASE.market["day_ahead"]
    kinds = ("surplus", "shortfall", "auction/IDA1", "auction/IDA2", "auction/IDA3")
    wave = np.sin(np.arange(len(spot)))
    market = {kind: replace(spot, values=spot.values + size * wave) for size, kind in enumerate(kinds, 1)}
    case = replace(CASE, market={"day_ahead": spot, **market}).with_settings({"market.calendar": "belgium"})
    cases = [case]
    for kind, series in case.market.items():
        corrected = replace(series, values=series.values + 20 * wave)
        cases.append(replace(cases[-1], market={**cases[-1].market, kind: corrected}))
    for share in (1.0, 0.5):
        run = WeatherRun(case.start_s - DAY_S, power_mw=replace(case.pv_mw, values=share * case.pv_mw.values))
        cases.append(replace(cases[-1], weather=[run]))
    requests = [request_at(NOON_S, case=each) for each in cases]
    requests += [request_at(NOON_S + hours * HOUR_S, 30.0, cases[-1]) for hours in (0.25, 2, 12, -3)]

    def numbers(outlook):
        prices = outlook.prices
        parts = outlook.plan.position_mw, outlook.pv.mean_mw, prices.intraday_eur_mwh, prices.surplus_eur_mwh
        return np.concatenate([*parts, prices.shortfall_eur_mwh, *prices.auction_eur_mwh.values()]).tolist()

    used, before = planner_for(case), None
    for request in requests:
        answer = numbers(used.plan(request))
        assert answer == numbers(planner_for(case).plan(request)) != before
        before = answer


def test_standing_plans_trade_what_a_plan_at_every_round_does(monkeypatch):
    case = replace(CASE, end_s=CASE.start_s + 8 * HOUR_S)
    planner, plans = planner_for(case), []
    monkeypatch.setattr(planner, "plan", lambda request, plan=planner.plan: plans.append(request) or plan(request))
    sparing = backtest(case, planner)
    monkeypatch.setattr("controller.trading.trader.carried_on", lambda *_: None)
    eager = backtest(case)
    assert len(plans) < 24  # of 32 rounds and three auctions
    assert sparing.steps["battery_mw"].abs().max() == 2
    assert sparing.steps["committed_mw"].to_numpy() == pytest.approx(eager.steps["committed_mw"].to_numpy(), abs=0.11)


def test_the_daemon_lets_a_plan_stand_as_the_backtest_does(monkeypatch):
    quick = {"control.follow_s": 60, "control.revert_s": 180, "control.forecast": "persistence"}
    case, carried = replace(CASE.with_settings(quick), end_s=CASE.start_s + 2 * HOUR_S), []

    def noting(*arguments):
        carried.append(carried_on(*arguments))
        return carried[-1]

    monkeypatch.setattr("controller.trading.trader.carried_on", noting)
    live = hil_backtest(case)
    assert any(carried)
    fast = backtest(case)
    assert live.notes["planner_fallbacks"] == 0
    assert live.steps["committed_mw"].to_numpy() == pytest.approx(fast.steps["committed_mw"].to_numpy(), abs=0.11)
