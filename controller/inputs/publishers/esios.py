"""Red Eléctrica's ESIOS indicators, as JSON or CSV."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
import structlog

from controller.errors import InputError, NoValuesError
from controller.inputs.table_columns import columns_of
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import says, shown
from controller.inputs.tables.table import Table, from_records
from controller.inputs.times.context import Context
from controller.inputs.times.local_time import DEFAULT_ZONE, offsets_s, zone_named
from controller.times import HOUR_S, iso

log = structlog.get_logger()

_HEADERS = {
    "600": "day-ahead price {} (EUR/MWh)",
    "612": "intraday IDA1 price {} (EUR/MWh)",
    "613": "intraday IDA2 price {} (EUR/MWh)",
    "614": "intraday IDA3 price {} (EUR/MWh)",
    "686": "surplus price {} (EUR/MWh)",
    "687": "shortfall price {} (EUR/MWh)",
    "763": "measured surplus price {} (EUR/MWh)",
    "764": "measured shortfall price {} (EUR/MWh)",
    "1775": "demand forecast {} (MW)",
    "1777": "wind forecast {} (MW)",
    "1779": "solar forecast {} (MW)",
}
_REWRITTEN = "460", "541", "542"
_SPAIN = "3", "8741"  # the country, and its mainland


def esios_table(file: str, document: Mapping[str, Any]) -> Table:
    """The JSON in the shape of the CSV. `datetime_utc` is left out: it is wrong in the hour that the clocks repeat."""
    indicator = document["indicator"]
    if not isinstance(indicator, dict) or not indicator.get("values"):
        raise NoValuesError(f"{file}: the ESIOS indicator holds no values")
    return from_records(file, indicator["values"], {"id": indicator.get("id"), "name": indicator.get("name")})


def is_esios(table: Table) -> bool:
    return all(table.find(name) is not None for name in ("id", "name", "value", "datetime"))


def read_esios(table: Table, context: Context) -> list[Column]:
    """A column for each indicator and region. Other regions than Spain and its mainland are optional."""
    wanted = [table.find("datetime") or 0, table.find("value") or 0]
    values = replace(table, headers=["datetime", "value"], texts=[table.texts[index] for index in wanted])
    indices = {name: table.find(name) for name in ("id", "geo ?id", "name", "geo ?name")}
    labels = pd.DataFrame({name: "" if at is None else list(table.texts[at]) for name, at in indices.items()})
    groups = labels.groupby(["id", "geo ?id"], sort=False)
    if groups.ngroups > 200:
        raise InputError(f"{table.file}: it holds over 200 indicators and regions; export fewer")
    columns = []
    for _, rows in groups:
        indicator, region, name, region_name = rows.iloc[0]
        optional = region not in _SPAIN and any((indicator, spain) in groups.indices for spain in _SPAIN)
        header = _header(table.file, indicator, name, region_name, optional)
        column = columns_of(values.rows(labels.index.isin(rows.index)), context)[0]
        column = replace(column, header=header, number=None, optional=optional)
        if not optional:
            _warn_of_summed_hours(column)
        columns.append(column)
    return columns


def _header(file: str, indicator: str, name: str, region: str, optional: bool) -> str:
    if indicator in _HEADERS:
        return _HEADERS[indicator].format(region)
    if indicator in _REWRITTEN:
        raise InputError(
            f"{file}: ESIOS rewrites indicator {indicator} until delivery, so its history would leak the future; "
            "use 1775, 1777 or 1779"
        )
    if indicator not in ("1001", "1739") and not says(name, "precios?|prices?"):
        return f"ESIOS indicator {indicator} {region}"
    if not optional:
        log.warning(f"ESIOS indicator {indicator}, {shown(name)}, is not the day-ahead market price (600)", file=file)
    return f"price {region} (EUR/MWh)"


def _warn_of_summed_hours(column: Column) -> None:
    wall_s = column.start_s + 2 * HOUR_S
    before_s, after_s = offsets_s(wall_s, zone_named(DEFAULT_ZONE))
    for start_s in column.start_s[(before_s > after_s) & (column.end_s - column.start_s == HOUR_S)]:
        if start_s + HOUR_S not in column.start_s and start_s < column.start_s.max():
            log.warning(
                f"the hour from {iso(start_s + HOUR_S)} is missing as the clocks change. ESIOS then adds its value to "
                f"the hour from {iso(start_s)}, which is read as written and is probably the sum of the two",
                file=column.file,
            )
