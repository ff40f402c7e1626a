"""A market day for the status page: its chart, its totals and what each gate traded."""

import json
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.display.timeline import Track, gate_marks, site_facts, step_track
from controller.forecast import LEVELS
from controller.market.bids import Bid
from controller.market.calendar import Calendar
from controller.market.groups import outcomes, standing
from controller.runs.accounts import CAUSES, MONEY_COLUMNS, accounts_by_period, prices_of, trades_by_gate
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
    sold_mwh: float
    bought_mwh: float
    unanswered_mwh: float
    price_eur_mwh: float | None  # the mean over what was accepted or is unanswered
    income_eur: float | None


def day_of(site: Site, calendar: Calendar, day: date, records: Records) -> Day:
    start_s, end_s = calendar.day_span_s(day)
    edges_s = np.arange(start_s, end_s + 1, calendar.period_s)
    offered = [bid for bid in records.bids if start_s <= bid.period_start_s < end_s]
    records = replace(records, bids=standing(records.bids))
    steps = step_columns([step for step in records.steps if start_s <= step.time_s < end_s])
    unmeasured = np.isnan(steps["grid_mw"])  # the meter's counter may yet tell, so the page only assumes
    assumed = steps | {"grid_mw": np.where(unmeasured, steps["committed_mw"], steps["grid_mw"])}
    accounts, _ = accounts_by_period(
        site, records.terms, calendar.period_s, assumed, records.bids, records.market, records.stored_sun_mwh
    )
    stepped_mw = {calendar.period_start_s(step.time_s): step.committed_mw for step in records.steps}
    periods = _period_track(records, edges_s, stepped_mw)
    has_prices = bool(np.isfinite(periods["price_eur_mwh"]).any())
    totals = _totals(accounts, has_prices, int(steps["duration_s"][unmeasured].sum()))
    gates = _gate_totals(site, calendar.period_s, records, periods, has_prices)
    prices_eur_mwh = dict(zip(edges_s[:-1].tolist(), periods["price_eur_mwh"].tolist(), strict=True))
    answer = {
        "day": day.isoformat(),
        "start_s": start_s,
        "end_s": end_s,
        "soc_limits_pct": site_facts(site)["soc_limits_pct"],
        "totals": totals.model_dump(),
        "gates": gate_marks(calendar, start_s, end_s),
        "trades": [each._asdict() for each in gates],
        "groups": [each._asdict() for each in outcomes(offered, calendar.period_s, prices_eur_mwh)],
        "other_eur": _other_eur(accounts, gates) if has_prices else {},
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


def _totals(accounts: Track, has_prices: bool, assumed_s: int) -> Totals:
    return Totals(
        committed_mwh=accounts["committed_mwh"].sum(),
        delivered_mwh=accounts["delivered_mwh"].sum(),
        imbalance_mwh=np.abs(accounts["imbalance_mwh"]).sum(),
        curtailed_mwh=accounts["curtailed_mwh"].sum(),
        net_eur=_sum_eur(accounts, *MONEY_COLUMNS) if has_prices else None,
        imbalance_eur=_sum_eur(accounts, "surplus_eur", "shortfall_eur") if has_prices else None,
        unpriced_periods=int(np.isnan(accounts["day_ahead_eur_mwh"]).sum()),
        assumed_s=assumed_s,
    )


def _sum_eur(accounts: Track, *causes: str) -> float:
    return float(np.nansum([accounts[cause] for cause in causes]))


def _gate_totals(site: Site, period_s: int, records: Records, periods: Track, has_prices: bool) -> list[GateTotals]:
    """For the whole day, as the accounts will settle it."""
    starts_s, hours = periods["start_s"], period_s / HOUR_S
    committed_mwh = np.nan_to_num(periods["committed_mw"]) * hours
    bids = [bid for bid in records.bids if starts_s[0] <= bid.period_start_s <= starts_s[-1]]
    if not bids and not committed_mwh.any():
        return []
    day = {"start_s": starts_s, "hours": np.full(len(starts_s), hours), "committed_mwh": committed_mwh}
    prices, rows = prices_of(starts_s, period_s, records.market, site), []
    for gate, trades in trades_by_gate(site, day, bids, prices).items():
        own = [bid for bid in bids if bid.gate == gate]
        totals = GateTotals(
            gate,
            offered_mwh=hours * sum(abs(bid.trade_mw) for bid in own),
            sold_mwh=float(trades.sold_mwh.sum()),
            bought_mwh=float(trades.bought_mwh.sum()),
            unanswered_mwh=hours * sum(abs(bid.trade_mw) for bid in own if bid.accepted_mw is None),
            price_eur_mwh=_mean_price(own, dict(zip(starts_s.tolist(), prices.at_gate(gate).tolist(), strict=True))),
            income_eur=float(np.nansum(trades.income_eur)) if has_prices else None,
        )
        rows.append(totals)
    return rows


def _mean_price(bids: Sequence[Bid], published: dict[int, float]) -> float | None:
    volume_mw = np.abs([bid.trade_mw if bid.accepted_mw is None else bid.accepted_mw for bid in bids])
    price = [published[bid.period_start_s] if bid.price_eur_mwh is None else bid.price_eur_mwh for bid in bids]
    priced_mw = volume_mw @ np.isfinite(price)
    return float(volume_mw @ np.nan_to_num(price) / priced_mw) if priced_mw else None


def _other_eur(accounts: Track, gates: Sequence[GateTotals]) -> dict[str, float]:
    """What lies between the gates' money and the income so far."""
    traded = "day_ahead_eur", "intraday_eur"
    lines = {"Not delivered yet": _sum_eur(accounts, *traded) - sum(gate.income_eur or 0.0 for gate in gates)}
    lines |= {label: _sum_eur(accounts, cause) for cause, label in CAUSES.items() if cause not in traded}
    return {label: round(eur, 2) for label, eur in lines.items() if round(eur, 2)}


def _listed(track: Track) -> dict[str, list[float | None]]:
    return {
        name: [value if abs(value) < np.inf else None for value in column.round(3).tolist()]
        for name, column in track.items()
    }
