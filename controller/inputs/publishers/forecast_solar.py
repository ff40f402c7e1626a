"""Forecast.Solar's JSON. Sunrise and sunset are among its times, so the intervals are uneven."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from controller.errors import InputError
from controller.inputs.table_columns import columns_of
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import shown
from controller.inputs.tables.table import from_columns
from controller.inputs.times.context import Context, Stated
from controller.times import from_iso


def read_forecast_solar(file: str, document: Mapping[str, Any], context: Context) -> list[Column]:
    """Mean power from `watt_hours_period`: the energy since the time before, which is 0 overnight."""
    message = _object(document, "message")
    energy_wh, info = _object(_object(document, "result"), "watt_hours_period"), _object(message, "info")
    if len(energy_wh) < 2:
        raise InputError(
            f"{file}: Forecast.Solar's reply has no watt_hours_period: {shown(str(message.get('text', '')))}"
        )
    # The table only places the times: the intervals lie between them.
    table = from_columns(
        file, {"time": list(energy_wh), "pv energy (Wh)": list(energy_wh.values()), "duration_s": [1] * len(energy_wh)}
    )
    zone = str(info.get("timezone") or "") or None
    (column,) = columns_of(table, replace(context, stated=Stated(zone, label="start")))
    order = column.start_s.argsort()
    times_s = column.start_s[order]
    if (np.diff(times_s) == 0).any():
        raise InputError(f"{file}: Forecast.Solar's reply gives one time twice")
    try:
        issued_s = np.full(len(order) - 1, from_iso(str(info["time_utc"])))
    except (KeyError, ValueError):
        issued_s = None
    return [Column(file, column.header, times_s[:-1], times_s[1:], lambda: column.read()[order][1:], issued_s=issued_s)]


def _object(document: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    value = document.get(key)
    return value if isinstance(value, dict) else {}
