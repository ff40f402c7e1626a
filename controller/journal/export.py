"""What `firmsun export` makes of the journal: a run, and what each source's export limits cost in each period."""

import csv
import io
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import chain
from math import inf, isnan, nan
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import structlog

from controller.config import Site
from controller.csv_text import as_text
from controller.display.text import printable
from controller.errors import InputError
from controller.journal import journal_path, queries, trades
from controller.journal.offline import existing
from controller.market.calendar import load_calendar
from controller.runs.run import Run, bids_table, steps_table
from controller.times import HOUR_S, iso

log = structlog.get_logger()


def journalled_run(site: Site, first: date | None = None, last: date | None = None) -> Run:
    """The steps of dry runs are left out, unless there are no others. Raises InputError."""
    calendar = load_calendar(site.market.calendar)
    try:
        start_s, end_s = calendar.day_span_s(first)[0] if first else 0, calendar.day_span_s(last)[1] if last else inf
    except OverflowError:
        raise InputError(f"--to {last}: no market day ends that late") from None
    with existing(site) as db:
        dry_run = next(queries.steps(db, start_s, end_s, dry_run=False), None) is None
        values = chain.from_iterable(queries.steps(db, start_s, end_s, dry_run))
        steps = steps_table(np.fromiter((nan if value is None else value for value in values), np.float64))
        if steps.empty:
            days = f" from {first or 'its start'} to {last or 'its end'}" if first or last else " yet"
            raise InputError(f"{journal_path(site)}: the journal has no step{days}")
        first_s, last_s = int(steps["time_s"].iloc[0]), int((steps["time_s"] + steps["duration_s"]).iloc[-1])
        bids = trades.sent_bids(db, calendar.period_start_s(first_s), end_s)
        answered_mw = {} if dry_run else trades.answered_positions_mw(db, calendar.period_start_s(first_s), last_s)
        beyond_limit = queries.beyond_limit(db, start_s, end_s, dry_run)
        ordered_mw = queries.ordered_limit_mw(db, start_s, end_s, site.site.export_limit_mw)
        market = queries.market(db, first_s - HOUR_S, last_s + HOUR_S)
        overwritten = queries.overwritten_steps(db, start_s, end_s, dry_run)
        stored_sun_mwh = queries.stored_sun_mwh(db, site, first_s)
        terms = queries.terms(db, site)
        seen_pct = (found := queries.step_at(db, first_s)) and found[1].start_soc_pct
    # A result may come after its period. The plant followed something else then, but is settled on the result.
    settled_mw = (steps["time_s"] // calendar.period_s * calendar.period_s).map(answered_mw)
    steps["committed_mw"] = settled_mw.astype(float).fillna(steps["committed_mw"])
    if dry_run:
        log.warning("these steps are from a dry run: their commitments were never bid")
    soc_start_pct = next(iter(steps["soc_pct"].dropna()), site.battery.soc_ref_pct) if seen_pct is None else seen_pct
    notes = {"unrecorded_hours": (last_s - first_s - int(steps["duration_s"].sum())) / HOUR_S, **beyond_limit}
    if overwritten:
        notes["overwritten_hours"] = sum(step.duration_s for step in overwritten) / HOUR_S
        notes["overwritten_mwh"] = sum((step.grid_mw or 0.0) * step.duration_s for step in overwritten) / HOUR_S
        log.warning("the clock was set back: overwritten_steps.csv has the steps whose time was recorded again")
    return Run(site, calendar, steps, bids_table(bids), soc_start_pct, market, notes, ordered_mw, stored_sun_mwh, terms)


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
    """For a run that was read from the journal. A dry run curtails nothing. Raises InputError."""
    with existing(run.site) as db:
        rows = db.execute(
            "SELECT time_s, limit_source, export_limit_mw FROM steps"
            " WHERE time_s BETWEEN ? AND ? AND limit_source IS NOT NULL AND NOT dry_run ORDER BY seq",
            run.steps["time_s"].iloc[[0, -1]].tolist(),
        )
        limits = {time_s: (source, limit_mw) for time_s, source, limit_mw in rows}
    groups: dict[tuple[int, str], list[tuple[Any, float]]] = {}
    limited: Iterable[Any] = run.steps[run.steps["time_s"].isin(limits)].itertuples(index=False)
    for step in limited:
        source, limit_mw = limits[step.time_s]
        groups.setdefault((run.calendar.period_start_s(step.time_s), source), []).append((step, limit_mw))
    site_mw = run.site.site.export_limit_mw
    return [_added_up(start_s, source, steps, site_mw) for (start_s, source), steps in groups.items()]


def curtailment_lines(rows: Iterable[Curtailment]) -> list[str]:
    def cell(value: object) -> object:
        if isinstance(value, str):
            return as_text(printable(value))
        return f"{round(value, 4) + 0.0:.4f}" if isinstance(value, float) else value

    lines = csv.writer(text := io.StringIO(), lineterminator="\n")
    lines.writerow(["period_start", *Curtailment._fields[1:]])
    lines.writerows([iso(row.period_start_s), *map(cell, row[1:])] for row in rows)
    return [text.getvalue()]


def overwritten_steps(run: Run) -> pd.DataFrame:
    """Those of a journalled run's time that were recorded before the clock was set back. Raises InputError."""
    with existing(run.site) as db:
        first_s, last_s = run.steps["time_s"].iloc[[0, -1]].tolist()
        return steps_table(queries.overwritten_steps(db, first_s - HOUR_S, last_s + HOUR_S, dry_run=False))


def totals_text(rows: Sequence[Curtailment]) -> list[str]:
    """A line for each source."""
    lines = []
    for source in sorted({row.source for row in rows}):
        own = [row for row in rows if row.source == source]
        lines.append(
            f"Limited by {printable(source)} for {sum(row.duration_s for row in own) / HOUR_S:.2f} h:"
            f" about {sum(row.withheld_mwh for row in own):.3f} MWh of PV withheld,"
            f" {sum(row.curtailed_mwh for row in own):.3f} MWh of it lost;"
            f" {sum(row.undelivered_mwh for row in own):.3f} MWh sold and not delivered"
        )
    return lines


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
    energies_mwh = available_mwh, grid_mwh, withheld_mwh, curtailed_mwh, undelivered_mwh
    return Curtailment(start_s, source, duration_s, limit_area / duration_s, *energies_mwh, estimated_s, unmeasured_s)
