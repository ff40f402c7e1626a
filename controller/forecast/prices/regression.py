"""The default price forecaster: for each hour, a robust ridge regression that is fitted again with each day's prices.

Every input is a departure from the last week's mean at that hour, so the fit carries over when the price level moves.
With little history the ridge leaves a blend of yesterday and that mean. It needs numpy alone.

A battery earns from the order of a day's quarter-hours, not from their level. From past prices alone, the regression
finds the level well and the order badly, so the shape comes mostly from the last days of the same kind.
"""

from collections.abc import Sequence
from datetime import datetime, time

import numpy as np

from controller.config import Site
from controller.forecast.prices.daily import DailyForecaster, Latest
from controller.forecast.prices.days import QUARTERS, Days, filled, hourly
from controller.forecast.prices.imbalance import KINDS, LATEST_QUARTERS, Habits, outcomes
from controller.knowledge import Knowledge, MarketKind
from controller.series import EMPTY, Floats, Ints
from controller.times import QUARTER_S

_DRIVERS: tuple[MarketKind, ...] = ("wind", "demand", "solar")
_HALF_LIFE_DAYS = 120
_RIDGE = 10.0
_NEIGHBOUR_SHARE = 0.5  # an hour also learns from the others, with this weight for each hour between them
_HUBER = 1.5  # in mean errors: a larger error counts by its size, not by its square
_SHAPE_DAYS = 60
_SHAPE_DECAY = 0.83  # for each day
_OTHER_KIND = 0.05  # what a weekend weighs in a working day's shape, and the other way round
_OTHER_CLOCK = 0.2  # what a day from before a clock change weighs: its sun came at another hour
_LAST_YEAR = 0.2  # the part of the three weeks that followed a year ago, which tell where the season is going
_OWN_SHAPE = 0.3  # the regression's part in the shape, unless it has a forecast of wind, demand or sun
_RECURSIVE_DAYS = 7  # beyond this the last week repeats, so that errors cannot pile up


class Regression(DailyForecaster):
    history_days = 365
    inputs = ("day_ahead", *_DRIVERS)

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._habits = Latest(self._learn_habits)

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        actual = hourly(days.prices)
        prices, drivers = filled(actual), [hourly(days.table(kind)) for kind in _DRIVERS]
        forecast, fits = filled(days.prices), dict[tuple[int, ...], Floats]()
        for row in range(days.published, days.count):
            if row >= days.published + _RECURSIVE_DAYS:
                forecast[row] = forecast[row - 7]
                continue
            known = tuple(index for index, table in enumerate(drivers) if np.isfinite(table[row]).sum() > 12)
            tables = [filled(drivers[index]) / (np.nanstd(drivers[index]) + 1.0) for index in known]
            if known not in fits:
                fits[known] = _fit(days, actual, prices, tables)
            design, base, scale = _design(np.array([row]), days.weekdays, prices, tables)
            prices[row] = _within_seen(base + scale * (design * fits[known]).sum(axis=2), prices[:row])
            usual = _usual_day(days, row)
            change = prices[row] - hourly(usual[None])[0]
            if not known:
                change = change.mean() + _OWN_SHAPE * (change - change.mean())
            forecast[row] = _within_seen(usual + _by_quarters(change), prices[:row])
        return forecast, np.zeros_like(days.prices)

    def imbalance(self, knowledge: Knowledge, edges_s: Ints, price_eur_mwh: Floats) -> Floats:
        surplus = knowledge.market.get("surplus", EMPTY)
        if not len(surplus) or (habits := self._habits(self.imbalance_days(knowledge))) is None:
            return super().imbalance(knowledge, edges_s, price_eur_mwh)
        latest_s = surplus.end_s[-1] + QUARTER_S * np.arange(-LATEST_QUARTERS, 1)
        latest = [knowledge.market[kind].mean_over(latest_s) for kind in KINDS]
        middles_s = (edges_s[:-1] + edges_s[1:] - QUARTER_S) // 2  # where each period's middle quarter-hour starts
        usual = habits.usual(np.concatenate([latest_s[:-1], middles_s]), np.concatenate([latest[0], price_eur_mwh]))
        departures = outcomes(*latest) - usual[:LATEST_QUARTERS]
        return usual[LATEST_QUARTERS:] + habits.lingering(departures, middles_s - latest_s[-2])

    def _learn_habits(self, days: Days) -> Habits | None:
        return Habits.learned(days, self.settings)


def _usual_day(days: Days, row: int) -> Floats:
    """A mean of the published days, in which recent ones of this row's kind weigh most, and wild ones less."""
    rows = np.arange(max(days.published - _SHAPE_DAYS, 0), days.published)
    like = np.where((days.weekdays > 4) == (days.weekdays[row] > 4), 1.0, _OTHER_KIND)
    offsets = [days.zone.utcoffset(datetime.combine(days.dates[each], time(12))) for each in (*rows, row)]
    past, clock = filled(days.prices[rows]), [1.0 if each == offsets[-1] else _OTHER_CLOCK for each in offsets[:-1]]
    weights = _SHAPE_DECAY ** (rows[-1] - rows) * like[rows] * clock / np.sqrt(past.std(axis=1) + 5.0)
    inside = past - hourly(past).repeat(4, axis=1)
    usual: Floats = np.average(past - inside, axis=0, weights=weights)
    if (by_quarters := np.abs(inside).max(axis=1) > 1e-9).any():  # hourly prices say nothing of an hour's inside
        usual += np.average(inside, axis=0, weights=weights * by_quarters)
    year_ago = slice(row - 364, row - 364 + 21)
    if year_ago.start < 0 or np.isnan(days.prices[year_ago]).mean() > 0.5:
        return usual
    change = hourly((np.average(filled(days.prices[year_ago]), axis=0, weights=like[year_ago]) - usual)[None])[0]
    return usual + _LAST_YEAR * _by_quarters(change - change.mean())


def _by_quarters(hours: Floats) -> Floats:
    """With no step between two hours, which a plan would take for a gap between prices."""
    return np.interp(np.arange(QUARTERS), 4 * np.arange(24) + 1.5, hours)


def _fit(days: Days, actual: Floats, prices: Floats, drivers: Sequence[Floats]) -> Floats:
    """A row of coefficients for each hour."""
    rows = np.arange(days.published)
    design, base, scale = _design(rows, days.weekdays, prices, drivers)
    design, target = design.transpose(1, 0, 2), ((actual[rows] - base) / scale).T  # hours first
    has_past = np.isfinite(actual[rows]).any(axis=1).cumsum() > 1
    recency = np.isfinite(target) * has_past * 0.5 ** (rows[::-1] / _HALF_LIFE_DAYS)
    target = np.nan_to_num(target)
    sharing = _NEIGHBOUR_SHARE ** np.abs(np.subtract.outer(np.arange(24), np.arange(24)))
    errors = np.abs(target)
    for _ in range(2):
        bound = _HUBER * (recency * errors).sum() / max(recency.sum(), 1e-9) + 1e-9
        weights = recency * bound / np.maximum(errors, bound)
        weighted = (design * weights[:, :, None]).transpose(0, 2, 1)
        gram = np.tensordot(sharing, weighted @ design, 1) + _RIDGE * np.eye(design.shape[2])
        coefficients = np.linalg.solve(gram, np.tensordot(sharing, weighted @ target[:, :, None], 1))
        errors = np.abs(target - (design @ coefficients)[:, :, 0])
    return coefficients[:, :, 0]


def _design(rows: Ints, weekdays: Ints, prices: Floats, drivers: Sequence[Floats]) -> tuple[Floats, Floats, Floats]:
    """Features for each day and hour, the price to which the regression adds, and the unit in which it does so."""
    past = _past(prices, rows, 28)
    week = past[:, :7].mean(axis=1)
    # The floor keeps a flat or a very short history from making every later move look huge.
    scale = np.abs(past[:, :14] - week.mean(axis=1)[:, None, None]).mean(axis=(1, 2))[:, None] + 1.0
    month, same_weekday = past.mean(axis=1), past[:, 6::7].mean(axis=1)
    columns = [each / scale for each in (*_lags(past[:, :7] - week[:, None]), month - week, same_weekday - month)]
    columns += [(weekdays[rows] == weekday)[:, None] * 1.0 for weekday in (0, 1, 4, 5, 6)]
    for table in drivers:
        before = _past(table, rows, 7)
        usual = before.mean(axis=1)
        today = table[rows] - usual
        columns += [today, today.mean(axis=1, keepdims=True), *_lags(before - usual[:, None])]
    return np.stack(np.broadcast_arrays(*columns), axis=2), (past[:, 0] + week) / 2, scale


def _past(table: Floats, rows: Ints, count: int) -> Floats:
    """For each row, the days before it, yesterday first. The first day stands in for those before it."""
    return np.asarray(table[np.maximum(rows[:, None] - np.arange(1, count + 1), 0)])


def _lags(week: Floats) -> list[Floats]:
    """What the last seven days say about each hour of the next."""
    yesterday, before = week[:, 0], week[:, 1]
    means = [each.mean(axis=1, keepdims=True) for each in (yesterday, before, yesterday[:, 18:22])]
    return [yesterday, before, week[:, 6], yesterday[:, 23:], *means]


def _within_seen(forecast: Floats, past: Floats) -> Floats:
    """Prices pile up at a floor near zero, which a straight line would go through."""
    return np.maximum(forecast, min(float(np.quantile(past[-28:], 0.02)), 0.0))
