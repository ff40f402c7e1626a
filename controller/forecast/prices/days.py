"""Market series as tables with a row for each market day and a column for each quarter-hour of the wall clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cached_property, lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from controller.knowledge import MarketKind
from controller.series import EMPTY, Floats, Ints, Series
from controller.times import DAY_S, QUARTER_S, day_span_s, wall_time_s

QUARTERS = 96
_SHAPE_DAYS = 14


@dataclass(frozen=True, eq=False)
class Days:
    """Prices follow the wall clock. The hour that it skips is a hole, and the one that it repeats is kept once."""

    zone: ZoneInfo
    first: date
    count: int
    market: Mapping[MarketKind, Series]

    @cached_property
    def start_s(self) -> int:
        return wall_time_s(self.first, time(0), self.zone)

    @property
    def cells(self) -> Ints:
        """For each quarter-hour from `start_s` on, its place in a flattened table."""
        return _cells(self.zone, self.first, self.count)

    @cached_property
    def dates(self) -> list[date]:
        return [self.first + timedelta(row) for row in range(self.count)]

    @cached_property
    def weekdays(self) -> Ints:
        """Monday is 0."""
        return (self.first.weekday() + np.arange(self.count)) % 7

    @cached_property
    def prices(self) -> Floats:
        """The day-ahead prices."""
        return self.table("day_ahead")

    @cached_property
    def published(self) -> int:
        """The rows up to the last day that has most of its day-ahead prices."""
        return rows_known(self.prices)

    def same_as(self, other: "Days") -> bool:
        return (self.first, self.count) == (other.first, other.count) and same_prices(self.market, other.market)

    def table(self, kind: MarketKind) -> Floats:
        """NaN where nothing is known."""
        table = np.full(self.count * QUARTERS, np.nan)
        series = self.market.get(kind, EMPTY).between(self.start_s, self.start_s + QUARTER_S * len(self.cells))
        quarters = (series.start_s - self.start_s) // QUARTER_S
        if (series.end_s - series.start_s == QUARTER_S).all() and (series.start_s % QUARTER_S == 0).all():
            table[self.cells[quarters]] = series.values
        else:
            table[self.cells] = series.mean_over(self.start_s + QUARTER_S * np.arange(len(self.cells) + 1), 0.0)
        return table.reshape(self.count, QUARTERS)

    def read(self, table: Floats, edges_s: Ints) -> Floats:
        """Each period's mean, from a table or a stack of them."""
        quarters = (edges_s - self.start_s) // QUARTER_S
        values = table.reshape(*table.shape[:-2], -1)[..., self.cells[quarters[0] : quarters[-1]]]
        return np.asarray(np.add.reduceat(values, quarters[:-1] - quarters[0], axis=-1) / np.diff(quarters))


def same_prices(one: Mapping[MarketKind, Series], other: Mapping[MarketKind, Series]) -> bool:
    return one.keys() == other.keys() and all(series.same_as(other[kind]) for kind, series in one.items())


def rows_known(table: Floats) -> int:
    """The rows up to the last that is more than half as full as the fullest."""
    counts = np.isfinite(table).sum(axis=1)
    return int(np.flatnonzero(2 * counts > counts.max()).max(initial=-1)) + 1


def mean_known(values: Floats, axis: int) -> Floats:
    """The mean of what is not NaN, and NaN where all is."""
    counts = np.isfinite(values).sum(axis)
    return np.where(counts > 0, np.nansum(values, axis) / np.maximum(counts, 1), np.nan)


def earlier_weights(rows: Ints, half_life_days: float) -> Floats:
    """For each of these days, a row with the weight of each: 0 unless it is earlier, and less the longer ago."""
    days_ago = np.subtract.outer(rows, rows)
    return np.where(days_ago > 0, 0.5 ** (np.abs(days_ago) / half_life_days), 0.0)


def hourly(table: Floats) -> Floats:
    return mean_known(table.reshape(len(table), 24, -1), axis=2)


def filled(table: Floats) -> Floats:
    """Each hole takes its time of day from the last day that has it, else the next, else the table's mean."""
    known = np.isfinite(table)
    last = np.maximum.accumulate(np.where(known, np.arange(len(table))[:, None], -1))
    values = np.take_along_axis(table, np.where(last < 0, known.argmax(axis=0), last), axis=0)
    return np.where(np.isnan(values), table[known].mean(), values)


def with_quarters(hours: Floats, days: Days) -> Floats:
    """An hourly table by quarter-hours, which differ from their hour as they did lately."""
    recent = days.prices[max(days.published - _SHAPE_DAYS, 0) : days.published]
    shape = np.nan_to_num(mean_known(recent - hourly(recent).repeat(4, axis=1), axis=0))
    return hours.repeat(4, axis=1) + shape


@lru_cache(maxsize=4)
def _cells(zone: ZoneInfo, first: date, count: int) -> Ints:
    clocks = [_clock(zone, first + timedelta(row)) for row in range(count)]
    cells: Ints = np.concatenate(clocks) + QUARTERS * np.repeat(np.arange(count), [len(each) for each in clocks])
    cells.flags.writeable = False
    return cells


@lru_cache(maxsize=1024)
def _clock(zone: ZoneInfo, day: date) -> Ints:
    """The column of each of the day's 92, 96 or 100 quarter-hours."""
    start_s, end_s = day_span_s(day, zone)
    if end_s - start_s == DAY_S:
        return np.arange(QUARTERS)
    moments = (datetime.fromtimestamp(time_s, zone) for time_s in range(start_s, end_s, QUARTER_S))
    return np.array([4 * moment.hour + moment.minute // 15 for moment in moments])
