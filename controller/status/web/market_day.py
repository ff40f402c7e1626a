"""A market day for the status page: its chart and its totals. It is `controller.runs.periods` without pandas."""

import json
from datetime import date
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.display.timeline import Track, gate_marks, step_track
from controller.forecast import LEVELS
from controller.market.calendar import Calendar
from controller.market.settlement import period_prices, settle
from controller.series import EMPTY, Floats, Ints, Series
from controller.signals import Step
from controller.status.model import Totals
from controller.status.web.source import Records
from controller.times import HOUR_S, QUARTER_S

_CHART_STEP_S = 60
_CHUNK_ROWS = 1000  # numpy keeps the interpreter's lock for a whole conversion, and control needs it too
_BAND_ROWS = [int(np.abs(LEVELS - level).argmin()) for level in (0.1, 0.9)]


class Day(NamedTuple):
    totals: Totals
    json: bytes  # the answer of /api/day


def day_of(site: Site, calendar: Calendar, day: date, records: Records) -> Day:
    start_s, end_s = calendar.day_span_s(day)
    edges_s = np.arange(start_s, end_s + 1, calendar.period_s)
    steps = _columns([step for step in records.steps if start_s <= step.time_s < end_s])
    rows = (steps["time_s"] - start_s) // calendar.period_s
    periods = _period_track(records, edges_s, dict(zip(edges_s[rows].tolist(), steps["committed_mw"], strict=True)))
    totals = _totals(site, records, edges_s, steps, rows, np.nan_to_num(periods["committed_mw"]))
    answer = {
        "day": day.isoformat(),
        "start_s": start_s,
        "end_s": end_s,
        "totals": totals.model_dump(),
        "gates": gate_marks(calendar, start_s, end_s),
        "steps": _listed(step_track(steps, _CHART_STEP_S)),
        "periods": _listed(periods),
        "forecast": _listed(_forecast_track(records, np.arange(start_s, end_s + 1, QUARTER_S))),
    }
    return Day(totals, json.dumps(answer, separators=(",", ":"), allow_nan=False).encode())


def _columns(steps: list[Step]) -> Track:
    chunks = [np.array(steps[row : row + _CHUNK_ROWS], np.float64) for row in range(0, len(steps), _CHUNK_ROWS)]
    table = np.concatenate([np.empty((0, len(Step._fields))), *chunks])
    return dict(zip(Step._fields, table.T, strict=True)) | {"time_s": table[:, 0].astype(np.int64)}


def _period_track(records: Records, edges_s: Ints, stepped_mw: dict[int, float]) -> Track:
    by_start_mw = {
        "first_mw": {bid.period_start_s: bid.position_mw for bid in reversed(records.bids)},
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


def _forecast_track(records: Records, edges_s: Ints) -> Track:
    band_mw = np.full((3, len(edges_s) - 1), np.nan)
    for forecast in records.forecasts:
        for shown_mw, line_mw in zip(band_mw, (*forecast.quantiles_mw[_BAND_ROWS], forecast.mean_mw), strict=True):
            newer_mw = Series(forecast.edges_s[:-1], forecast.edges_s[1:], line_mw).mean_over(edges_s)
            np.copyto(shown_mw, newer_mw, where=np.isfinite(newer_mw))
    lines = dict(zip(("low_mw", "high_mw", "mean_mw"), band_mw, strict=True))
    return {"start_s": edges_s[:-1], "end_s": edges_s[1:], **lines}


def _totals(site: Site, records: Records, edges_s: Ints, steps: Track, rows: Ints, committed_mw: Floats) -> Totals:
    def energy_mwh(power_mw: Floats) -> Floats:
        return np.bincount(rows, np.nan_to_num(power_mw) * steps["duration_s"], len(committed_mw)) / HOUR_S

    hours = energy_mwh(np.ones(len(rows)))
    committed_mwh = committed_mw * hours
    delivered_mwh = energy_mwh(np.where(np.isnan(steps["grid_mw"]), committed_mw[rows], steps["grid_mw"]))
    trades_mw, starts_s = np.zeros((2, len(hours))), edges_s[:-1]
    for bid in records.bids:
        if bid.gate != "day-ahead" and edges_s[0] <= bid.period_start_s < edges_s[-1]:
            trades_mw[:, starts_s.searchsorted(bid.period_start_s, "right") - 1] += bid.trade_mw, abs(bid.trade_mw)
    intraday_mwh, volume_mwh = trades_mw * hours

    prices = period_prices(records.market, edges_s, site.market)
    day_ahead_mwh = committed_mwh - intraday_mwh
    money = settle(day_ahead_mwh, committed_mwh, volume_mwh, delivered_mwh, prices, site.market.spread_eur_mwh)
    priced = np.isfinite(prices.day_ahead_eur_mwh)
    wear_eur = site.battery.wear_eur_mwh * energy_mwh(np.maximum(steps["battery_mw"], 0)).sum()
    return Totals(
        committed_mwh=committed_mwh.sum(),
        delivered_mwh=delivered_mwh.sum(),
        imbalance_mwh=np.abs(delivered_mwh - committed_mwh).sum(),
        curtailed_mwh=energy_mwh(steps["pv_available_mw"] - steps["pv_mw"]).sum(),
        net_eur=np.nansum(list(vars(money).values())) - wear_eur if priced.any() else None,
        imbalance_eur=np.nansum([money.surplus_eur, money.shortfall_eur]) if priced.any() else None,
        unpriced_periods=int((~priced & (hours > 0)).sum()),
    )


def _listed(track: Track) -> dict[str, list[float | None]]:
    return {
        name: [value if abs(value) < np.inf else None for value in column.round(3).tolist()]
        for name, column in track.items()
    }
