"""Weather files that are no plain tables, read by pvlib: EPW, TMY3 and CAMS."""

import re
import warnings
from typing import Any

import numpy as np

from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import shown
from controller.inputs.tables.source import Source
from controller.inputs.times.other_years import TYPICAL_YEAR
from controller.times import HOUR_S

_SIGNS = {
    "EPW": r"\ALOCATION,.*\nDESIGN CONDITIONS",
    "TMY3": r"\A.*\nDate \(MM/DD/YYYY\),Time \(HH:MM\),ETR",
    "CAMS": r"(?m)^# ?Observation period;",
}
# Each field's header, and the value from which on EPW means that it is missing.
_FIELDS = {"ghi": ("ghi (W/m2)", 9999), "temp_air": ("air temperature", 99.9), "wind_speed": ("wind speed (m/s)", 999)}


def weather_format(source: Source) -> str | None:
    return next((name for name, sign in _SIGNS.items() if re.search(sign, source.head)), None)


def read_weather_file(source: Source, name: str) -> list[Column]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of mixed types, in columns that are not needed
            frame, start_s, end_s = _cams(source) if name == "CAMS" else _hourly_year(source, name)
        fields = {field: frame[field].to_numpy(np.float64) for field in _FIELDS if field in frame}
        if name == "CAMS":
            fields["ghi"] = fields["ghi"] * HOUR_S / (end_s - start_s)
    except (ValueError, LookupError, TypeError, AttributeError, NameError) as error:
        raise source.error(f"it is not a whole {name} file as its publisher writes it: {shown(str(error))}") from None
    columns = []
    for field, values in fields.items():
        header, missing = _FIELDS[field]
        known = np.where(np.abs(values) < missing, values, np.nan)
        columns.append(Column(source.name, header, start_s, end_s, known.copy, typical_year=name != "CAMS"))
    return columns


def _hourly_year(source: Source, name: str) -> tuple[Any, Any, Any]:
    from pvlib import iotools

    if name == "EPW":
        frame, _ = iotools.read_epw(source.open(), coerce_year=TYPICAL_YEAR)
        start_s = frame.index.as_unit("s").asi8
    else:
        frame, _ = iotools.read_tmy3(source.open(), coerce_year=TYPICAL_YEAR)
        start_s = frame.index.as_unit("s").asi8 - HOUR_S
        start_s[-1] = start_s[-2] + (start_s[-1] - start_s[-2]) % (365 * 24 * HOUR_S)  # pvlib puts it a year on
    return frame, start_s, start_s + HOUR_S


def _cams(source: Source) -> tuple[Any, Any, Any]:
    from pvlib import iotools

    frame, _ = iotools.read_cams(source.open(), integrated=True)
    if not re.search(r"Time reference: Universal", source.head):
        raise source.error("its times are true solar time; ask CAMS for universal time")
    edges_s = np.array(frame["Observation period"].str.split("/").tolist(), "M8[ms]").astype("M8[s]").astype(np.int64)
    return frame, edges_s[:, 0], edges_s[:, 1]
