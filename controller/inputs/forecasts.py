"""Weather and PV forecasts, each value with the time from which it may be used."""

import re
from datetime import datetime, time, timedelta

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.formats import read_columns, within_memory
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.solar import LIGHT, solar_column, solar_values
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import words
from controller.inputs.tables.source import File
from controller.inputs.times.intervals import rows_by_run
from controller.inputs.times.local_time import DEFAULT_ZONE, zone_named
from controller.inputs.weather import celsius, is_in_plane, temperature_column, wind_speed_column, wind_speed_m_s
from controller.knowledge import WeatherRun
from controller.series import Ints, Series
from controller.times import DAY_S, HOUR_S, QUARTER_S

log = structlog.get_logger()

RUN_ARRIVES_S = 8 * HOUR_S  # a weather model's run is published some four to eight hours after its start


@within_memory
def read_weather(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> list[WeatherRun]:
    """The runs, oldest first. A file's own times of issue come before `hints.issued_at`. Raises InputError."""
    hints = hints.of_file(file)
    columns = read_columns(file, site, hints, in_runs=True)
    solar = solar_column(columns, hints, site, forecast=True)
    if solar.measures(*LIGHT) and is_in_plane(solar, columns):
        raise solar.error("is irradiance on a tilted plane; a forecast must give it on the horizontal, or give power")
    sun = solar_values(solar, site.pv.rated_mw if site else None, hints)
    fields = {"ghi_w_m2" if solar.measures(*LIGHT) else "power_mw": (solar, sun)}
    others = [each for each in columns if not each.optional and _days_ahead(each) >= _days_ahead(solar)]
    if temperature := temperature_column(others):
        fields["temp_air_c"] = temperature, celsius(temperature)
    if speed := wind_speed_column(others, site):
        fields["wind_speed_m_s"] = speed, wind_speed_m_s(speed, site)
    if np.isnan(sun).all():
        raise solar.without_values()
    if solar.issued_s is None and hints.issued_at is None and not _days_ahead(solar):
        log.warning(
            "the forecast has no time of issue, so each value counts as known only from the start of its interval, "
            "which is too late for any bid; give --issued-at, or add a column issued_at",
            file=solar.file,
        )
    runs: dict[int, dict[str, Series]] = {}
    for name, (column, values) in fields.items():
        issued_s = _issued_s(column, site, hints)
        for rows in rows_by_run(issued_s):
            if len(series := column.series(values, rows)):
                runs.setdefault(int(issued_s[rows[0]]), {})[name] = series
    return [WeatherRun(issued_s, **runs[issued_s]) for issued_s in sorted(runs)]


def _days_ahead(column: Column) -> int:
    """Open-Meteo's archive of earlier runs names the lead in the variable."""
    found = re.search(r"previous day ?(\d)\b", words(column.header))
    return int(found[1]) if found else 0


def _issued_s(column: Column, site: Site | None, hints: Hints) -> Ints:
    """When each row became known. If nothing says so, it is the latest time at which it was still a forecast."""
    if column.issued_s is not None:
        return column.issued_s
    if hints.issued_at is not None:
        zone_name = hints.timezone or (site.site.timezone if site else DEFAULT_ZONE)
        return _given_s(column.start_s, hints.issued_at, zone_name)
    if days := _days_ahead(column):
        return column.end_s - days * DAY_S + RUN_ARRIVES_S
    return column.start_s


def _given_s(start_s: Ints, text: str, zone_name: str) -> Ints:
    zone = zone_named(zone_name)
    try:
        if not re.fullmatch(r"\d\d?:\d\d", text):
            moment = datetime.fromisoformat(text)
            return np.full(len(start_s), int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp()))
        clock = time.fromisoformat(text.zfill(5))
    except (ValueError, OverflowError):
        raise InputError(
            f"--issued-at {text}: give a time, as in 2026-06-01T06:00Z, or a clock time, as in 11:00"
        ) from None
    quarters, quarter_of = np.unique(start_s // QUARTER_S, return_inverse=True)
    days = (datetime.fromtimestamp(quarter * QUARTER_S, zone).date() for quarter in quarters.tolist())
    issued_s = [datetime.combine(day - timedelta(1), clock, zone).timestamp() for day in days]
    return np.array(issued_s, np.int64)[quarter_of]
