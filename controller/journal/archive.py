"""Loads what the forecasters learn from. It reads in chunks, so that a year needs little more memory than it keeps."""

from collections.abc import Iterator
from itertools import groupby
from sqlite3 import Connection, Cursor

import numpy as np

from controller.journal.entries import FRESH_WEATHER_S, KEPT_WEATHER
from controller.journal.queries import market_kinds
from controller.knowledge import SLOT_S, Archive, WeatherRun
from controller.series import Floats, Series
from controller.times import DAY_S

_CHUNK_ROWS = 5000
_OLD_WEATHER_REACH_S = 3 * DAY_S  # past the end of all that a gate trades


def load_archive(db: Connection, now_s: float, from_s: float = 0, until_s: float = np.inf) -> Archive:
    """All that starts, or was issued, in this span."""
    archive, span = Archive(), {"from": from_s, "until": until_s, "measured": min(until_s, now_s + DAY_S)}
    imported = db.execute(
        "SELECT start_s, pv_mw, wind_mw FROM history WHERE start_s >= :from AND start_s < :measured ORDER BY 1", span
    )
    for start_s, pv_mw, wind_mw in _chunks(imported):
        archive.add_history(Series.of(start_s, SLOT_S, pv_mw), Series.of(start_s, SLOT_S, wind_mw))

    measured = db.execute(
        "SELECT time_s, duration_s, pv_available_mw, wind_mw FROM steps"
        " WHERE time_s >= :from AND time_s < :measured AND NOT pv_estimated AND pv_available_mw NOT NULL ORDER BY 1",
        span,
    )
    for chunk in _chunks(measured):
        reached_s = np.maximum.accumulate(chunk[0] + chunk[1])  # a clock that was set back has steps overlap
        start_s, duration_s, total_mw, wind_mw = chunk[:, np.append(True, chunk[0, 1:] >= reached_s[:-1])]
        archive.add_history(Series.of(start_s, duration_s, total_mw - wind_mw), Series.of(start_s, duration_s, wind_mw))

    for run in _weather(db, span, now_s):
        archive.add_weather(run)
    for kind in market_kinds(db):
        rows = db.execute(
            "SELECT start_s, end_s - start_s, value, known_s FROM market"
            " WHERE kind = :kind AND start_s >= :from AND start_s < :until ORDER BY 1",
            {**span, "kind": kind},
        )
        for start_s, duration_s, values, known_s in _chunks(rows):
            archive.add_market(kind, Series.of(start_s, duration_s, values), known_s.astype(np.int64))
    return archive


def _chunks(rows: Cursor) -> Iterator[Floats]:
    while chunk := rows.fetchmany(_CHUNK_ROWS):
        yield np.array(chunk, np.float64).T


def _weather(db: Connection, span: dict[str, float], now_s: float) -> Iterator[WeatherRun]:
    fresh_s = now_s - FRESH_WEATHER_S
    rows = db.execute(
        "SELECT issued_s, name, series FROM weather"
        f" WHERE issued_s >= :from AND issued_s < :until AND (issued_s >= :fresh OR {KEPT_WEATHER}) ORDER BY 1",
        span | {"fresh": fresh_s},
    )
    for issued_s, parts in groupby(rows, lambda row: row[0]):
        series = {}
        for _, name, blob in parts:
            start_s, end_s, values = np.frombuffer(blob, "<f8").reshape(3, -1)
            whole = Series.of(start_s, end_s - start_s, values)
            series[name] = whole[(whole.start_s < issued_s + _OLD_WEATHER_REACH_S) | (whole.end_s > fresh_s)]
        yield WeatherRun(issued_s, **series)
