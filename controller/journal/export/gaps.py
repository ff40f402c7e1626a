"""A plant's steps with no holes: time that has no record keeps what was sold, and gets what the meter counted."""

from itertools import pairwise
from math import nan
from sqlite3 import Connection

import numpy as np
import pandas as pd

from controller.config import Site
from controller.journal import queries
from controller.runs.run import steps_table
from controller.series import Floats
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, QUARTER_S, floor_to

_LONGEST_GAP_S = 366 * DAY_S  # a longer one comes from a wrong clock
_MARGIN = 1.1  # on the plant's rating
_SLACK_H = 1 / 60  # a counter may be coarse, or this late


def recorded_steps(db: Connection, start_s: float, end_s: float, dry_run: bool) -> pd.DataFrame:
    rows = (row[1:] for row, holds in queries.step_rows(db, start_s, end_s, dry_run) if holds)
    steps = steps_table(np.fromiter(rows, (np.float64, len(Step._fields))))  # None becomes NaN
    return steps.assign(unrecorded=False)


def unbroken_steps(db: Connection, site: Site, period_s: int, span_s: tuple[float, float], due_s: int) -> pd.DataFrame:
    """After the last step, the time up to `due_s` is a gap too. No gap depends on the span, so that exports add up."""
    first_s, last_s = _reach_s(db, span_s[0], "<", "DESC"), _reach_s(db, span_s[1], ">=", "ASC")
    steps = recorded_steps(db, first_s, last_s + 1, dry_run=False)
    if steps.empty:
        return steps
    counters = pd.read_sql_query(
        "SELECT time_s, meter_mwh, from_counter FROM steps WHERE time_s BETWEEN ? AND ? AND NOT dry_run ORDER BY seq",
        db,
        params=(first_s, last_s),
    )
    at_steps = counters.drop_duplicates("time_s", keep="last").set_index("time_s").astype(float).loc[steps["time_s"]]
    steps = steps.assign(meter_mwh=at_steps["meter_mwh"].to_numpy(), unrecorded=at_steps["from_counter"].to_numpy() > 0)
    gaps = _gap_steps(steps, period_s, queries.positions(db, floor_to(first_s, period_s)).committed_mw, due_s)
    steps = pd.concat([steps, gaps]).sort_values("time_s", ignore_index=True)
    forecast_mw = dict(db.execute("SELECT start_s, mean_mw FROM forecasts WHERE start_s >= ?", [first_s - QUARTER_S]))
    sun_mw = (steps["time_s"] // QUARTER_S * QUARTER_S).map(forecast_mw).fillna(0).to_numpy(np.float64)
    steps["grid_mw"] = _counted_mw(steps, sun_mw, _MARGIN * (site.generation_mw + site.battery.power_mw))
    return steps[steps["time_s"].between(*span_s, inclusive="left")].drop(columns="meter_mwh").reset_index(drop=True)


def _reach_s(db: Connection, edge_s: float, side: str, order: str) -> float:
    """The nearest step beyond this edge that has the meter's counter, or else the nearest at all."""
    nearest = f"SELECT time_s FROM steps WHERE time_s {side} :edge AND NOT dry_run {{}} ORDER BY time_s {order}"
    sql = f"SELECT coalesce(({nearest.format('AND meter_mwh IS NOT NULL')}), ({nearest.format('')}), :edge)"
    return float(db.execute(sql, {"edge": edge_s}).fetchone()[0])


def _gap_steps(steps: pd.DataFrame, period_s: int, positions_mw: dict[int, float], due_s: int) -> pd.DataFrame:
    """One for each quarter-hour of a gap."""
    followed_mw = dict(zip(steps["time_s"] // period_s * period_s, steps["committed_mw"], strict=True))
    committed_mw = followed_mw | positions_mw
    from_s, until_s = (steps["time_s"] + steps["duration_s"]).to_numpy(), np.append(steps["time_s"][1:], due_s)
    is_gap, gaps = (from_s < until_s) & (until_s - from_s < _LONGEST_GAP_S), []
    for first_s, last_s in zip(from_s[is_gap].tolist(), until_s[is_gap].tolist(), strict=True):
        edges_s = first_s, *range(floor_to(first_s, QUARTER_S) + QUARTER_S, last_s, QUARTER_S), last_s
        for start_s, end_s in pairwise(edges_s):
            sold_mw = committed_mw.get(floor_to(start_s, period_s), 0.0)
            gaps.append(Step(start_s, end_s - start_s, None, None, None, None, sold_mw, None))
    return steps_table(gaps).assign(meter_mwh=nan, unrecorded=True)


def _counted_mw(steps: pd.DataFrame, sun_mw: Floats, most_mw: float) -> Floats:
    """What the counter shows between two of its readings, and no step does, goes to the steps that were not measured.

    It follows the PV forecast as far as it reaches, and the rest is spread evenly.
    """
    grid_mw, meter_mwh = steps["grid_mw"].to_numpy(copy=True), steps["meter_mwh"].to_numpy()
    hours, read = steps["duration_s"].to_numpy() / HOUR_S, np.flatnonzero(np.isfinite(meter_mwh))
    for after in set(read.searchsorted(np.flatnonzero(np.isnan(grid_mw))).tolist()) - {0, len(read)}:
        rows = np.arange(read[after - 1], read[after]) + 1
        counted_mwh, unknown = meter_mwh[read[after]] - meter_mwh[read[after - 1]], rows[np.isnan(grid_mw[rows])]
        left_mwh, unknown_h = counted_mwh - np.nansum(grid_mw[rows] * hours[rows]), hours[unknown].sum()
        if counted_mwh and abs(left_mwh) <= most_mw * (unknown_h + _SLACK_H):  # or it is stuck, or was reset
            sun_mwh = sun_mw[unknown] @ hours[unknown]
            share = np.clip(left_mwh / sun_mwh, 0, 1) if sun_mwh else 0.0
            even_mw = (left_mwh - share * sun_mwh) / unknown_h
            grid_mw[unknown] = (share * sun_mw[unknown] + even_mw).clip(-most_mw, most_mw)
    return grid_mw
