"""The plant's own clear-sky power: the model's, times what its best recent days gave at each time of day.

That takes in what the site file does not say: losses, an oversized array, trackers, shade and soiling.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.forecast.past import Past
from controller.forecast.sky import QUARTERS, SLOTS, Sky, quarter_means
from controller.knowledge import SLOT_S
from controller.series import Floats
from controller.times import DAY_S

_DAYS, _LEVEL = 35, 0.9  # the best tenth of so many days counts as clear
_PRIOR_DAYS = 3  # at first, the model counts as much as this many days
_TWILIGHT_PU = 0.02  # keeps the ratio finite at dawn
_SMOOTHING = np.exp(-0.5 * (np.subtract.outer(np.arange(QUARTERS), np.arange(QUARTERS)) / 2) ** 2)


@dataclass(frozen=True, eq=False)
class Envelope:
    """Powers are per unit of the rating."""

    sky: Sky
    ratio: Floats  # to the model, for each slot of a solar day
    past_pu: Floats  # for each slot of the past that it was learnt from
    trust: Floats  # for each quarter-hour of that past: low at the times of day that curtailment often hides

    @classmethod
    def learn(cls, sky: Sky, past: Past) -> Self:
        rated_mw = sky.site.pv.rated_mw
        clear_pu = sky.clear_mw(past.start_s, past.end_s) / rated_mw
        model_pu = quarter_means(clear_pu).reshape(-1, QUARTERS) + _TWILIGHT_PU
        ratios = (quarter_means(past.power_mw / rated_mw).reshape(-1, QUARTERS) + _TWILIGHT_PU) / model_pu
        # As in a forecast, each past week has the envelope of the days before it. The first has its own.
        days = len(ratios)
        ends = np.maximum(np.arange(days % 7, days + 1, 7), min(days, 7))
        ratio, trust = np.stack([_best(ratios[max(end - _DAYS, 0) : end], model_pu[end - 1]) for end in ends], axis=1)
        week = np.maximum((np.arange(days) - days % 7) // 7, 0)
        past_pu = _scaled(clear_pu, ratio[week].ravel().repeat(SLOTS))
        return cls(sky, ratio[-1].repeat(SLOTS), past_pu, trust[np.minimum(week + 1, len(ends) - 1)].ravel())

    def slots_pu(self, start_s: int, end_s: int) -> Floats:
        first = (start_s - self.sky.day_start_s(start_s)) // SLOT_S
        ratio = np.tile(self.ratio, (end_s - start_s) // DAY_S + 2)[first : first + (end_s - start_s) // SLOT_S]
        return _scaled(self.sky.clear_mw(start_s, end_s) / self.sky.site.pv.rated_mw, ratio)


def _scaled(clear_pu: Floats, ratio: Floats) -> Floats:
    return np.minimum(np.maximum((clear_pu + _TWILIGHT_PU) * ratio - _TWILIGHT_PU, 0.0), 1.0) * (clear_pu > 0)


def _best(ratios: Floats, model_pu: Floats) -> tuple[Floats, Floats]:
    """From a row for each day: the clear days' ratio at each time of day, and how far the samples can be trusted."""
    days = np.isfinite(ratios).sum(axis=0)
    best = np.nan_to_num(np.sort(ratios, axis=0)[(_LEVEL * days).astype(int), np.arange(QUARTERS)])
    # Curtailment hides the sunny samples and leaves the cloudy ones, so such times borrow from the rest of the day.
    most_days = int(days.max(where=model_pu > _TWILIGHT_PU, initial=0))
    trust = np.minimum(days / (0.9 * max(most_days, 1)), 1.0) ** 6
    weights = trust * model_pu**2
    overall = (weights @ best + 1e-3) / (weights.sum() + 1e-3)
    best = trust * best + (1 - trust) * overall
    prior_days = _PRIOR_DAYS * (1 - most_days / _DAYS)
    best = (most_days * best + prior_days) / (most_days + prior_days)
    return _SMOOTHING @ (best * model_pu) / (_SMOOTHING @ model_pu), trust
