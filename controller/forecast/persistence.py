"""Clear-sky persistence: the sky stays as clear as it has just been, and drifts back to what is usual for the season.

It fits nothing and needs no history, which is why the planner falls back on it.
"""

from statistics import NormalDist

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.forecast.sky import Sky, quarter_means
from controller.knowledge import SLOT_S, Knowledge
from controller.series import Ints
from controller.times import DAY_S, HOUR_S

_USUAL_INDEX, _USUAL_SPREAD = 0.7, 0.25  # of the clear-sky index, before anything is measured
_MEMORY_S = 5 * HOUR_S
# Each index is a mean over so long, which leans on the one before as if that had lasted so many hours at rated power.
_SEASON, _DAY, _LATEST = (20 * DAY_S, 0.1), (DAY_S, 1.0), (2400, 0.03)
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])[:, None]


class Persistence:
    def __init__(self, site: Site) -> None:
        self._sky, self._rated_mw = Sky(site), site.pv.rated_mw

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        history = knowledge.history
        measured_mw = history.pv_mw[-_SEASON[0] // SLOT_S :]
        known = np.isfinite(measured_mw)
        possible_mw = self._sky.clear_mw(history.end_s - SLOT_S * len(known), history.end_s) * known
        measured_mw = np.where(known, np.maximum(measured_mw, 0.0), 0.0)

        def index(window: tuple[int, float], prior: float) -> float:
            slots, weight_mw = window[0] // SLOT_S, window[1] * self._rated_mw * HOUR_S / SLOT_S
            return float((measured_mw[-slots:].sum() + prior * weight_mw) / (possible_mw[-slots:].sum() + weight_mw))

        season = index(_SEASON, _USUAL_INDEX)
        day = index(_DAY, season)
        memory = 0.9 * np.exp(-np.maximum(edges_s[:-1] - history.end_s, 0) / _MEMORY_S)
        expected = memory * index(_LATEST, day) + (1 - memory) * (0.7 * season + 0.3 * day)
        spread = _USUAL_SPREAD * np.sqrt(1 - memory**2)
        quantiles = np.clip(expected + _SCORES * spread, 0.0, np.maximum(1.1, 1.1 * expected))
        clear_mw = quarter_means(self._sky.clear_mw(int(edges_s[0]), int(edges_s[-1])))
        return PvForecast(
            edges_s, np.minimum(clear_mw * expected, self._rated_mw), np.minimum(clear_mw * quantiles, self._rated_mw)
        )
