"""Lets one year's weather meet another year's prices."""

from datetime import UTC, datetime

from controller.series import Series


def shift_to_year_s(series: Series, year: int) -> int:
    """The whole days that bring the middle of this series into that year, on the same date."""
    middle = datetime.fromtimestamp(int(series.start_s[len(series) // 2]), UTC)
    middle = middle.replace(day=min(middle.day, 28))
    return int((middle.replace(year=year) - middle).total_seconds())


def shifted(series: Series, shift_s: int) -> Series:
    return Series(series.start_s + shift_s, series.end_s + shift_s, series.values)
