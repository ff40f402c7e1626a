"""What to tell an operator about bids that the market has not answered."""

from collections import defaultdict
from functools import lru_cache
from math import inf

from controller.market.calendar import Calendar, GateKind
from controller.market.gate_ids import gate_with_id
from controller.times import HOUR_S, QUARTER_S, iso
from controller.trading.trader import Trader

WARNING_S = 900  # before its period, an unconfirmed bid raises an alarm
_RESULT_WITHIN_S: dict[GateKind, int] = {"day-ahead": 2 * HOUR_S, "auction": HOUR_S, "continuous": QUARTER_S}


def overdue_warning(trader: Trader, now_s: float) -> str | None:
    core, awaited_s = trader.core, defaultdict[str, list[int]](list)
    for start_s, trade in trader.book.awaited():
        if start_s + core.calendar.period_s > now_s:
            awaited_s[trade.gate].append(start_s)
    lead_s = core.site.market.bid_lead_s
    overdue = sorted(gate for gate in awaited_s if now_s >= min(_due_s(core.calendar, gate, lead_s), *awaited_s[gate]))
    if not overdue:
        return None
    starts_s = awaited_s[overdue[0]]
    periods = f"{len(starts_s)} periods from {iso(min(starts_s))}" if len(starts_s) > 1 else iso(starts_s[0])
    others = f", nor for {len(overdue) - 1} later" if len(overdue) > 1 else ""
    return f"no result has come for the gate {overdue[0]} ({periods}){others}; pending bids are not traded again"


def unconfirmed_warning(trader: Trader, now_s: float) -> str | None:
    calendar = trader.core.calendar
    near = [
        (start_s, trade.sold_mw - trade.bought_mw)
        for start_s, trade in trader.book.awaited()
        if now_s - calendar.period_s < start_s <= now_s + WARNING_S
        and trade.has_volume
        and not trade.counts
        and now_s >= (_closes_s(calendar, trade.gate) + start_s) / 2  # the market has had time to answer
    ]
    if not near:
        return None
    first_s = min(near)[0]
    trade_mw = round(sum(mw for start_s, mw in near if start_s == first_s), 6)
    bid = f"{'purchase' if trade_mw < 0 else 'sale'} of {abs(trade_mw):g} MW for {iso(first_s)}"
    return f"no schedule has confirmed the {bid}, so the plant does not follow it"


@lru_cache(maxsize=256)
def _closes_s(calendar: Calendar, gate_id: str) -> float:
    gate = gate_with_id(calendar, gate_id)
    return gate.closes_s if gate else -inf


@lru_cache(maxsize=256)
def _due_s(calendar: Calendar, gate_id: str, lead_s: int) -> float:
    """Once the market has had its time, or sooner if a gate for the same periods must be planned without it."""
    if (gate := gate_with_id(calendar, gate_id)) is None:
        return inf  # the calendar has been changed since
    due_s = gate.closes_s + _RESULT_WITHIN_S[gate.kind]
    for later in calendar.gates(gate.closes_s, due_s + lead_s):
        if later.first_s < gate.end_s and gate.first_s < later.end_s:
            return later.closes_s - lead_s
    return due_s
