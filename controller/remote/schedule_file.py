"""A file from the inbox as the fields of `cmd/schedule`, or of `cmd/reserve`. It runs in the reader's process."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from math import isnan

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.formats import read_columns
from controller.inputs.hints import NO_HINTS
from controller.inputs.schedules import read_schedule
from controller.inputs.tables.columns import Column
from controller.inputs.tables.source import Source, load
from controller.inputs.tables.table import Table, from_records, read_csv
from controller.inputs.tables.workbook import read_workbook
from controller.market.bids import gate_id
from controller.market.calendar import Calendar, load_calendar
from controller.market.gate_ids import STAMP, gate_named_in
from controller.remote.award_file import award_fields
from controller.series import Series
from controller.times import iso

log = structlog.get_logger()

_GATE_HEADER = "gate|gate id"


def schedule_fields(source: Source, site: Site) -> dict[str, object]:
    """All but the id. Raises InputError."""
    source, calendar = load(source), load_calendar(site.market.calendar)
    if (table := _table(source)) and (awards := award_fields(table)):
        return awards
    gate, columns = _gate(source, calendar), read_columns(source, site, NO_HINTS, calendar.period_s)
    accepted = [each for each in columns if each.says("accepted") and each.measures("power")]
    # Beside our own bids' columns, `accepted_mw` means what it means in bids.csv. Alone, it is the position.
    as_trades = len(accepted) == 1 and any(each.says("trade|limit price") for each in columns)
    mw = _accepted_mw(accepted[0]) if as_trades else _by_start(read_schedule(source, site))
    prices = _prices_eur_mwh(columns, calendar.period_s) if gate else {}
    periods = [
        {"start": iso(start_s), "mw": mw[start_s]} | ({"price_eur_mwh": prices[start_s]} if start_s in prices else {})
        for start_s in sorted(mw)
    ]
    return {"periods": periods, "gate": gate} | ({"as_trades": True} if as_trades else {})


def _by_start(series: Series) -> dict[int, float]:
    return dict(zip(series.start_s.tolist(), series.values.tolist(), strict=True))


def _accepted_mw(column: Column) -> dict[int, float]:
    """A period's price steps add up. While one of them is blank, the period stays pending."""
    totals_mw = defaultdict[int, float](float)
    for start_s, mw in zip(column.start_s.tolist(), column.converted().tolist(), strict=True):
        totals_mw[start_s] += mw
    if not (answered_mw := {start_s: round(mw, 6) for start_s, mw in totals_mw.items() if not isnan(mw)}):
        raise column.error("holds no values")
    return answered_mw


def _prices_eur_mwh(columns: Sequence[Column], period_s: int) -> dict[int, float]:
    """At which the gate cleared. A longer row holds for each of its periods."""
    found = [each for each in columns if each.says("price|precio") and not each.says("limit") and not each.optional]
    if len(found) != 1:
        return {}
    rows = zip(found[0].start_s.tolist(), found[0].end_s.tolist(), found[0].converted().tolist(), strict=True)
    return {s: price for start_s, end_s, price in rows if not isnan(price) for s in range(start_s, end_s, period_s)}


def _gate(source: Source, calendar: Calendar) -> str | None:
    """From a column, or else from the file's name. A bid's id names its gate too."""
    table = _table(source)
    for header in (_GATE_HEADER, "id"):
        if table is None or (column := table.find(header)) is None:
            continue
        cells = {cell.strip() for cell in table.texts[column] if STAMP.search(cell)}
        gates = sorted({_id_in(cell, calendar) or cell for cell in cells})
        if len(gates) > 1:
            raise source.error(f"it answers both {gates[0]} and {gates[1]}: send a file for each gate")
        if gates:
            return gates[0]
    named = _id_in(source.name, calendar)
    if named is None and table is not None and table.find(_GATE_HEADER) is not None:
        log.warning("the gate column holds no gate's id, so the file replaces the positions", file=source.name)
    return named


def _id_in(text: str, calendar: Calendar) -> str | None:
    gate = gate_named_in(calendar, text)
    return gate_id(gate.name, gate.closes_s) if gate else None


def _table(source: Source) -> Table | None:
    """None for a publisher's own format, which has no place for a gate."""
    with suppress(InputError, ValueError):
        if source.is_zip:
            return read_workbook(source, None)
        if not source.head.lstrip("\ufeff \t\r\n").startswith(("{", "[")):
            return read_csv(source)
        document = json.loads(source.text())
        return from_records(source.name, document if isinstance(document, list) else [document])
    return None
