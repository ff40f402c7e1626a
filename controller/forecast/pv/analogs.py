"""The Analog Ensemble (Alessandrini et al. 2015), which Carriere et al. use.

For each quarter-hour it finds the past days that looked most alike at that time of day, and takes what the plant then
gave as the ensemble. Days are compared by the weather forecast in a window around the time and, as in Carriere's
version, by the latest measurements. It has no satellite images. Power is compared as a share of the clear-sky power,
so that a short history can draw on all its seasons. While there are too few analogs, persistence makes up the rest.
"""

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.forecast.past import Learner
from controller.forecast.pv.persistence import Persistence
from controller.forecast.pv.solar_days import Days
from controller.forecast.sky import QUARTERS, Sky
from controller.forecast.weather import Weather
from controller.knowledge import Knowledge
from controller.series import Floats, Ints
from controller.times import QUARTER_S

_MEMBERS = len(LEVELS)  # so that each member, in order, is a quantile
_WINDOW = (-8, -4, 0, 4, 8)  # quarter-hours around the target
_MEMORY = 12  # quarter-hours over which the latest measurements lose their weight
_DAY_WEIGHT, _SEASON_WEIGHT = 0.15, 0.3
_UNKNOWN = 0.3  # the distance from a past day that lacks a predictor


class Analogs:
    def __init__(self, site: Site) -> None:
        sky = Sky(site)
        self._rated_mw, self._otherwise, self._weather = site.pv.rated_mw, Persistence(site), Weather.for_pv(sky)
        self._learner = Learner(sky, lambda past: Days.of_past(sky, self._weather, past))

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        past = self._learner.model(knowledge, knowledge.history.pv_mw)
        present = Days.of_present(knowledge, past.envelope, self._weather, edges_s)
        now, targets = (knowledge.history.end_s - present.start_s) // QUARTER_S, present.columns(edges_s)
        shifts = np.arange(-QUARTERS, len(past.measured), QUARTERS)[:, None]  # from the present to each past day
        outcomes = _at(past.measured, shifts + targets)
        distances = np.where(np.isnan(outcomes), np.inf, self._distances(present, past, shifts, now, targets))
        nearest = distances.argsort(axis=0, kind="stable")[:_MEMBERS]
        members = np.sort(np.take_along_axis(outcomes, nearest, axis=0), axis=0)

        found = np.isfinite(members).sum(axis=0)
        ranks = (LEVELS[:, None] * found).astype(np.int64)
        quantiles = np.nan_to_num(np.take_along_axis(members, ranks, axis=0))
        ensemble = present.forecast(edges_s, quantiles.mean(axis=0), quantiles)
        otherwise, share = self._otherwise.predict(knowledge, edges_s), found / _MEMBERS
        return PvForecast(
            edges_s,
            share * ensemble.mean_mw + (1 - share) * otherwise.mean_mw,
            share * ensemble.quantiles_mw + (1 - share) * otherwise.quantiles_mw,
        )

    def _distances(self, present: Days, past: Days, shifts: Ints, now: int, targets: Ints) -> Floats:
        """A row for each past day, and a column for each target."""

        def apart(columns: Ints, present_values: Floats, past_values: Floats) -> Floats:
            ours, theirs = _at(present_values, columns), _at(past_values, shifts + columns)
            return np.where(np.isnan(ours), 0.0, np.nan_to_num(ours - theirs, nan=_UNKNOWN))

        window = [apart(targets + offset, present.weather, past.weather) ** 2 for offset in _WINDOW]
        latest, day = (
            np.abs(_mean_index(present, np.array([[now]]), back) - _mean_index(past, shifts + now, back))
            for back in (4, QUARTERS)
        )
        return np.asarray(
            np.sqrt(np.mean(window, axis=0))
            + np.nan_to_num(latest, nan=_UNKNOWN) * np.exp(-np.maximum(targets - now, 0) / _MEMORY)
            + np.nan_to_num(day, nan=_UNKNOWN) * _DAY_WEIGHT
            + np.abs(apart(targets, present.clear_mw, past.clear_mw)) * _SEASON_WEIGHT / self._rated_mw
        )


def _at(values: Floats, columns: Ints) -> Floats:
    """NaN outside the values."""
    return np.where((columns >= 0) & (columns < len(values)), values.take(columns, mode="clip"), np.nan)


def _mean_index(days: Days, ends: Ints, count: int) -> Floats:
    """Over the `count` quarter-hours before each of a column of ends. NaN if none was measured by daylight."""
    columns = ends - np.arange(1, count + 1)
    index = _at(days.measured, columns)
    weights = np.where(np.isnan(index), 0.0, _at(days.clear_mw, columns))
    total = weights.sum(axis=1, keepdims=True)
    return np.asarray(np.nansum(index * weights, axis=1, keepdims=True) / np.where(total > 0, total, np.nan))
