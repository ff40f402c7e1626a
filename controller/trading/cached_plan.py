"""When a continuous round is worth a plan of its own, and the bids of the plan in use where it is not.

A strategy may let its plan stand for a while, with `stands_until_s(problem)`. News ends that at once. Drift does not
while the battery can absorb it: trading it back costs the spread, and can as well be left to the next plan.
"""

from dataclasses import replace
from math import inf, isnan

import numpy as np

from controller.config import Site
from controller.knowledge import History
from controller.market.calendar import Calendar, Gate
from controller.market.reserves.offers import held_table_mw
from controller.plant.battery import clip
from controller.plant.envelope import envelope_ahead
from controller.plant.headroom import headroom_for, narrowed_ahead
from controller.strategy.bidding import make_bids
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import HOUR_S

_NOTICE_S = 1800  # a plan that comes only when the battery is at its limit has no choice of period left


def carried_on(site: Site, calendar: Calendar, request: Request, planned: Request, last: Outlook) -> Outlook | None:
    """The outlook that answered `planned`, with this gate's bids. None: the gate needs a plan of its own."""
    gate = request.gate
    if not (gate and gate.kind == "continuous" and last.gate):
        return None
    if not last.gate.end_s <= gate.first_s < gate.end_s <= last.stands_until_s:
        return None
    starts_s, ahead_s = np.arange(gate.first_s, gate.end_s, calendar.period_s), (gate.first_s, int(last.edges_s[-1]))
    if any(start_s in request.held_range_mw for start_s in starts_s.tolist()):
        return None
    if _premises(calendar, request, *ahead_s) != _premises(calendar, planned, *ahead_s):
        return None
    if _imbalance_mwh(site, request, gate, last) > calendar.tick_mw * calendar.period_s / HOUR_S:  # the least trade
        return None
    wanted_mw = last.plan.position_mw[last.edges_s.searchsorted(starts_s)]
    return replace(last, gate=gate, bids=make_bids(site, calendar, request, gate, starts_s, wanted_mw))


def _premises(calendar: Calendar, request: Request, from_s: int, until_s: int) -> tuple[object, ...]:
    """What a plan takes for granted of these periods."""
    knowledge, conditions = request.knowledge, request.conditions
    ahead = {kind: series.between(from_s, until_s) for kind, series in knowledge.market.items()}
    return (
        {kind: (prices.start_s.tobytes(), prices.values.tobytes()) for kind, prices in ahead.items() if len(prices)},
        knowledge.weather[-1].issued_s if knowledge.weather else None,
        replace(conditions, disturbance_mw=round(conditions.disturbance_mw / calendar.tick_mw)),
    )


def _imbalance_mwh(site: Site, request: Request, gate: Gate, last: Outlook) -> float:
    """What the battery could not make up if the plan stood, and the sun stayed as far from its forecast as now."""
    now_s, edges_s, plan = request.from_s, last.edges_s, last.plan
    if request.soc_pct is None or now_s < edges_s[1]:
        return inf
    first, end = edges_s[:-1].searchsorted([now_s + 1, gate.end_s + _NOTICE_S]).tolist()
    ahead = envelope_ahead(site, request.conditions, starts_s := edges_s[first - 1 : end])
    if request.reserves:
        ahead = narrowed_ahead(ahead, headroom_for(site, held_table_mw(request.reserves, starts_s)))
    envelopes = ahead.periods
    energy_mwh, imbalance_mwh = envelopes[0].battery.stored_mwh(request.soc_pct) + request.error_mwh, 0.0
    more_sun_mw = _forecast_error_mw(request.knowledge.history, last)
    for row, envelope in enumerate(envelopes, first - 1):
        (start_s, end_s), (before_mwh, after_mwh) = edges_s[row : row + 2].tolist(), plan.energy_mwh[row - 1 : row + 1]
        wanted_mw = envelope.battery.power_for_mw(before_mwh - after_mwh, (end_s - start_s) / HOUR_S) - more_sun_mw
        if start_s < gate.first_s:  # it was traded, but perhaps not as planned
            wanted_mw += request.committed_mw.get(start_s, inf) - plan.position_mw[row]
        hours = (end_s - max(start_s, now_s)) / HOUR_S
        given_mw = clip(wanted_mw, *envelope.battery_range_mw(energy_mwh, hours))
        energy_mwh -= envelope.battery.drawn_mwh(given_mw, hours)
        imbalance_mwh += abs(wanted_mw - given_mw) * hours
    return inf if isnan(imbalance_mwh) else imbalance_mwh


def _forecast_error_mw(history: History, last: Outlook) -> float:
    """In the latest slot, and 0 if that was not measured."""
    slot = int(last.pv.edges_s.searchsorted(history.end_s)) - 1
    if slot < 0 or not len(history.pv_mw):
        return 0.0
    return float(np.nan_to_num(history.pv_mw[-1] + np.nan_to_num(history.wind_mw[-1]) - last.pv.mean_mw[slot]))
