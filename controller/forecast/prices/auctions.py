"""An intraday auction's price, from the auctions before it and from how it has lately differed from them.

One robust regression serves all quarter-hours. Its target is the gap to the day-ahead price.
"""

from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np

from controller.forecast.prices.days import QUARTERS, earlier_weights
from controller.market.calendar import Calendar
from controller.series import Floats

_LEARNED_DAYS = 60
_HALF_LIFE_DAYS = 14
_USUAL_HALF_LIVES_DAYS = (3, 14)
_HUBER = 1.0  # in mean gaps: a larger one counts by its size, not by its square
_SPIKE = 4.0  # in mean gaps: beyond this, a gap says no more about the next
_RIDGE = 10.0  # each feature counts as seen this often, at the size of a mean gap and with no effect


def gates_in_turn(calendar: Calendar) -> list[str]:
    """The names of the intraday gates, in the order in which they trade a period."""
    auctions = sorted(calendar.auctions, key=lambda auction: (-auction.days_before, auction.closes))
    return [auction.name for auction in auctions] + (["continuous"] if calendar.continuous else [])


def regressed(actual: Floats, earlier: Sequence[Floats]) -> Floats:
    """A table with no holes. `earlier` has the day-ahead prices, then each auction's before this one, with no holes."""
    forecast, traded_rows = earlier[-1].copy(), np.flatnonzero(np.isfinite(actual).any(axis=1))
    if not len(traded_rows):
        return forecast
    rows = slice(max(traded_rows[-1] + 1 - _LEARNED_DAYS, 0), None)
    day_ahead = earlier[0][rows]
    gap = actual[rows] - day_ahead
    size = float(np.nanmean(np.abs(gap))) + 0.01
    earlier_gaps = [prices[rows] - day_ahead for prices in earlier[1:]]
    base = earlier_gaps[-1] if earlier_gaps else np.zeros_like(gap)  # with nothing learned, the last price stands

    own_gap = np.clip(gap - base, -_SPIKE * size, _SPIKE * size)
    usual = [_usual(own_gap, half_life) for half_life in _USUAL_HALF_LIVES_DAYS]
    features = [*_slopes(day_ahead), *(each - _hour_means(each) for each in usual), *usual]
    for each in earlier_gaps:
        tamed = np.clip(each, -_SPIKE * size, _SPIKE * size)
        lately = _usual(tamed, _USUAL_HALF_LIVES_DAYS[-1])
        features += [tamed, each - tamed, _around(tamed, 2), _around(tamed, 8), lately]
    design = np.array(features)
    fitted = earlier[-1][rows] + np.tensordot(_coefficients(design, gap - base, size), design, 1)
    forecast[rows] = np.where(np.isfinite(gap).any(axis=0), fitted, earlier[-1][rows])
    return forecast


def _slopes(day_ahead: Floats) -> list[Floats]:
    """How the day-ahead price moves around each quarter-hour. An hourly price hides the ramp inside its hour."""
    hours = _hour_means(day_ahead)
    padded = np.pad(hours.ravel(), 4, mode="edge")
    to_before, to_after = (each.reshape(hours.shape) - hours for each in (padded[:-8], padded[8:]))
    place = np.tile([-1, -1 / 3, 1 / 3, 1], QUARTERS // 4)  # in the hour
    level = day_ahead - day_ahead.mean(axis=1, keepdims=True)
    inside = [day_ahead - hours, day_ahead - _around(day_ahead, 1)]
    return [to_before, to_after, place * to_before, place * to_after, level, *inside]


def _usual(table: Floats, half_life_days: int) -> Floats:
    """The mean for each time of day over the days before."""
    weights, known = _earlier_days(len(table), half_life_days), np.isfinite(table)
    return np.asarray(weights @ np.where(known, table, 0.0) / (weights @ known + 0.1))


@lru_cache(maxsize=16)
def _earlier_days(count: int, half_life_days: int) -> Floats:
    return earlier_weights(np.arange(count), half_life_days)


def _around(table: Floats, reach: int) -> Floats:
    """The mean of each quarter-hour and of `reach` more on either side, within its day."""
    return np.asarray(table @ _nearness(reach))


@cache
def _nearness(reach: int) -> Floats:
    near = np.abs(np.subtract.outer(np.arange(QUARTERS), np.arange(QUARTERS))) <= reach
    return np.asarray(near / near.sum(axis=0))


def _hour_means(table: Floats) -> Floats:
    """For each quarter-hour, of a table with no holes."""
    return np.reshape(table.reshape(-1, 4) @ np.full((4, 4), 0.25), table.shape)


def _coefficients(design: Floats, target: Floats, size: float) -> Floats:
    """`design` has a table for each feature."""
    known = np.isfinite(target)
    days_ago = np.flatnonzero(known.any(axis=1))[-1] - np.arange(len(target))
    recency = (known * 0.5 ** (days_ago[:, None] / _HALF_LIFE_DAYS)).ravel()
    design, target = design.reshape(len(design), -1), np.where(known, target, 0.0).ravel()
    ridge, errors = _RIDGE * size**2 * np.eye(len(design)), np.abs(target)
    for _ in range(3):
        roots = np.sqrt(recency * _HUBER * size / np.maximum(errors, _HUBER * size))
        weighted = design * roots
        coefficients: Floats = np.linalg.solve(weighted @ weighted.T + ridge, weighted @ (roots * target))
        errors = np.abs(target - coefficients @ design)
    return coefficients
