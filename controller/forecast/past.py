"""The whole days that a forecaster learns from, and a cache of what it learnt that cannot change its answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from controller.forecast.sky import Sky
from controller.forecast.weather import issued_between
from controller.knowledge import SLOT_S, Knowledge, WeatherRun
from controller.series import Floats
from controller.times import DAY_S

Model = TypeVar("Model")

_LEARNT_S = 365 * DAY_S
_YOUNG_S = 14 * DAY_S  # a history this short is learnt afresh each day, and a longer one each week


@dataclass(frozen=True, eq=False)
class Past:
    """Days from one solar midnight to the next, with the weather runs that were issued before they ended."""

    start_s: int
    end_s: int
    power_mw: Floats  # for each slot; NaN where it was not measured
    runs: Sequence[WeatherRun]


class Learner(Generic[Model]):
    """Fits a model to the past at fixed times, so that a restart finds the same model."""

    def __init__(self, sky: Sky, fit: Callable[[Past], Model]) -> None:
        self._sky, self._fit = sky, fit
        self._last: tuple[object, Model] | None = None

    def model(self, knowledge: Knowledge, power_mw: Floats) -> Model:
        """`power_mw` is the history's PV or its wind."""
        first_s, end_s = knowledge.history.start_s, self._sky.day_start_s(knowledge.history.end_s)
        week_s = end_s - end_s // DAY_S % 7 * DAY_S
        if week_s - first_s >= _YOUNG_S:
            end_s = week_s
        start_s = min(max(self._sky.day_start_s(first_s), end_s - _LEARNT_S), end_s - DAY_S)
        seen_mw = power_mw[max(start_s - first_s, 0) // SLOT_S : max(end_s - first_s, 0) // SLOT_S]
        runs = issued_between(knowledge.weather, start_s - 7 * DAY_S, end_s)
        # The sum of the values' bits notices a history that was imported or corrected since the last fit.
        key = start_s, end_s, len(seen_mw), int(np.ascontiguousarray(seen_mw).view(np.int64).sum()), runs
        if self._last is None or self._last[0] != key:
            self._last = key, self._fit(Past(start_s, end_s, slots_between(first_s, power_mw, start_s, end_s), runs))
        return self._last[1]


def slots_between(first_s: int, power_mw: Floats, start_s: int, end_s: int) -> Floats:
    """A span of the slots that begin at `first_s`: NaN outside them, and never negative."""
    span_mw = np.full((end_s - start_s) // SLOT_S, np.nan)
    inside_mw = power_mw[max(start_s - first_s, 0) // SLOT_S : max(end_s - first_s, 0) // SLOT_S]
    first = max(first_s - start_s, 0) // SLOT_S
    np.maximum(inside_mw, 0.0, out=span_mw[first : first + len(inside_mw)])
    return span_mw
