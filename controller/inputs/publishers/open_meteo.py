"""Open-Meteo's JSON and CSV. A time labels the end of its interval for radiation, and an instant for the rest."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.inputs.table_columns import columns_of
from controller.inputs.tables.columns import Column
from controller.inputs.tables.table import Table, from_columns
from controller.inputs.times.context import Context, Stated
from controller.inputs.times.local_time import fixed_zone_name
from controller.series import Floats
from controller.times import HOUR_S

_BLOCKS = "minutely_15", "hourly"


def is_open_meteo_json(document: Mapping[str, Any]) -> bool:
    return "utc_offset_seconds" in document or any(block in document for block in _BLOCKS)


def read_open_meteo_json(file: str, document: Mapping[str, Any], context: Context) -> list[Column]:
    """A variable that comes at both resolutions is taken at the finer."""
    columns: dict[str, Column] = {}
    for block in _BLOCKS:
        values, units = document.get(block, {}), document.get(f"{block}_units", {})
        if not (isinstance(values, dict) and isinstance(units, dict) and all(type(v) is list for v in values.values())):
            raise InputError(f"{file}: Open-Meteo's {block} is not a set of lists")
        if values:
            named = {name if name == "time" else f"{name} ({units.get(name, '')})": values[name] for name in values}
            found = _columns(from_columns(file, named), document.get("utc_offset_seconds"), context)
            columns = {column.header: column for column in found} | columns
    if not columns:
        raise InputError(f"{file}: Open-Meteo's reply holds no hourly or minutely_15 values")
    return list(columns.values())


def open_meteo_offset(table: Table) -> str | None:
    """The offset from UTC in the lines above a CSV's header, which only Open-Meteo writes."""
    return table.fact("utc offset seconds")


def read_open_meteo_csv(table: Table, context: Context) -> list[Column]:
    return _columns(table, open_meteo_offset(table), context)


def _columns(table: Table, offset: object, context: Context) -> list[Column]:
    """The one offset holds for the whole file, across a clock change too."""
    if not re.fullmatch(r"[+-]?\d{1,5}(\.0+)?", str(offset)) or abs(offset_s := float(str(offset))) > 14 * HOUR_S:
        raise InputError(f"{table.file}: Open-Meteo's utc_offset_seconds is missing, or is no offset")
    columns = columns_of(table, replace(context, stated=Stated(fixed_zone_name(offset_s), label="end")))
    return [each if _is_mean(each) else replace(each, read=partial(_between_instants, each)) for each in columns]


def _is_mean(column: Column) -> bool:
    return column.says("radiation|irradiance") and not column.says("instant")


def _between_instants(column: Column) -> Floats:
    """The mean of the values at both ends of each interval, or the one at its end where that is all there is."""
    values, order = column.read(), column.end_s.argsort()
    before = order[np.minimum(column.end_s[order].searchsorted(column.start_s), len(order) - 1)]
    opening = np.where(column.end_s[before] == column.start_s, values[before], np.nan)
    return np.where(np.isnan(opening), values, (opening + values) / 2)
