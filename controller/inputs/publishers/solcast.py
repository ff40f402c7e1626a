"""Solcast's JSON and CSV. Its fields name no units, and `period_end` labels the end of each interval."""

from dataclasses import replace

import pandas as pd
import structlog

from controller.inputs.table_columns import columns_of
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import unit_in, unit_named, words
from controller.inputs.tables.table import Table
from controller.inputs.times.context import Context

log = structlog.get_logger()

_UNITS = {
    "pv estimate": "kW",
    "pv power rooftop": "kW",
    "pv power advanced": "MW",
    "ghi": "W/m2",
    "gti": "W/m2",
    "wind speed 10m": "m/s",
    "wind speed 100m": "m/s",
}


def is_solcast(table: Table) -> bool:
    fields = r"pv estimate|pv power \w+|ghi|gti"
    names_no_unit = table.find("period") is not None or not any(map(unit_in, table.headers))
    return names_no_unit and all(table.find(name) is not None for name in ("period ?end", fields))


def read_solcast(table: Table, context: Context) -> list[Column]:
    """The percentiles and the other kinds of irradiance are optional."""
    ends = pd.Index(list(table.texts[table.find("period ?end") or 0]))
    if (again := ends.duplicated("last")).any() and table.find(r"issued?\b.*") is None:
        log.warning("a period comes twice; the later entry counts", file=table.file, period_end=ends[again][0])
        table = table.rows(~again)
    columns = []
    for column in columns_of(table, context):
        name = words(column.header)
        unit = unit_named(_UNITS.get(name) or _UNITS.get(name.removesuffix("10").removesuffix("90").strip(), ""))
        optional = column.optional or name not in (*_UNITS, "air temp")
        columns.append(replace(column, given_unit=unit, optional=optional, is_identifier=False))
    return columns
