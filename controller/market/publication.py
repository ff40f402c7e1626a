"""When prices and the system operator's forecasts are taken to be public, for history that does not say."""

from datetime import timedelta

import numpy as np

from controller.knowledge import MarketKind, auction_kind
from controller.market.calendar import Calendar, Gate
from controller.market.reserves.offers import price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.series import Ints, Series
from controller.times import DAY_S, HOUR_S, wall_time_s

_AFTER_GATE_S = 1800
_FORECASTS = ("wind", "demand", "solar")


def published_s(calendar: Calendar, kind: MarketKind, series: Series) -> Ints:
    """When each value became public. The series must not be empty."""
    for name in calendar.intraday_names:
        if kind == auction_kind(name):
            return _closes_s(calendar, name, series.start_s) + _AFTER_GATE_S
    if kind == "intraday":
        return series.end_s + HOUR_S
    if kind not in ("day_ahead", *_FORECASTS, *map(price_kind, PRODUCTS)):  # reserves clear hours earlier
        return series.end_s + calendar.published.imbalance_after_h * HOUR_S
    clock = calendar.published.forecasts_at if kind in _FORECASTS else calendar.published.day_ahead_at
    first, last = calendar.day_of(series.start_s[0]), calendar.day_of(series.start_s[-1])
    days = [first + timedelta(count) for count in range((last - first).days + 1)]
    starts_s = np.array([calendar.day_span_s(day)[0] for day in days])
    times_s = np.array([wall_time_s(day - timedelta(1), clock, calendar.zone) for day in days])
    return times_s[starts_s.searchsorted(series.start_s, "right") - 1]


def result_s(calendar: Calendar, gate: Gate) -> int:
    """When a bidder learns what a gate accepted. That betrays an auction's prices, so it waits for them if it can."""
    if gate.kind == "continuous":
        return gate.closes_s
    if gate.kind == "auction":
        return min(gate.closes_s + _AFTER_GATE_S, gate.first_s)
    eve = calendar.day_of(gate.first_s) - timedelta(1)
    return max(gate.closes_s, wall_time_s(eve, calendar.published.day_ahead_at, calendar.zone))


def _closes_s(calendar: Calendar, name: str, starts_s: Ints) -> Ints:
    """For each period, when the last gate of this name that trades it closes. If none does, the next such gate."""
    around = calendar.gates(starts_s[0] - 3 * DAY_S, starts_s[-1] + 2 * DAY_S, continuous=name == "continuous")
    first_s, end_s, closes_s = np.array([(g.first_s, g.end_s, g.closes_s) for g in around if g.name == name]).T
    latest = first_s.searchsorted(starts_s, "right") - 1
    untraded = end_s[latest] <= starts_s
    return np.asarray(closes_s[latest + untraded])
