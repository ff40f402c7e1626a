"""Loads what the forecasters learn from. It reads in chunks, so that 400 days cost little more memory than one."""

from collections.abc import Iterator
from itertools import groupby
from sqlite3 import Connection, Cursor
from typing import get_args

import numpy as np

from controller.knowledge import MEMORY_S, SLOT_S, Archive, MarketKind, WeatherRun
from controller.series import Floats, Ints, Series
from controller.service.journal.entries import FRESH_WEATHER_S, KEPT_WEATHER
from controller.times import DAY_S, HOUR_S

_CHUNK_ROWS = 5000
_OLD_WEATHER_REACH_S = 54 * HOUR_S  # past the end of the day that a day-ahead gate trades


def load_archive(db: Connection, now_s: float) -> Archive:
    archive, span = Archive(), (now_s - MEMORY_S, now_s + DAY_S)
    imported = db.execute("SELECT start_s, pv_mw, wind_mw FROM history WHERE start_s BETWEEN ? AND ? ORDER BY 1", span)
    for start_s, pv_mw, wind_mw in _chunks(imported):
        archive.add_history(Series.of(start_s, SLOT_S, pv_mw), Series.of(start_s, SLOT_S, wind_mw))

    measured = db.execute(
        "SELECT time_s, duration_s, pv_available_mw, wind_mw FROM steps"
        " WHERE time_s BETWEEN ? AND ? AND NOT pv_estimated AND pv_available_mw IS NOT NULL ORDER BY time_s",
        span,
    )
    for chunk in _chunks(measured):
        reached_s = np.maximum.accumulate(chunk[0] + chunk[1])
        start_s, duration_s, total_mw, wind_mw = chunk[:, np.append(True, chunk[0, 1:] >= reached_s[:-1])]
        archive.add_history(Series.of(start_s, duration_s, total_mw - wind_mw), Series.of(start_s, duration_s, wind_mw))

    for run in _weather(db, now_s):
        archive.add_weather(run)
    for kind in get_args(MarketKind):
        rows = db.execute(
            "SELECT start_s, end_s - start_s, value, known_s FROM market WHERE kind = ? AND start_s >= ? ORDER BY 1",
            (kind, span[0]),
        )
        for start_s, duration_s, values, known_s in _chunks(rows):
            archive.add_market(kind, Series.of(start_s, duration_s, values), known_s.astype(np.int64))
    return archive


def _chunks(rows: Cursor) -> Iterator[Floats]:
    while chunk := rows.fetchmany(_CHUNK_ROWS):
        yield np.array(chunk, np.float64).T


def _weather(db: Connection, now_s: float) -> Iterator[WeatherRun]:
    fresh_s = now_s - FRESH_WEATHER_S
    rows = db.execute(
        "SELECT issued_s, name, series FROM weather"
        f" WHERE issued_s >= ? AND (issued_s >= ? OR {KEPT_WEATHER}) ORDER BY issued_s",
        (now_s - MEMORY_S, fresh_s),
    )
    for issued_s, parts in groupby(rows, lambda row: row[0]):
        reach_s = np.inf if issued_s >= fresh_s else issued_s + _OLD_WEATHER_REACH_S
        times: dict[bytes, tuple[Ints, Ints]] = {}  # a run's series mostly share theirs
        series = {}
        for _, name, blob in parts:
            table = np.frombuffer(blob, "<f8").reshape(3, -1)
            table = table[:, (table[0] < reach_s) | (table[1] > now_s)]
            span = times.setdefault(table[:2].tobytes(), (table[0].astype(np.int64), table[1].astype(np.int64)))
            series[name] = Series(*span, table[2].copy())
        yield WeatherRun(issued_s, **series)
