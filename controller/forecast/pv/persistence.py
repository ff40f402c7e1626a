"""Clear-sky persistence: the sky stays as clear as it has just been, and drifts back to what is usual for the season.

It fits nothing and needs no history, which is why the planner falls back on it.
"""

from statistics import NormalDist

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast
from controller.forecast.outages import in_service_mw
from controller.forecast.past import slots_between
from controller.forecast.sky import TELLING_SHARE, USUAL_INDEX, Sky, quarter_means
from controller.knowledge import SLOT_S, History, Knowledge
from controller.series import Floats, Ints
from controller.times import DAY_S, HOUR_S

_USUAL_SPREAD = 0.3  # of the clear-sky index
_MEMORY_S = 5 * HOUR_S
_SEASON_DAYS, _DAY_SLOTS, _LATEST_SLOTS = 20, DAY_S // SLOT_S, 8
_SEASON_PRIOR_H, _DAY_PRIOR_H, _LATEST_PRIOR_H = 0.1, 1.0, 0.03  # at rated power: how far each leans on the one before
NORMAL_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])[:, None]


class Persistence:
    def __init__(self, site: Site) -> None:
        self._sky, self._rated_mw = Sky(site), site.pv.rated_mw

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        season, day, latest = self._indexes(knowledge.history)
        memory = 0.9 * np.exp(-np.maximum(edges_s[:-1] - knowledge.history.end_s, 0) / _MEMORY_S)
        expected = memory * latest + (1 - memory) * (0.7 * season + 0.3 * day)
        spread = _USUAL_SPREAD * np.sqrt(1 - memory**2)
        quantiles = np.clip(expected + NORMAL_SCORES * spread, 0.0, np.maximum(1.1, 1.1 * expected))
        clear_mw = quarter_means(self._sky.clear_mw(int(edges_s[0]), int(edges_s[-1])))
        return PvForecast(
            edges_s, np.minimum(clear_mw * expected, self._rated_mw), np.minimum(clear_mw * quantiles, self._rated_mw)
        )

    def _indexes(self, history: History) -> tuple[float, float, float]:
        """The share of the clear-sky power that the season, the last 24 hours and the last minutes gave."""
        start_s = history.end_s - _SEASON_DAYS * DAY_S
        clear_mw = self._sky.clear_mw(start_s, history.end_s)
        power_mw = slots_between(history.start_s, history.pv_mw, start_s, history.end_s)

        def sums_mw(power_mw: Floats, slots: int) -> tuple[Floats, Floats]:
            """Measured and possible, in each run of so many slots."""
            possible_mw = clear_mw[-len(power_mw) :] * np.isfinite(power_mw)
            return np.fmax(power_mw, 0.0).reshape(-1, slots).sum(axis=1), possible_mw.reshape(-1, slots).sum(axis=1)

        def index(measured_mw: Floats, possible_mw: Floats, prior: float, prior_h: float) -> float:
            prior_mw = prior_h * self._rated_mw * HOUR_S / SLOT_S
            return float((measured_mw.sum() + prior * prior_mw) / (possible_mw.sum() + prior_mw))

        # Curtailment hides most of a sunny day and none of a dull one, so each day is scaled up to its whole length.
        measured_mw, possible_mw = sums_mw(in_service_mw(self._sky, start_s, power_mw), _DAY_SLOTS)
        whole_mw = clear_mw.reshape(-1, _DAY_SLOTS).sum(axis=1)
        scale = whole_mw / np.maximum(possible_mw, TELLING_SHARE * whole_mw + 1e-9)
        season = index(scale * measured_mw, scale * possible_mw, USUAL_INDEX, _SEASON_PRIOR_H)
        day = index(*sums_mw(power_mw[-_DAY_SLOTS:], _DAY_SLOTS), season, _DAY_PRIOR_H)
        return season, day, index(*sums_mw(power_mw[-_LATEST_SLOTS:], _LATEST_SLOTS), day, _LATEST_PRIOR_H)
