"""What each source's export limits cost, by market period: the record that an owner claims on."""

import csv
from collections.abc import Iterable, Sequence
from math import isnan
from pathlib import Path
from sqlite3 import Connection
from typing import Any, NamedTuple

from controller.journal.offline import existing
from controller.runs.run import Run
from controller.times import HOUR_S, iso


class Curtailment(NamedTuple):
    """The steps of one period in which one source's limit was the lowest. The energies are of those steps."""

    period_start_s: int
    source: str
    duration_s: int
    limit_mw: float  # the mean
    pv_available_mwh: float
    grid_mwh: float
    withheld_mwh: float  # PV that the connection could have taken, and the limit kept from it
    curtailed_mwh: float  # the part of that which was not stored either
    undelivered_mwh: float  # what was committed, and the limit kept from the grid
    estimated_s: int  # while the available power was the forecast's
    unmeasured_s: int  # this time adds no energy


def curtailments(run: Run) -> list[Curtailment]:
    """For a run that was read from the journal. Raises InputError."""
    with existing(run.site) as db:
        limits = _ordered_limits(db, int(run.steps["time_s"].iloc[0]), int(run.steps["time_s"].iloc[-1]))
    groups: dict[tuple[int, str], list[tuple[Any, float]]] = {}
    limited: Iterable[Any] = run.steps[run.steps["time_s"].isin(limits)].itertuples(index=False)
    for step in limited:
        source, limit_mw = limits[step.time_s]
        groups.setdefault((run.calendar.period_start_s(step.time_s), source), []).append((step, limit_mw))
    site_mw = run.site.site.export_limit_mw
    return [_added_up(start_s, source, steps, site_mw) for (start_s, source), steps in groups.items()]


def write_curtailments(rows: Iterable[Curtailment], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        lines = csv.writer(file, lineterminator="\n")
        lines.writerow(["period_start", *Curtailment._fields[1:]])
        for row in rows:
            cells = (f"{round(cell, 4) + 0.0:.4f}" if isinstance(cell, float) else cell for cell in row[1:])
            lines.writerow([iso(row.period_start_s), *cells])


def totals_text(rows: Sequence[Curtailment]) -> list[str]:
    """A line for each source."""
    lines = []
    for source in sorted({row.source for row in rows}):
        own = [row for row in rows if row.source == source]
        lines.append(
            f"Limited by {source} for {sum(row.duration_s for row in own) / HOUR_S:.2f} h:"
            f" about {sum(row.withheld_mwh for row in own):.3f} MWh of PV withheld,"
            f" {sum(row.curtailed_mwh for row in own):.3f} MWh of it lost;"
            f" {sum(row.undelivered_mwh for row in own):.3f} MWh sold and not delivered"
        )
    return lines


def _ordered_limits(db: Connection, first_s: int, last_s: int) -> dict[int, tuple[str, float]]:
    """The source and the limit of each step that had one, by its start. A dry run curtails nothing."""
    rows = db.execute(
        "SELECT time_s, limit_source, export_limit_mw FROM steps"
        " WHERE time_s BETWEEN ? AND ? AND limit_source IS NOT NULL AND NOT dry_run ORDER BY seq",
        (first_s, last_s),
    )
    return {time_s: (source, limit_mw) for time_s, source, limit_mw in rows}


def _added_up(start_s: int, source: str, steps: Sequence[tuple[Any, float]], site_mw: float) -> Curtailment:
    """`steps` are rows of a run's table, each with its limit."""
    duration_s = estimated_s = unmeasured_s = 0
    limit_area = available_mwh = grid_mwh = withheld_mwh = curtailed_mwh = undelivered_mwh = 0.0
    for step, limit_mw in steps:
        duration_s += step.duration_s
        limit_area += limit_mw * step.duration_s
        available_mw, pv_mw, grid_mw = step.pv_available_mw, step.pv_mw, step.grid_mw
        if isnan(available_mw + pv_mw + grid_mw):
            unmeasured_s += step.duration_s
            continue
        hours = step.duration_s / HOUR_S
        allowed_mw = max(limit_mw, grid_mw)  # a limit may have held for only a part of the step
        losses_mw = 0.0 if isnan(step.battery_mw) else max(pv_mw + step.battery_mw - grid_mw, 0.0)
        withheld_mw = max(min(available_mw - losses_mw, site_mw) - allowed_mw, 0.0)
        estimated_s += step.duration_s * step.pv_estimated
        available_mwh += available_mw * hours
        grid_mwh += grid_mw * hours
        withheld_mwh += withheld_mw * hours
        curtailed_mwh += min(max(available_mw - pv_mw, 0.0), withheld_mw) * hours
        undelivered_mwh += max(step.committed_mw - allowed_mw, 0.0) * hours
    return Curtailment(
        period_start_s=start_s,
        source=source,
        duration_s=duration_s,
        limit_mw=limit_area / duration_s,
        pv_available_mwh=available_mwh,
        grid_mwh=grid_mwh,
        withheld_mwh=withheld_mwh,
        curtailed_mwh=curtailed_mwh,
        undelivered_mwh=undelivered_mwh,
        estimated_s=estimated_s,
        unmeasured_s=unmeasured_s,
    )
