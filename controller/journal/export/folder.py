"""Writes an export: the run folder, with the plant's further tables and the owner's report."""

import csv
import io
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from controller.display.text import as_text, counted, printable
from controller.journal.export.accounts import Accounts
from controller.journal.export.journalled import overwritten_steps
from controller.journal.export.owner_report import owner_report
from controller.runs.caveats import gap_caveats
from controller.runs.folder import step_lines, write_run
from controller.runs.run import Run
from controller.times import HOUR_S, iso

_TIMES = ("time", "start", "end", "period_start", "shelved_until")


def write_export(run: Run, folder: Path) -> list[str]:
    """Returns what to tell the user. Raises InputError."""
    accounts = Accounts.of(run)
    tables = {
        "curtailment.csv": accounts.orders,
        "curtailment_periods.csv": accounts.orders_by_period,
        "availability.csv": accounts.devices,
        "outages.csv": accounts.outages,
        "commands.csv": accounts.commands,
        "alarms.csv": accounts.alarms,
    }
    beside: dict[str, Iterable[str]] = {name: [_csv(table)] for name, table in tables.items()}
    beside["owner.html"] = [owner_report(accounts).html()]
    if "overwritten_hours" in run.notes:
        beside["overwritten_steps.csv"] = step_lines(overwritten_steps(run))
    write_run(replace(run, notes={**run.notes, **accounts.figures()}), folder, beside)
    return [
        f"Wrote {counted(len(accounts.periods), 'period')} and {counted(len(run.bids), 'bid')} to {folder}",
        f"Open {folder / 'owner.html'} for the accounts, or {folder / 'report.html'} for each day",
        *map(" ".join, gap_caveats(run.notes)),
        *(_source_line(str(source), orders) for source, orders in accounts.orders.groupby("source")),
    ]


def _source_line(source: str, orders: pd.DataFrame) -> str:
    total = orders.sum(numeric_only=True)
    return (
        f"Limited by {printable(source)} for {total['duration_s'] / HOUR_S:.2f} h:"
        f" about {total['withheld_mwh']:.3f} MWh of PV withheld, {total['curtailed_mwh']:.3f} MWh of it lost;"
        f" {total['undelivered_mwh']:.3f} MWh sold and not delivered"
    )


def _csv(table: pd.DataFrame) -> str:
    lines = csv.writer(text := io.StringIO(), lineterminator="\n")
    lines.writerow(table.columns)
    lines.writerows(map(_cell, table.columns, row) for row in table.itertuples(index=False))
    return text.getvalue()


def _cell(column: str, value: str | float | None) -> str:
    if isinstance(value, str):
        return as_text(printable(value))
    if value is None or pd.isna(value):
        return ""
    return iso(int(value)) if column in _TIMES else f"{value:z.{0 if column.endswith('_s') else 4}f}"
