"""Reads a plant's run from its journal."""

import time
from datetime import date
from math import inf

import pandas as pd
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.journal import journal_path, queries, reserves, trades
from controller.journal.export.gaps import recorded_steps, unbroken_steps
from controller.journal.offline import existing
from controller.market.calendar import load_calendar
from controller.runs.run import Run, bids_table, steps_table
from controller.times import HOUR_S

log = structlog.get_logger()


def journalled_run(site: Site, first: date | None = None, last: date | None = None) -> Run:
    """It ends with the last step, or with the `last` day as far as that has passed. Raises InputError.

    The steps of dry runs are left out, unless there are no others.
    """
    calendar = load_calendar(site.market.calendar)
    try:
        start_s, end_s = calendar.day_span_s(first)[0] if first else 0, calendar.day_span_s(last)[1] if last else inf
    except OverflowError:
        raise InputError(f"{date.max}: no market day ends that late") from None
    due_s = calendar.period_start_s(min(end_s, time.time() - 2 * site.control.step_s)) if last else 0
    with existing(site) as db:
        has_dry, has_live = (any(queries.steps(db, start_s, end_s, dry_run)) for dry_run in (True, False))
        if dry_run := has_dry and not has_live:
            steps = recorded_steps(db, start_s, end_s, dry_run)
        else:
            steps = unbroken_steps(db, site, calendar.period_s, (start_s, end_s), due_s)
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
        terms, offers = queries.terms(db, site), reserves.offers(db, first_s, end_s)
        seen_pct = (found := queries.step_at(db, first_s)) and found[1].start_soc_pct
    # A result may come after its period. The plant followed something else then, but is settled on the result.
    settled_mw = (steps["time_s"] // calendar.period_s * calendar.period_s).map(answered_mw)
    steps["committed_mw"] = settled_mw.astype(float).fillna(steps["committed_mw"])
    if dry_run:
        log.warning("these steps are from a dry run: their commitments were never bid")
    soc_start_pct = next(iter(steps["soc_pct"].dropna()), site.battery.soc_ref_pct) if seen_pct is None else seen_pct
    notes = _gap_notes(steps, last_s - first_s) | beyond_limit
    if overwritten:
        notes["overwritten_hours"] = sum(step.duration_s for step in overwritten) / HOUR_S
        notes["overwritten_mwh"] = sum((step.grid_mw or 0.0) * step.duration_s for step in overwritten) / HOUR_S
        log.warning("the clock was set back: overwritten_steps.csv has the steps whose time was recorded again")
    past = ordered_mw, stored_sun_mwh, terms, offers
    return Run(site, calendar, steps, bids_table(bids), soc_start_pct, market, notes, *past)


def _gap_notes(steps: pd.DataFrame, span_s: int) -> dict[str, float]:
    hours, unmeasured = steps["duration_s"] / HOUR_S, steps["grid_mw"].isna()
    return {
        "unrecorded_hours": (span_s - int(steps["duration_s"][~steps["unrecorded"]].sum())) / HOUR_S,
        "unmeasured_hours": float(hours[unmeasured].sum()),
        "unmeasured_sold_mwh": float((hours * steps["committed_mw"])[unmeasured].sum()),
    }


def overwritten_steps(run: Run) -> pd.DataFrame:
    """Those of a journalled run's time that were recorded before the clock was set back. Raises InputError."""
    with existing(run.site) as db:
        first_s, last_s = run.steps["time_s"].iloc[[0, -1]].tolist()
        return steps_table(queries.overwritten_steps(db, first_s - HOUR_S, last_s + HOUR_S, dry_run=False))
