"""How long each row lasts, where a table gives only one time a row."""

import numpy as np

from controller.series import Ints
from controller.times import HOUR_S

_SHORTEST_COARSE_S = 12 * HOUR_S


def durations_s(times_s: Ints, coarsest_s: int = HOUR_S) -> Ints:
    """For two or more distinct times in order, each the start of its row.

    The resolution may change, as when hourly prices give way to quarter-hours. A longer spacing counts as a new
    resolution only if it is kept up and at most `coarsest_s`; otherwise it is a gap, and no value is stretched over it.
    """
    gaps_s = np.diff(times_s)
    first = np.flatnonzero(np.diff(gaps_s, prepend=0))  # of each stretch of equal gaps
    counts, steps_s = np.diff(first, append=len(gaps_s)), gaps_s[first]
    usual_s = int(np.sort(gaps_s)[(len(gaps_s) - 1) // 2])
    steady = (counts >= 3) | ((counts == 2) & ((first == 0) | (first + counts == len(gaps_s))))
    steady &= steps_s <= max(coarsest_s, usual_s)
    finest_s = np.where(steady, steps_s, np.iinfo(np.int64).max)
    finer_around_s = np.maximum(np.minimum.accumulate(finest_s), np.minimum.accumulate(finest_s[::-1])[::-1])
    steady &= (steps_s <= finer_around_s) | (steps_s * counts >= _SHORTEST_COARSE_S)
    if steady.any():
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(first)), steady.argmax()))
        step_s = np.repeat(steps_s[latest], counts)
    else:
        step_s = np.full(len(gaps_s), usual_s if (gaps_s % 60).any() else gaps_s.min())
    lasts_s = np.where(gaps_s < 1.25 * step_s, gaps_s, step_s)  # a logger's clock wavers by a few seconds
    return np.append(lasts_s, lasts_s[-1] if lasts_s[-1] % 300 == 0 else step_s[-1])
