"""Recognises a file's format from its content. A publisher of plain tables needs only an entry in `conventions`."""

from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from controller.config import Site
from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.publishers import conventions, entsoe, esios, forecast_solar, omie, open_meteo, solcast
from controller.inputs.publishers.weather_files import read_weather_file, weather_format
from controller.inputs.tables.columns import Column
from controller.inputs.tables.json_table import from_document, parsed
from controller.inputs.tables.source import File, Source, load
from controller.inputs.tables.table import Table, read_csv
from controller.inputs.tables.workbook import read_workbook
from controller.inputs.tables.xml_tree import as_document, parsed_xml
from controller.inputs.times.context import Context

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def within_memory(
    read: Callable[Concatenate[File, Arguments], Result],
) -> Callable[Concatenate[File, Arguments], Result]:
    """Has a reader refuse a file that is too large for this machine."""

    @wraps(read)
    def guarded(file: File, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        try:
            return read(file, *arguments, **options)
        except MemoryError:
            name = file.name if isinstance(file, Source) else file
            raise InputError(f"{name}: there is not enough memory to read it; split it, or drop columns") from None

    return guarded


def read_columns(
    file: File, site: Site | None, hints: Hints, period_s: int | None = None, in_runs: bool = False
) -> list[Column]:
    """The file's columns of values, of which there is at least one. Raises InputError."""
    context = Context(hints, site.site.timezone if site else None, period_s, in_runs)
    found = _unpacked(load(file), context)  # the file's bytes are freed here, before its times are read
    return _from_table(found, context) if isinstance(found, Table) else found


def _unpacked(source: Source, context: Context) -> Table | list[Column]:
    if source.is_zip:
        return read_workbook(source, context.hints.sheet)
    opening = "".join(source.head[:1000].lstrip("\ufeff").split())
    if opening.startswith("<"):
        root = parsed_xml(source)
        if root.tag.endswith("_MarketDocument"):
            return entsoe.read_entsoe_xml(source, root)
        return from_document(source.name, {root.tag: as_document(root)})
    if opening.startswith(("{", "[{", "[]")):
        return _from_json(source.name, parsed(source), context)
    if name := weather_format(source):
        return read_weather_file(source, name)
    return omie.read_omie(source) if omie.is_omie(source) else read_csv(source)


def _from_table(table: Table, context: Context) -> list[Column]:
    if esios.is_esios(table):
        return esios.read_esios(table, context)
    if solcast.is_solcast(table):
        return solcast.read_solcast(table, context)
    if open_meteo.is_open_meteo(table):
        return open_meteo.read_open_meteo_table(table, context)
    return conventions.read_table(entsoe.first_auction(table), context)


def _is_schedule_command(document: Any) -> bool:
    """The JSON of `cmd/schedule`, in which each entry is one market period, however far apart they stand."""
    periods = document.get("periods") if isinstance(document, dict) else None
    return isinstance(periods, list) and all(type(each) is dict and {*each} == {"start", "mw"} for each in periods)


def _from_json(file: str, document: Any, context: Context) -> Table | list[Column]:
    if isinstance(document, list):
        return from_document(file, document)
    if "indicator" in document:
        return esios.esios_table(file, document)
    if "result" in document and "message" in document:
        return forecast_solar.read_forecast_solar(file, document, context)
    if open_meteo.is_open_meteo_json(document):
        return open_meteo.read_open_meteo_json(file, document, context)
    if "unix_seconds" in document and "price" in document and document.get("unit") == "No Unit":
        document["unit"] = "EUR/MWh"  # Energy-Charts has sent that for its prices
    if context.site_zone and context.period_s and _is_schedule_command(document):
        document["duration_s"] = context.period_s
    return from_document(file, document)
