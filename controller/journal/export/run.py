"""The journal as a run."""

from datetime import date
from itertools import chain
from math import inf, nan

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.journal import journal_path, queries, trades
from controller.journal.offline import existing
from controller.market.calendar import load_calendar
from controller.runs.run import Run, bids_table, steps_table
from controller.times import HOUR_S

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
        seen_pct = (found := queries.step_at(db, first_s)) and found[1].start_soc_pct
    # A result may come after its period. The plant followed something else then, but is settled on the result.
    settled_mw = (steps["time_s"] // calendar.period_s * calendar.period_s).map(answered_mw)
    steps["committed_mw"] = settled_mw.astype(float).fillna(steps["committed_mw"])
    if dry_run:
        log.warning("these steps are from a dry run: their commitments were never bid")
    soc_start_pct = next(iter(steps["soc_pct"].dropna()), site.battery.soc_ref_pct) if seen_pct is None else seen_pct
    notes = {"unrecorded_hours": (last_s - first_s - int(steps["duration_s"].sum())) / HOUR_S, **beyond_limit}
    return Run(site, calendar, steps, bids_table(bids), soc_start_pct, market, notes, ordered_limit_mw=ordered_mw)
