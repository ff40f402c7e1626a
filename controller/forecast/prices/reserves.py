"""The marginal price of each block of a reserve, as equally likely values.

The logarithm of each block's price is its slow mean, plus a ridge regression on the last days and the kind of day.
The spread is that of the regression's recent errors.
"""

from datetime import date, timedelta
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from controller.market.reserves.offers import at_times
from controller.market.reserves.rules import Product, Rules
from controller.series import Floats, Ints, Series
from controller.times import DAY_S, HOUR_S

_LEVELS = np.linspace(0.02, 0.98, 40)
CHANCES = 1 - _LEVELS  # that the price is at least each of the values
_TRAINING_DAYS, _ERROR_DAYS, _WEEK = 112, 42, 7
_SLOW_DAYS, _FAST_DAYS = 7, 2  # half-lives
_RIDGE = 3.0
_FIRST_ERRORS = np.array([NormalDist(0, 0.5).inv_cdf(level) for level in _LEVELS])  # until there is a week of them


def likely_prices(rules: Rules, product: Product, known: Series, edges_s: Ints) -> Floats:
    """In EUR/MW/h: a row for each block of one day, rising along it. Only earlier days' prices count."""
    day, count = rules.day_of(edges_s[0]), len(edges_s) - 1
    past = _by_day(known, edges_s)
    if not len(past):
        return np.tile(rules[product].usual_price_eur_mw_h * np.exp(_FIRST_ERRORS), (count, 1))
    slow = _means(len(past), _SLOW_DAYS) @ past
    features, surprises = _features(past, slow, day), (past - slow[:-1]).T[:, :, None]
    seen, across = features[:, :-1], features[:, :-1].transpose(0, 2, 1)
    weights = np.linalg.solve(across @ seen + _RIDGE * np.eye(seen.shape[2]), across @ surprises)
    expected = slow[-1] + (features[:, -1:] @ weights)[:, 0, 0]
    errors = (surprises - seen @ weights)[:, -_ERROR_DAYS:, 0]
    spread = np.quantile(errors, _LEVELS, axis=1).T if len(past) > _WEEK else _FIRST_ERRORS
    return np.asarray(np.expm1(expected[:, None] + spread).clip(0))


def _by_day(known: Series, edges_s: Ints) -> Floats:
    """Logarithms, with a row for each day from the first that has a price. A gap repeats the day before."""
    middles_s = (edges_s[:-1] + edges_s[1:]) // 2  # these stay inside their blocks when the clocks change
    times_s = middles_s - DAY_S * np.arange(_TRAINING_DAYS, 0, -1)[:, None] - HOUR_S // 4
    past = np.log1p(at_times(known, times_s.ravel(), np.nan).clip(0)).reshape(times_s.shape)
    past = past[np.isfinite(past).any(axis=1).cumsum() > 0]
    if np.isnan(past).any():
        latest = np.maximum.accumulate(np.isfinite(past) * np.arange(len(past))[:, None])
        past = np.nan_to_num(np.take_along_axis(past, latest, axis=0), nan=float(np.nanmean(past)))
    return np.asarray(past)


@lru_cache(maxsize=4)
def _means(days: int, half_life: int) -> Floats:
    """For each day and the one after the last: weights for the mean of the days before. The first takes itself."""
    age = np.arange(days + 1)[:, None] - np.arange(days)
    weights = np.where(age > 0, 0.5 ** (age / half_life), 0.0)
    weights[0, 0] = 1.0
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _features(past: Floats, slow: Floats, day: date) -> Floats:
    """By block, day and feature. The last day is the one to forecast."""
    days = np.arange(len(past) + 1)
    yesterday, last_week = (past[(days - lag).clip(0)] - slow for lag in (1, _WEEK))
    weekday = ((day - timedelta(len(past))).weekday() + days[:, None]) % _WEEK
    kinds = weekday >= 5, (weekday - 1) % _WEEK >= 5, weekday == 6
    recent = _means(len(past), _FAST_DAYS) @ past - slow
    columns = yesterday, last_week, recent, yesterday.mean(axis=1, keepdims=True)
    centred = (kind - count / _WEEK for kind, count in zip(kinds, (2, 2, 1), strict=True))
    return np.stack(np.broadcast_arrays(*columns, *centred), axis=2).transpose(1, 0, 2)
