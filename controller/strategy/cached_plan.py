"""Bids from the plan in use, for the continuous rounds at which a new plan would have nothing new to go on.

At night the battery does as it is told, and prices come a few times a day. A strategy may then let its plan stand for
a while, with `stands_until_s(problem)`. Any news ends that, and so does a plant that leaves the plan's path.
"""

from dataclasses import replace
from math import nan

import numpy as np

from controller.config import Site
from controller.market.calendar import Calendar
from controller.plant.envelope import envelope_at
from controller.strategy.bidding import make_bids
from controller.strategy.outlook import Outlook, Premises
from controller.strategy.problem import Request
from controller.times import HOUR_S


def premises(calendar: Calendar, request: Request, from_s: int, until_s: int, horizon_s: int) -> Premises:
    """Notes what a plan took for granted, for the periods that it lets stand and those after them."""
    knowledge, conditions = request.knowledge, request.conditions
    ahead = {kind: series.between(from_s, horizon_s) for kind, series in knowledge.market.items()}
    taken = (
        {kind: (prices.start_s.tobytes(), prices.values.tobytes()) for kind, prices in ahead.items() if len(prices)},
        knowledge.weather[-1].issued_s if knowledge.weather else None,
        replace(conditions, disturbance_mw=round(conditions.disturbance_mw / calendar.tick_mw)),
    )
    return Premises(from_s, until_s, taken)


def carried_on(site: Site, calendar: Calendar, request: Request, last: Outlook | None) -> Outlook | None:
    """The last outlook with this gate's bids, or None if the gate needs a plan of its own."""
    gate = request.gate
    if not (gate and gate.kind == "continuous" and last and (stands := last.premises)):
        return None
    if not stands.from_s <= gate.first_s < gate.end_s <= stands.until_s:
        return None
    starts_s = np.arange(gate.first_s, gate.end_s, calendar.period_s)
    if any(start_s in request.held_range_mw for start_s in starts_s.tolist()):
        return None
    if premises(calendar, request, stands.from_s, stands.until_s, int(last.edges_s[-1])) != stands:
        return None
    # A new plan could not trade a smaller difference than this either.
    if not abs(_drift_mwh(site, request, last, gate.first_s)) <= calendar.tick_mw / 2 * calendar.period_s / HOUR_S:
        return None
    wanted_mw = last.plan.position_mw[last.edges_s.searchsorted(starts_s)]
    return replace(last, gate=gate, bids=make_bids(site, calendar, request, gate, starts_s, wanted_mw))


def _drift_mwh(site: Site, request: Request, last: Outlook, until_s: int) -> float:
    """How much more than planned the battery will hold by then, losses aside. NaN if that cannot be told."""
    now_s, edges_s, plan = request.from_s, last.edges_s, last.plan
    if request.soc_pct is None or now_s < edges_s[1]:
        return nan
    stored_mwh = envelope_at(site, request.conditions, now_s).battery.stored_mwh(request.soc_pct)
    drift_mwh = stored_mwh - float(np.interp(now_s, edges_s[1:], plan.energy_mwh)) + request.error_mwh
    for row in range(int(edges_s.searchsorted(now_s, "right")) - 1, int(edges_s.searchsorted(until_s))):
        start_s, end_s = edges_s[row : row + 2].tolist()
        unplanned_mw = request.committed_mw.get(start_s, nan) - float(plan.position_mw[row])
        drift_mwh -= unplanned_mw * (end_s - max(start_s, now_s)) / HOUR_S
    return drift_mwh
