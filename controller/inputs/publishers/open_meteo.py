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
from controller.inputs.tables.headers import says
from controller.inputs.tables.table import Table, from_columns
from controller.inputs.times.context import Context, Stated
from controller.inputs.times.local_time import fixed_zone_name
from controller.series import Floats
from controller.times import HOUR_S

_BLOCKS = "minutely_15", "hourly"
_OFFSET = "utc offset seconds"
_RADIATION = "shortwave radiation|global tilted irradiance"
_VARIABLES = rf"{_RADIATION}|(?:direct|diffuse) radiation|direct normal irradiance|(?:temperature|wind ?speed) \d+m"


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
            found = _columns(from_columns(file, named), _zone(file, document.get("utc_offset_seconds")), context)
            columns = {column.header: column for column in found} | columns
    if not columns:
        raise InputError(f"{file}: Open-Meteo's reply holds no hourly or minutely_15 values")
    return list(columns.values())


def is_open_meteo(table: Table) -> bool:
    """It is known by the lines above its header or, if a program has dropped those, by its names for radiation."""
    return table.fact(_OFFSET) is not None or table.find(f"(?:{_RADIATION}).*") is not None


def read_open_meteo_table(table: Table, context: Context) -> list[Column]:
    """Columns that someone has put beside its variables keep their own intervals."""
    if (offset := table.fact(_OFFSET)) is not None:
        return _columns(table, _zone(table.file, offset), context)
    pairs = zip(_columns(table, None, context), columns_of(table, context), strict=True)
    return [theirs if says(theirs.header, _VARIABLES) else plain for theirs, plain in pairs]


def _zone(file: str, offset: object) -> str:
    """The one offset holds for the whole file, across a clock change too."""
    if not re.fullmatch(r"[+-]?\d{1,5}(\.0+)?", str(offset)) or abs(offset_s := float(str(offset))) > 14 * HOUR_S:
        raise InputError(f"{file}: Open-Meteo's utc_offset_seconds is missing, or is no offset")
    return fixed_zone_name(offset_s)


def _columns(table: Table, zone: str | None, context: Context) -> list[Column]:
    columns = columns_of(table, replace(context, stated=Stated(zone, label="end")))
    return [each if _is_mean(each) else replace(each, read=partial(_between_instants, each)) for each in columns]


def _is_mean(column: Column) -> bool:
    return column.says("radiation|irradiance") and not column.says("instant")


def _between_instants(column: Column) -> Floats:
    """The mean of the values at both ends of each interval, or the one at its end where that is all there is."""
    values, order = column.read(), column.end_s.argsort()
    before = order[np.minimum(column.end_s[order].searchsorted(column.start_s), len(order) - 1)]
    opening = np.where(column.end_s[before] == column.start_s, values[before], np.nan)
    return np.where(np.isnan(opening), values, (opening + values) / 2)
