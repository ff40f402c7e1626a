"""Day types by k-means (Cardo-Miota 2019, III.B), with the type inferred from what is known at the gate.

The paper clusters a whole year's profiles and does not say how a day's type is foreseen. Here the clusters are of the
days so far, as shares of the clear-sky power, so that a type is a kind of weather and not a season. Each type gets a
probability from yesterday's type, today's measurements and any weather forecast, and the centroids are mixed by it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.forecast.past import Learner
from controller.forecast.pv.envelope import Envelope
from controller.forecast.pv.persistence import Persistence
from controller.forecast.pv.solar_days import Days
from controller.forecast.sky import QUARTERS, Sky
from controller.forecast.weather import Weather
from controller.knowledge import Knowledge
from controller.series import Floats, Ints

_TYPES = 5
_LEAST_DAYS = 10  # with fewer, persistence serves
_PARTS = (np.arange(12) + 0.5) / 12  # a profile has a value for each twelfth of the day's clear-sky energy
_MEASURED_VARIANCE, _WEATHER_VARIANCE = 0.006, 0.015  # of a whole day's index around its type's centroid


class Clusters:
    def __init__(self, site: Site) -> None:
        sky = Sky(site)
        self._otherwise, self._weather = Persistence(site), Weather.for_pv(sky)
        self._learner = Learner(sky, lambda past: _Types.of(Days.of_past(sky, self._weather, past)))

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        types = self._learner.model(knowledge, knowledge.history.pv_mw)
        if types is None:
            return self._otherwise.predict(knowledge, edges_s)
        present = Days.of_present(knowledge, types.envelope, self._weather, edges_s)
        shares, positions = _daylight(present)
        centroids, targets = types.at(positions.ravel()), present.columns(edges_s)
        chances = types.chances(present, centroids, shares)[targets // QUARTERS].T

        # The mixture's quantiles, from each type's own.
        values = (centroids[:, None, targets] + types.scatter[:, :, None]).reshape(-1, len(targets))
        order = values.argsort(axis=0)
        below = np.take_along_axis(chances, order // len(LEVELS), axis=0).cumsum(axis=0) / len(LEVELS)
        ranks = np.take_along_axis(order, (below < LEVELS[:, None, None]).sum(axis=1), axis=0)
        mean = (chances * centroids[:, targets]).sum(axis=0)
        return present.forecast(edges_s, mean, np.take_along_axis(values, ranks, axis=0))


def day_types(profiles: Floats) -> tuple[Floats, Ints]:
    """The centroids of these daily profiles, and each day's type."""
    from sklearn.cluster import KMeans

    distinct = len(np.unique(profiles.round(4), axis=0))
    fit = KMeans(min(_TYPES, distinct), n_init=3, random_state=0).fit(profiles)
    return np.maximum(fit.cluster_centers_, 0.0), fit.labels_.astype(np.int64)


@dataclass(frozen=True, eq=False)
class _Types:
    """The arrays have a row for each type."""

    envelope: Envelope
    centroids: Floats
    scatter: Floats  # the quantiles of a quarter-hour's distance from the centroid
    frequency: Floats
    transitions: Floats  # the chances of the next day's types
    weather_scale: float  # what was measured, over what the weather forecast said

    @classmethod
    def of(cls, past: Days) -> Self | None:
        shares, positions = _daylight(past)
        index = past.measured.reshape(shares.shape)
        known = np.isfinite(index)
        whole = np.flatnonzero((shares * known).sum(axis=1) > 0.9)
        if len(whole) < _LEAST_DAYS:
            return None
        profiles = np.array([_profile(shares[day, known[day]], index[day, known[day]]) for day in whole])
        centroids, types = day_types(profiles)
        scatter = [
            np.nanquantile((index - np.interp(positions, _PARTS, centroid))[whole[types == kind]], LEVELS)
            for kind, centroid in enumerate(centroids)
        ]
        frequency = np.bincount(types) / len(types)
        transitions = np.tile(_TYPES * frequency, (len(centroids), 1))
        np.add.at(transitions, (types[:-1], types[1:]), np.diff(whole) == 1)
        transitions /= transitions.sum(axis=1, keepdims=True)
        both = np.isfinite(past.measured + past.weather)
        measured, foretold = (1 + shares.ravel()[both] @ each[both] for each in (past.measured, past.weather))
        return cls(past.envelope, centroids, np.array(scatter), frequency, transitions, float(measured / foretold))

    def at(self, positions: Floats) -> Floats:
        return np.array([np.interp(positions, _PARTS, centroid) for centroid in self.centroids])

    def chances(self, present: Days, centroids: Floats, shares: Floats) -> Floats:
        """A row for each day: Bayes' rule on its evidence, starting from what usually follows the day before."""
        misfit = (present.measured - centroids) ** 2 / _MEASURED_VARIANCE
        foretold = (self.weather_scale * present.weather - centroids) ** 2 / _WEATHER_VARIANCE
        misfit = np.where(np.isnan(misfit), foretold, misfit)
        prior, chances = self.frequency, []
        for day_misfit in np.nansum(misfit.reshape(-1, *shares.shape) * shares, axis=2).T:
            odds = prior * np.exp((day_misfit.min() - day_misfit) / 2)
            chances.append(odds / odds.sum())
            prior = chances[-1] @ self.transitions
        return np.array(chances)


def _daylight(days: Days) -> tuple[Floats, Floats]:
    """A row for each day: each quarter-hour's share of its clear-sky energy, and the share gone by its middle."""
    clear_mw = days.clear_mw.reshape(-1, QUARTERS)
    shares = clear_mw / np.maximum(clear_mw.sum(axis=1, keepdims=True), 1e-9)
    return shares, shares.cumsum(axis=1) - shares / 2


def _profile(shares: Floats, index: Floats) -> Floats:
    """The mean index in each of `_PARTS`."""
    edges = np.linspace(0, shares.sum(), len(_PARTS) + 1)
    energy = np.interp(edges, np.append(0, shares.cumsum()), np.append(0, (shares * index).cumsum()))
    return np.asarray(np.diff(energy) / np.diff(edges))
