"""Lets a modelled or typical year of weather meet other years' prices.

Rows move by whole days of UTC, to the same date. So the sun keeps its time and its season, whatever the clocks do.
"""

from calendar import isleap
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import structlog

from controller.display.text import counted
from controller.errors import InputError
from controller.inputs import Generation
from controller.inputs.merging import joined
from controller.inputs.times.other_years import in_year_s, years_of
from controller.knowledge import WeatherRun
from controller.market.calendar import Calendar
from controller.series import Series
from controller.times import DAY_S

log = structlog.get_logger()

_LONGEST_GAP_S = 90 * DAY_S
_MOST_SHIFT_DAYS = 14  # the sun stays much the same


def on_years(series: Series, start_s: int, end_s: int) -> Series:
    """The series over this span. Dates that it holds keep their rows, and the rest take its whole years in turn."""
    if not len(series):
        return series
    first, last = years_of(np.array([start_s - DAY_S, end_s])).tolist()
    sources = _whole_years(series)
    laid = joined(_moved(sources[year % len(sources)], year) for year in range(first, last + 1))
    laid = laid.updated(series).between(start_s, end_s)
    return Series(np.maximum(laid.start_s, start_s), np.minimum(laid.end_s, end_s), laid.values)


def nearest_shift_days(series: Series, start_s: int, end_s: int) -> int:
    """The least move that lays the most of a short excerpt on this span. 0 if no small move helps."""
    shifts = sorted(range(-_MOST_SHIFT_DAYS, _MOST_SHIFT_DAYS + 1), key=abs)
    return max(shifts, key=lambda days: len(on_years(_shifted(series, days), start_s, end_s)))


def _shifted(series: Series, days: int) -> Series:
    return Series(series.start_s + days * DAY_S, series.end_s + days * DAY_S, series.values)


def _whole_years(series: Series) -> list[Series]:
    """The series cut into whole years from its first row. Less than a year counts as one."""
    count = max(1, (series.end_s[-1] - series.start_s[0] + DAY_S) // (365 * DAY_S))
    first_s = np.full(count + 1, series.start_s[0])
    edges = series.start_s.searchsorted(in_year_s(first_s, years_of(first_s) + np.arange(count + 1))[0])
    return [series[edges[index] : edges[index + 1]] for index in range(count) if edges[index] < edges[index + 1]]


def _moved(one_year: Series, year: int) -> Series:
    """The rows moved to this year. A leap day is dropped, or filled with 28 February."""
    start_s, exists = in_year_s(one_year.start_s, year)
    moved = Series(start_s, start_s + one_year.end_s - one_year.start_s, one_year.values)[exists]
    moved = moved[moved.start_s.argsort()]
    if not isleap(year):
        return moved
    eve_s = int(datetime(year, 2, 28, tzinfo=UTC).timestamp())
    eve = moved[(moved.start_s >= eve_s) & (moved.start_s < eve_s + DAY_S)]
    return _shifted(eve, 1).updated(moved)


def on_days_of_run(
    generation: Generation,
    prices: Series,
    weather: Sequence[WeatherRun],
    calendar: Calendar,
    first_day: date | None,
    last_day: date | None,
) -> Generation:
    """A typical year over the days of the prices, and over the days asked for. Raises InputError."""
    own_mw = generation.pv_mw
    edges_s = [edge_s for day in (first_day, last_day) if day for edge_s in calendar.day_span_s(day)]
    if len(prices):
        edges_s += [int(prices.start_s[0]), int(prices.end_s[-1])]
    elif len(edges_s) == 2:  # one day alone starts or ends a year
        edges_s = [edges_s[0], edges_s[0] + 365 * DAY_S] if first_day else [edges_s[1] - 365 * DAY_S, edges_s[1]]
    if not len(own_mw) or not edges_s or (not len(prices) and _holds_days(own_mw, calendar, first_day, last_day)):
        return generation
    if weather and len(own_mw.between(min(edges_s) + DAY_S, max(edges_s) - DAY_S)):
        return generation  # a forecast binds it to its own dates
    pv_mw = on_years(own_mw, min(edges_s), max(edges_s))
    if not len(pv_mw) and not weather:
        shift_days = nearest_shift_days(own_mw, min(edges_s), max(edges_s))
        if shift_days:
            moved = counted(abs(shift_days), "day") + (" later" if shift_days > 0 else " earlier")
            log.warning(f"the PV data share no date of the year with the run, and are moved {moved}")
            wind_mw = _shifted(generation.wind_mw, shift_days)
            generation = replace(generation, pv_mw=_shifted(own_mw, shift_days), wind_mw=wind_mw)
            pv_mw = on_years(generation.pv_mw, min(edges_s), max(edges_s))
    pv_mw = _one_season(pv_mw, calendar, first_day or last_day)
    if not len(pv_mw):
        log.warning(
            "the PV data share no date of the year with the prices or the days asked for, so they keep their own"
        )
        return generation
    if weather:
        raise InputError("a forecast says nothing of a typical year's weather on other dates: leave out --forecast")
    start_s, end_s = int(pv_mw.start_s[0]), int(pv_mw.end_s[-1])
    log.info(f"the typical year is laid on {calendar.day_of(start_s)} to {calendar.day_of(end_s - 1)}")
    return replace(generation, pv_mw=pv_mw, wind_mw=on_years(generation.wind_mw, start_s, end_s))


def _holds_days(series: Series, calendar: Calendar, *days: date | None) -> bool:
    return all(len(series.between(*calendar.day_span_s(day))) for day in days if day)


def _one_season(series: Series, calendar: Calendar, day: date | None) -> Series:
    """Part of a year comes back every year. It is run once: where the day asked for lies, or else at its longest."""
    cuts = np.flatnonzero(series.start_s[1:] - series.end_s[:-1] > _LONGEST_GAP_S) + 1
    seasons = [series[rows] for rows in np.split(np.arange(len(series)), cuts)]
    return max(seasons, key=lambda season: (_holds_days(season, calendar, day), len(season)))


def data_notes(generation: Generation, weather: Sequence[WeatherRun]) -> dict[str, float]:
    """What a result must say about a typical year."""
    if not generation.typical_year:
        return {}
    row_min = float(np.median(generation.pv_mw.end_s - generation.pv_mw.start_s)) / 60
    return {"typical_year": 1, "pv_row_min": row_min, "forecast_runs": len(weather)}
