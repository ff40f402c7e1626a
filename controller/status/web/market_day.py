"""A market day for the status page: its chart, its totals and what each gate traded."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import date
from math import isnan
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.display.timeline import Track, gate_marks, step_track
from controller.forecast import LEVELS
from controller.market.bids import Bid
from controller.market.calendar import Calendar
from controller.market.settlement import period_prices
from controller.runs.accounts import MONEY_COLUMNS, energy_by_period, money_by_period
from controller.series import EMPTY, Ints, Series
from controller.signals import step_columns
from controller.status.model import Totals
from controller.status.web.source import Records
from controller.times import HOUR_S, QUARTER_S

_CHART_STEP_S = 60
_BAND_ROWS = [int(np.abs(LEVELS - level).argmin()) for level in (0.1, 0.9)]


class Day(NamedTuple):
    totals: Totals
    json: bytes  # the answer of /api/day


class GateTotals(NamedTuple):
    """The rounds of continuous trading count as one gate."""

    gate: str
    offered_mwh: float  # sales and purchases together
    sold_mwh: float | None  # None: no result has named this gate
    bought_mwh: float | None
    unanswered_mwh: float
    price_eur_mwh: float | None  # the mean over what was accepted or is unanswered


def day_of(site: Site, calendar: Calendar, day: date, records: Records) -> Day:
    start_s, end_s = calendar.day_span_s(day)
    edges_s = np.arange(start_s, end_s + 1, calendar.period_s)
    steps = step_columns([step for step in records.steps if start_s <= step.time_s < end_s])
    energy, _ = energy_by_period(site, steps, calendar.period_s, records.market, records.stored_sun_mwh)
    stepped_mw = {calendar.period_start_s(step.time_s): step.committed_mw for step in records.steps}
    periods = _period_track(records, edges_s, stepped_mw)
    has_prices = bool(np.isfinite(periods["price_eur_mwh"]).any())
    totals = _totals(energy, money_by_period(site, calendar.period_s, energy, records.bids, records.market), has_prices)
    answer = {
        "day": day.isoformat(),
        "start_s": start_s,
        "end_s": end_s,
        "totals": totals.model_dump(),
        "gates": gate_marks(calendar, start_s, end_s),
        "trades": [each._asdict() for each in _gate_totals(site, records, edges_s)],
        "steps": _listed(step_track(steps, _CHART_STEP_S)),
        "periods": _listed(periods),
        "forecast": _listed(_forecast_track(records, np.arange(start_s, end_s + 1, QUARTER_S))),
    }
    return Day(totals, json.dumps(answer, separators=(",", ":"), allow_nan=False).encode())


def _period_track(records: Records, edges_s: Ints, stepped_mw: dict[int, float]) -> Track:
    by_start_mw = {
        "first_mw": _first_positions_mw(records.bids),
        "committed_mw": {**records.committed_mw, **stepped_mw},
        "unconfirmed_mw": records.unconfirmed_mw,
    }
    starts_s = edges_s[:-1].tolist()
    return {
        "start_s": edges_s[:-1],
        "end_s": edges_s[1:],
        **{name: np.array([known.get(start_s, np.nan) for start_s in starts_s]) for name, known in by_start_mw.items()},
        "price_eur_mwh": records.market.get("day_ahead", EMPTY).mean_over(edges_s),
    }


def _first_positions_mw(bids: Sequence[Bid]) -> dict[int, float]:
    """What each period's first gate accepted, or else what was bid there."""
    first_closes_s = {bid.period_start_s: bid.closes_s for bid in reversed(bids)}
    positions_mw: dict[int, float] = {}
    for bid in bids:
        if bid.closes_s == first_closes_s[bid.period_start_s]:
            before_mw = positions_mw.get(bid.period_start_s, bid.position_mw - bid.trade_mw)
            positions_mw[bid.period_start_s] = before_mw + (
                bid.trade_mw if bid.accepted_mw is None else bid.accepted_mw
            )
    return positions_mw


def _forecast_track(records: Records, edges_s: Ints) -> Track:
    band_mw = np.full((3, len(edges_s) - 1), np.nan)
    for forecast in records.forecasts:
        for shown_mw, line_mw in zip(band_mw, (*forecast.quantiles_mw[_BAND_ROWS], forecast.mean_mw), strict=True):
            newer_mw = Series(forecast.edges_s[:-1], forecast.edges_s[1:], line_mw).mean_over(edges_s)
            np.copyto(shown_mw, newer_mw, where=np.isfinite(newer_mw))
    lines = dict(zip(("low_mw", "high_mw", "mean_mw"), band_mw, strict=True))
    return {"start_s": edges_s[:-1], "end_s": edges_s[1:], **lines}


def _totals(energy: Track, money: Track, has_prices: bool) -> Totals:
    return Totals(
        committed_mwh=energy["committed_mwh"].sum(),
        delivered_mwh=energy["delivered_mwh"].sum(),
        imbalance_mwh=np.abs(energy["imbalance_mwh"]).sum(),
        curtailed_mwh=energy["curtailed_mwh"].sum(),
        net_eur=np.nansum([money[name] for name in MONEY_COLUMNS]) if has_prices else None,
        imbalance_eur=np.nansum([money["surplus_eur"], money["shortfall_eur"]]) if has_prices else None,
        unpriced_periods=int(np.isnan(money["day_ahead_eur_mwh"]).sum()),
    )


def _gate_totals(site: Site, records: Records, edges_s: Ints) -> list[GateTotals]:
    prices, period_s = period_prices(records.market, edges_s, site.market), int(edges_s[1] - edges_s[0])
    by_gate = defaultdict(list)
    for bid in records.bids:
        if edges_s[0] <= bid.period_start_s < edges_s[-1]:
            published_eur_mwh = float(prices.at_gate(bid.gate)[(bid.period_start_s - edges_s[0]) // period_s])
            known = bid.price_eur_mwh is not None or isnan(published_eur_mwh)
            by_gate[bid.gate].append(bid if known else bid._replace(price_eur_mwh=published_eur_mwh))
    return [_gate_row(gate, bids, period_s / HOUR_S) for gate, bids in by_gate.items()]


def _gate_row(gate: str, bids: Sequence[Bid], hours: float) -> GateTotals:
    accepted_mw = [bid.accepted_mw for bid in bids if bid.accepted_mw is not None]
    priced_mw = priced_eur_h = 0.0
    for bid in bids:
        if bid.price_eur_mwh is not None:
            volume_mw = abs(bid.trade_mw if bid.accepted_mw is None else bid.accepted_mw)
            priced_mw += volume_mw
            priced_eur_h += volume_mw * bid.price_eur_mwh
    return GateTotals(
        gate,
        offered_mwh=hours * sum(abs(bid.trade_mw) for bid in bids),
        sold_mwh=hours * sum(max(mw, 0.0) for mw in accepted_mw) if accepted_mw else None,
        bought_mwh=hours * sum(max(-mw, 0.0) for mw in accepted_mw) if accepted_mw else None,
        unanswered_mwh=hours * sum(abs(bid.trade_mw) for bid in bids if bid.accepted_mw is None),
        price_eur_mwh=priced_eur_h / priced_mw if priced_mw else None,
    )


def _listed(track: Track) -> dict[str, list[float | None]]:
    return {
        name: [value if abs(value) < np.inf else None for value in column.round(3).tolist()]
        for name, column in track.items()
    }
