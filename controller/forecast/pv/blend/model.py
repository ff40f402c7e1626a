"""For each lead time, ridge regressions of the index and of its error's size; and the shape of the errors."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv

from controller.forecast import LEVELS
from controller.forecast.pv.blend.features import (
    HISTORY_PRIOR,
    SPREAD_PRIOR,
    WEATHER_PRIOR,
    Expected,
    Recent,
    mean_terms,
    spread_terms,
)
from controller.series import Floats, Ints

LEADS = np.array([0, 2, 5, 9, 14, 22, 36, 96])  # in quarter-hours; between them, weights are interpolated
_BETWEEN = np.array([np.interp(np.arange(LEADS[-1] + 1), LEADS, row) for row in np.eye(len(LEADS))])
_MEMORY = np.exp(-LEADS / 8)  # how far each lead's prior leans on the latest measurements
_RIDGE, _SPREAD_RIDGE = 3.0, 3.0  # the priors count as this many hours at rated power
_TWILIGHT_PU, _LEAST_SPREAD, _MOST_INDEX = 0.02, 0.01, 1.5

# Errors are lopsided: a clear sky can only get worse. So their shape is kept apart for each of these forecast indexes.
_INDEXES = np.array([0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.88, 0.94, 1.0])
_SCORES = np.linspace(-8, 8, 321)  # an error over its expected size
_SHAPE_PRIOR_SAMPLES = 60


class Targets(NamedTuple):
    """Quarter-hours to forecast, each with what was known at its issue."""

    seen: Recent
    quarters: Ints  # since a solar midnight
    envelope_pu: Floats
    weather: Expected | None


class Lesson(NamedTuple):
    """Past targets of one lead time, and what came of them."""

    targets: Targets
    power_pu: Floats
    trust: Floats


@dataclass(frozen=True, eq=False)
class Model:
    mean_weights: Floats  # a row for each term, and a column for each lead
    spread_weights: Floats
    shapes: Floats  # the scores' quantiles: a row for each level, and a column for each of `_INDEXES`

    @classmethod
    def fit(cls, lessons: Sequence[Lesson]) -> Self:
        """From a lesson for each of `LEADS`."""
        means, spreads, counts = zip(*map(_fit_lead, lessons, _MEMORY), strict=True)
        return cls(np.transpose(means) @ _BETWEEN, np.transpose(spreads) @ _BETWEEN, _shapes(np.sum(counts, axis=0)))

    def predict(self, targets: Targets, leads: Ints) -> Floats:
        """A row for the mean power per unit, then one for each level."""
        seen, quarters, envelope_pu, weather = targets
        terms = mean_terms(seen, quarters, weather)
        index = _bounded((terms * self.mean_weights.take(leads, 1, mode="clip")).sum(axis=0))
        terms = spread_terms(seen, index, weather)
        spread = np.maximum((terms * self.spread_weights.take(leads, 1, mode="clip")).sum(axis=0), _LEAST_SPREAD)
        below, share = _place(index)
        scores = self.shapes[:, below] * (1 - share) + self.shapes[:, below + 1] * share
        power_pu = np.zeros((1 + len(LEVELS), len(index)))
        power_pu[1:] = scores * (spread * (envelope_pu + _TWILIGHT_PU) * (envelope_pu > 0))
        return power_pu + index * envelope_pu


def _fit_lead(lesson: Lesson, memory: float) -> tuple[Floats, Floats, Floats]:
    """The weights of the mean and of the spread, and a histogram of the scores for each of `_INDEXES`."""
    (seen, quarters, envelope_pu, weather), power_pu, trust = lesson
    terms, leaning = mean_terms(seen, quarters, weather), np.array([memory, 1 - memory])
    prior = (WEATHER_PRIOR if weather else HISTORY_PRIOR) @ leaning
    mean_weights = _ridge(terms, power_pu / envelope_pu, trust * envelope_pu**2, prior, _RIDGE)
    index = _bounded(mean_weights @ terms)
    error = (power_pu - index * envelope_pu) / (envelope_pu + _TWILIGHT_PU)

    terms = spread_terms(seen, index, weather)
    spread_weights = _ridge(terms, np.abs(error), trust * envelope_pu, SPREAD_PRIOR @ leaning, _SPREAD_RIDGE)
    scores = error / np.maximum(spread_weights @ terms, _LEAST_SPREAD)

    below, share = _place(index)
    bins = len(_SCORES) - 1
    cells = below * bins + np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, bins - 1).astype(np.int64)
    weights = trust * np.minimum(2 * envelope_pu, 1.0)
    counts = np.bincount(
        np.append(cells, cells + bins), np.append(weights * (1 - share), weights * share), len(_INDEXES) * bins
    )
    return mean_weights, spread_weights, counts.reshape(-1, bins).astype(np.float64)


def _ridge(terms: Floats, values: Floats, weights: Floats, prior: Floats, strength: float) -> Floats:
    weighted = terms * weights
    normal = weighted @ terms.T + strength * np.eye(len(prior))
    return prior + np.linalg.solve(normal, weighted @ (values - prior @ terms))


def _shapes(counts: Floats) -> Floats:
    """The scores' quantiles. With few samples they are those of a beta distribution, from no power to a little over."""
    mean = _INDEXES / 1.1
    beta = betaincinv(4 * mean, 4 * (1 - mean), LEVELS[:, None]) - mean
    prior, samples = beta / np.abs(beta).mean(axis=0), counts.sum(axis=1)
    seen = np.transpose([np.interp(LEVELS * row.sum(), np.append(0, row.cumsum()), _SCORES) for row in counts])
    weight = samples / (samples + _SHAPE_PRIOR_SAMPLES * len(LEADS))
    return np.asarray(weight * seen + (1 - weight) * prior)


def _bounded(index: Floats) -> Floats:
    return np.minimum(np.maximum(index, 0.0), _MOST_INDEX)


def _place(index: Floats) -> tuple[Ints, Floats]:
    """The entry of `_INDEXES` below each index, and how far the index lies towards the next."""
    position = np.interp(index, _INDEXES, np.arange(len(_INDEXES)))
    below = np.minimum(position.astype(np.int64), len(_INDEXES) - 2)
    return below, position - below
