"""A file from the inbox as the fields of `cmd/schedule`. It runs in the reader's process."""

import json
from contextlib import suppress

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.schedules import read_schedule
from controller.inputs.tables.source import Source, load
from controller.inputs.tables.table import Table, from_records, read_csv
from controller.inputs.tables.workbook import read_workbook
from controller.market.bids import gate_id
from controller.market.calendar import Calendar, load_calendar
from controller.market.gate_ids import STAMP, gate_named_in
from controller.times import iso

log = structlog.get_logger()

_GATE_HEADER = "gate|gate id"


def schedule_fields(source: Source, site: Site) -> dict[str, object]:
    """All but the id. Raises InputError."""
    series = read_schedule(source, site)
    periods = [
        {"start": iso(s), "mw": mw} for s, mw in zip(series.start_s.tolist(), series.values.tolist(), strict=True)
    ]
    return {"periods": periods, "gate": _gate(source, load_calendar(site.market.calendar))}


def _gate(source: Source, calendar: Calendar) -> str | None:
    """From a column, or else from the file's name. A bid's id names its gate too."""
    table = _table(load(source))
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
