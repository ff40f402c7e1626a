"""Recognises a file's format from its content. To add a publisher, add a module and a branch here."""

import json
from typing import Any

from controller.config import Site
from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.publishers import entsoe, esios, forecast_solar, omie, open_meteo, solcast
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import shown
from controller.inputs.tables.source import File, Source, load
from controller.inputs.tables.table import Table, from_columns, from_records, read_csv
from controller.inputs.tables.workbook import read_workbook
from controller.inputs.times.intervals import Context, columns_of
from controller.inputs.times.local_time import DEFAULT_ZONE


def read_columns(
    file: File, site: Site | None, hints: Hints, period_s: int | None = None, in_runs: bool = False
) -> list[Column]:
    """At least one column. Raises InputError."""
    source, context = load(file), Context(hints, site.site.timezone if site else DEFAULT_ZONE, period_s, in_runs)
    if source.is_zip:
        return _from_table(read_workbook(source, hints.sheet), context)
    opening = "".join(source.head[:1000].lstrip("\ufeff").split())
    if opening.startswith("<"):
        return entsoe.read_entsoe_xml(source)
    if opening.startswith(("{", "[{", "[]")):
        document = _parsed(source)
        if site and period_s and _is_schedule_command(document):
            document["duration_s"] = period_s
        return _from_json(source.name, document, context)
    return omie.read_omie(source) if omie.is_omie(source) else _from_table(read_csv(source), context)


def _from_table(table: Table, context: Context) -> list[Column]:
    if esios.is_esios(table):
        return esios.read_esios(table, context)
    if solcast.is_solcast(table):
        return solcast.read_solcast(table, context)
    if open_meteo.open_meteo_offset(table) is not None:
        return open_meteo.read_open_meteo_csv(table, context)
    return columns_of(entsoe.first_auction(table), context)


def _parsed(source: Source) -> Any:
    def once_each(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        read: dict[str, Any] = {}
        for key, value in pairs:
            if read.setdefault(key, value) is not value and read[key] != value:
                raise source.error(f"the key {shown(key)} comes twice in one JSON object, with different values")
        return read

    try:
        return json.loads(source.text(), object_pairs_hook=once_each)
    except RecursionError:
        raise source.error("its JSON is nested too deeply") from None
    except ValueError as error:
        raise source.error(f"it is not valid JSON: {error}") from None


def _is_schedule_command(document: Any) -> bool:
    """The JSON of `cmd/schedule`, in which each entry is one market period, however far apart they stand."""
    periods = document.get("periods") if isinstance(document, dict) else None
    return isinstance(periods, list) and all(type(each) is dict and {*each} == {"start", "mw"} for each in periods)


def _from_json(file: str, document: Any, context: Context) -> list[Column]:
    if isinstance(document, list):
        return _from_table(from_records(file, document), context)
    if "indicator" in document:
        return _from_table(esios.esios_table(file, document), context)
    if "result" in document and "message" in document:
        return forecast_solar.read_forecast_solar(file, document, context)
    if open_meteo.is_open_meteo_json(document):
        return open_meteo.read_open_meteo_json(file, document, context)
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    shared = {key: document[key] for key in ("issued_at", "duration_s", "unit") if key in document.keys() - lists}
    if len(lists) == 1:
        return _from_table(from_records(file, next(iter(lists.values())), shared), context)
    if lists and all(not isinstance(item, dict) for values in lists.values() for item in values[:1]):
        count = max(map(len, lists.values()))
        return _from_table(from_columns(file, {key: [value] * count for key, value in shared.items()} | lists), context)
    raise InputError(f"{file}: this JSON holds no single list of intervals: {shown(json.dumps(document)[:100])}")
