"""When a continuous round is worth a plan of its own, and the bids of the plan in use where it is not.

A strategy may let its plan stand for a while, with `stands_until_s(problem)`. News ends that at once, and so does
drift, even where the battery could absorb it: the plan chose when to fill and to empty it, and those hours pass.
"""

from dataclasses import replace
from math import inf, isnan

import numpy as np

from controller.config import Site
from controller.knowledge import History
from controller.market.calendar import Calendar, Gate
from controller.plant.battery import Battery
from controller.series import EMPTY
from controller.strategy.bidding import make_bids
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import HOUR_S

_DRIFT_S = 60  # at the plant's rating. A finer threshold makes many more plans, for little gain


def carried_on(site: Site, calendar: Calendar, request: Request, planned: Request, last: Outlook) -> Outlook | None:
    """The outlook that answered `planned`, with this gate's bids. None: the gate needs a plan of its own."""
    gate = request.gate
    if not (gate and gate.kind == "continuous" and last.gate):
        return None
    if not last.gate.end_s <= gate.first_s < gate.end_s <= last.stands_until_s:
        return None
    starts_s = np.arange(gate.first_s, gate.end_s, calendar.period_s)
    if any(start_s in request.held_range_mw for start_s in starts_s.tolist()):
        return None
    least_trade_mwh = calendar.tick_mw * calendar.period_s / HOUR_S
    if _drift_mwh(site, request, gate, last) > max(site.rating_mw * _DRIFT_S / HOUR_S, least_trade_mwh):
        return None
    if _has_new_prices(request, planned, gate.first_s, int(last.edges_s[-1])):
        return None
    if _premises(calendar, request) != _premises(calendar, planned):
        return None
    wanted_mw = last.plan.position_mw[last.edges_s.searchsorted(starts_s)]
    return replace(last, gate=gate, bids=make_bids(site, calendar, request, gate, starts_s, wanted_mw))


def _has_new_prices(request: Request, planned: Request, from_s: int, until_s: int) -> bool:
    now, then = request.knowledge.market, planned.knowledge.market
    pairs = ((now.get(kind, EMPTY), then.get(kind, EMPTY)) for kind in {*now, *then})
    return any(
        new is not old and not new.between(from_s, until_s).same_as(old.between(from_s, until_s)) for new, old in pairs
    )


def _premises(calendar: Calendar, request: Request) -> tuple[object, ...]:
    """What a plan takes for granted, beside the prices."""
    weather, conditions = request.knowledge.weather, request.conditions
    return (
        weather[-1].issued_s if weather else None,
        replace(conditions, disturbance_mw=round(conditions.disturbance_mw / calendar.tick_mw)),
    )


def _drift_mwh(site: Site, request: Request, gate: Gate, last: Outlook) -> float:
    """How far from the plan the stored energy would be after this gate's periods, if the battery had no limits.

    The sun is taken to stay as far from its forecast as it is now.
    """
    now_s, edges_s, plan = request.from_s, last.edges_s, last.plan
    if request.soc_pct is None or now_s < edges_s[1]:
        return inf
    stored_mwh = Battery.of(site.battery, request.conditions.battery_share).stored_mwh(request.soc_pct)
    drift_mwh = stored_mwh + request.error_mwh - float(np.interp(now_s, edges_s[1:], plan.energy_mwh))
    drift_mwh += _forecast_error_mw(request.knowledge.history, last) * (gate.end_s - now_s) / HOUR_S
    first, end = edges_s.searchsorted([now_s + 1, gate.first_s]).tolist()
    for row in range(first - 1, end):  # these were traded, but perhaps not as planned
        start_s, end_s = edges_s[row : row + 2].tolist()
        unsold_mw = plan.position_mw[row] - request.committed_mw.get(start_s, inf)
        drift_mwh += unsold_mw * (end_s - max(start_s, now_s)) / HOUR_S
    return inf if isnan(drift_mwh) else abs(drift_mwh)


def _forecast_error_mw(history: History, last: Outlook) -> float:
    """In the latest slot, and 0 if that was not measured."""
    slot = int(last.pv.edges_s.searchsorted(history.end_s)) - 1
    if slot < 0 or not len(history.pv_mw) or isnan(pv_mw := history.pv_mw[-1]):
        return 0.0
    wind_mw = 0.0 if isnan(history.wind_mw[-1]) else history.wind_mw[-1]
    return float(pv_mw + wind_mw - last.pv.mean_mw[slot])
