"""Scenarios of a PV forecast by a Gaussian copula, and their reduction by PAM, as in Carriere et al. (2018)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.series import Floats, Ints
from controller.times import HOUR_S, QUARTER_S

# An error is made of passing clouds and of weather systems. For each: its share of the variance, and its memory.
_ERROR_PARTS = ((0.35, 0.75 * HOUR_S), (0.65, 12 * HOUR_S))
_SHORTEST_DRAW = 256  # quarter-hours


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Possible courses of the available power."""

    power_mw: Floats  # a row for each scenario, a column for each of the forecast's quarter-hours
    weights: Floats  # they add up to 1


def draw(forecast: PvForecast, count: int, seed: int = 0) -> Scenarios:
    """Equally likely scenarios that follow the forecast's quantiles, with errors that are correlated in time."""
    quantiles_mw, slots = forecast.quantiles_mw, len(forecast.mean_mw)
    # The tails continue the outermost slopes. The upper one stops at the highest quantile, so within the rating.
    lowest_mw = np.maximum(2 * quantiles_mw[0] - quantiles_mw[1], 0.0)
    highest_mw = np.minimum(2 * quantiles_mw[-1] - quantiles_mw[-2], quantiles_mw.max(initial=0.0))
    table_mw = np.vstack([lowest_mw, quantiles_mw, highest_mw])
    rows, shares = _ranks(count, max(slots, _SHORTEST_DRAW), seed)
    cells = rows[:, :slots] * slots + np.arange(slots)
    below_mw, above_mw = table_mw.take(cells), table_mw.take(cells + slots)
    return Scenarios(below_mw + shares[:, :slots] * (above_mw - below_mw), np.full(count, 1 / count))


def reduce(scenarios: Scenarios, count: int) -> Scenarios:
    """At most `count` medoids by PAM, each with the weight of the scenarios that are nearest to it."""
    from kmedoids import fastpam1  # it brings scikit-learn, which the default path does without
    from scipy.spatial.distance import cdist

    power_mw, same = np.unique(scenarios.power_mw, axis=0, return_inverse=True)
    weights = np.bincount(same.ravel(), scenarios.weights).astype(np.float64)
    if len(weights) <= count:
        return Scenarios(power_mw, weights)
    distance_mw = cdist(power_mw, power_mw)
    medoids = np.asarray(fastpam1(distance_mw, count, init="build").medoids, np.int64)
    nearest = distance_mw[:, medoids].argmin(axis=1)
    return Scenarios(power_mw[medoids], np.bincount(nearest, weights, len(medoids)).astype(np.float64))


@lru_cache(maxsize=8)
def _ranks(count: int, slots: int, seed: int) -> tuple[Ints, Floats]:
    """For each scenario and quarter-hour: the quantile below it, and how far it lies towards the next."""
    random, scores = np.random.default_rng(seed), np.zeros((slots, count))
    for share, memory_s in _ERROR_PARTS:
        keep, part = np.exp(-QUARTER_S / memory_s), random.standard_normal((slots, count))
        for slot in range(1, slots):
            part[slot] = keep * part[slot - 1] + np.sqrt(1 - keep**2) * part[slot]
        scores += np.sqrt(share) * part
    # Only the order is kept, so that each quarter-hour's scenarios cover its distribution evenly.
    levels = (scores.argsort(axis=1).argsort(axis=1).T + 0.5) / count
    rows, shares = np.divmod(levels * (len(LEVELS) + 1), 1)
    return rows.astype(np.int64), shares
