"""By how much the generators miss their limit: through rounding, sharing, and the inverters' own error.

A limit trails the sun closely, so inverters that stop short of it look like a sun that keeps falling, and would be
driven down to nothing. A miss that is only imagined would let the plant pass its export limit when the sun returns.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

# Shares of the rating.
HEADROOM = 0.004  # PV may rise this far unasked, which is how it shows that there is more sun
ROUNDING = 0.01  # many inverters take their limit in whole percent
STEADY, EXACT = 0.003, 0.0005
_MOST_MISS = 0.05

_MISS_KEPT = 0.98  # in each cycle that does not bear it out
_PROBE_CYCLES = 12
_USUAL_CYCLES = 3  # how long an inverter usually takes to show a limit, at most


class _Following(NamedTuple):
    """PV has kept this gap below a limit that moved."""

    gap_mw: float
    changed_pace: bool  # a limit that trails a steadily falling sun keeps its gap too, but not through that


class LimitMiss:
    def __init__(self, rated_mw: float) -> None:
        self.mw = 0.0  # the limit less what it lets through
        self._rated_mw, self._headroom_mw, self._most_mw = rated_mw, HEADROOM * rated_mw, _MOST_MISS * rated_mw
        self._proven_mw = 0.0  # the part that rounding does not explain
        self._seen_mw = inf  # the gap at the last change of pace
        self._cycles, self._is_probing = 0, False

    @property
    def headroom_mw(self) -> float:
        """Larger in a probe: inverters that stop short of their limit give themselves away by following."""
        return self._headroom_mw * (1.75 if self._is_probing else 1)

    @property
    def allowance_mw(self) -> float:
        """What is added to a limit. Rounding is gone at the next step, so it gets less than a step."""
        return min(self.mw, max(self._proven_mw, 0.95 * ROUNDING * self._rated_mw - self.headroom_mw))

    def forget(self) -> None:
        self.mw, self._proven_mw = min(self.mw, 0.0), 0.0

    def learn(self, limits_mw: Sequence[float], powers_mw: Sequence[float], curtailed: bool, is_held: bool) -> None:
        """From the last few cycles, the oldest first. The last power came after the last limit."""
        following, pv_mw = self._following(limits_mw[::-1], powers_mw[::-1]), powers_mw[-1]
        proven_mw = self._twice_seen_mw(following)
        self._choose_probe(following if proven_mw is None else None)
        least_gap_mw, most_gap_mw = min(limits_mw[-_USUAL_CYCLES:]) - pv_mw, max(limits_mw) - pv_mw
        if abs(limits_mw[-1] - pv_mw) <= EXACT * self._rated_mw < self.mw:  # they meet their limit again
            self.mw = 0.0
        elif proven_mw is not None and proven_mw > 0:
            self.mw = self._proven_mw = proven_mw
        elif most_gap_mw < self.mw:
            is_steady = len(limits_mw) > 2 and abs(pv_mw - powers_mw[-2]) <= STEADY * self._rated_mw
            self.mw = most_gap_mw if is_steady and most_gap_mw > -self._most_mw else max(most_gap_mw, min(self.mw, 0.0))
        elif curtailed and least_gap_mw < self._most_mw:
            self.mw = max(self.mw, least_gap_mw)
            if least_gap_mw >= ROUNDING * self._rated_mw:
                self._proven_mw = self.mw
        elif not is_held:
            self.mw *= _MISS_KEPT
        self._proven_mw = min(self._proven_mw, self.mw)

    def _twice_seen_mw(self, following: _Following | None) -> float | None:
        """Once may be chance: the sun moved just as the limit had."""
        if not (following and following.changed_pace):
            return None
        before_mw, self._seen_mw = self._seen_mw, following.gap_mw
        return following.gap_mw if abs(following.gap_mw - before_mw) < self._headroom_mw / 2 else None

    def _choose_probe(self, suspected: _Following | None) -> None:
        self._cycles += 1
        if suspected and suspected.gap_mw > self.mw + self._headroom_mw:
            self._is_probing = not self._is_probing  # that changes the pace
        else:
            self._is_probing = self._cycles % _PROBE_CYCLES >= _PROBE_CYCLES - 2

    def _following(self, limits_mw: Sequence[float], powers_mw: Sequence[float]) -> _Following | None:
        """Holds the last three powers against three limits in a row, for each usual lag. The newest come first."""
        near_mw, suspected = self._headroom_mw / 2, None
        for lag in range(min(_USUAL_CYCLES, len(limits_mw) - 2)):
            answered_mw = limits_mw[lag : lag + 3]
            gaps_mw = [limit_mw - power_mw for limit_mw, power_mw in zip(answered_mw, powers_mw, strict=True)]
            (move_mw, move_before_mw), (slip_mw, slip_before_mw) = _changes(answered_mw), _changes(gaps_mw)
            if gaps_mw[0] > self._most_mw or abs(move_mw) <= near_mw or not self._keeps_gap(move_mw, slip_mw):
                continue
            changed_pace = abs(move_mw - move_before_mw) > max(near_mw, 2 * abs(slip_mw - slip_before_mw))
            if changed_pace and self._keeps_gap(move_before_mw, slip_before_mw):
                return _Following(gaps_mw[0], changed_pace=True)
            if move_mw < 0:
                suspected = _Following(gaps_mw[0], changed_pace=False)
        return suspected

    def _keeps_gap(self, move_mw: float, slip_mw: float) -> bool:
        """A miss may be a share of the limit, and then slips a little as that moves."""
        return abs(slip_mw) < self._headroom_mw / 4 + _MOST_MISS * min(abs(move_mw), self._most_mw)


def _changes(newest_first_mw: Sequence[float]) -> tuple[float, float]:
    now_mw, before_mw, earlier_mw = newest_first_mw
    return now_mw - before_mw, before_mw - earlier_mw
