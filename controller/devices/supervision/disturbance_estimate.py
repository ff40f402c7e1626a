"""What the meter shows beyond the devices, estimated so that a late meter cannot make the follower hunt.

A meter may show the plant as it was some cycles ago. So it is held against every power that the devices had in the
cycles which it may be showing, and the estimate jumps only as far as none of them explains it. A change that the
follower made itself is thereby never taken for a disturbance, and a true one is taken up at once.
"""

from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

from controller.plant.battery import clip
from controller.plant.connection import Connection

_LAGS = range(6)  # in cycles: a meter may be four late, and then refresh only once in a cycle
_MISFIT_KEPT = 0.9  # at each move that tells one lag from another
_SMOOTHING = 0.2
# Shares of the plant's rating.
_NOISE = 0.005
_LONGEST_CREEP = 0.0005
_AT_FALL = 0.01  # in each cycle, while the creep catches up


class _Frame(NamedTuple):
    pv_mw: float
    battery_mw: float


class Lateness:
    """Which lags fit the way in which the meter has followed the devices. Until they have moved, all do."""

    def __init__(self, noise_mw: float) -> None:
        self._noise_mw, self._misfits_mw = noise_mw, [0.0 for _ in _LAGS]
        self._gaps_mw: list[float] | None = None

    def add(self, gaps_mw: list[float] | None) -> None:
        """The meter less the devices, for each lag. At the true lag that stands still."""
        before_mw, self._gaps_mw = self._gaps_mw, gaps_mw
        if before_mw is None or gaps_mw is None:
            return
        changes_mw = [now - before for now, before in zip(gaps_mw, before_mw, strict=True)]
        if max(changes_mw) - min(changes_mw) > self._noise_mw:  # the devices have moved
            pairs = zip(self._misfits_mw, changes_mw, strict=True)
            self._misfits_mw = [_MISFIT_KEPT * misfit + abs(change) for misfit, change in pairs]

    def lags(self) -> range:
        """Unless one fits outright, the truth may lie between the best and its better neighbour."""
        misfits_mw, misfit_of = self._misfits_mw, self._misfits_mw.__getitem__
        best = min(_LAGS, key=misfit_of)
        neighbour = min((lag for lag in _LAGS if abs(lag - best) == 1), key=misfit_of)
        fitting = [lag for lag in _LAGS if misfits_mw[lag] <= 2 * misfits_mw[best] + 2 * self._noise_mw]
        if misfits_mw[neighbour] < 10 * misfits_mw[best]:
            fitting.append(neighbour)
        return range(min(fitting), max(fitting) + 1)


class DisturbanceEstimate:
    def __init__(self, connection: Connection, rated_mw: float) -> None:
        self.mw = 0.0
        self.at_mw = 0.0  # the most PV plus battery to which it may refer: losses fall with the output
        self._connection, self._rated_mw, self._noise_mw = connection, rated_mw, _NOISE * rated_mw
        self._frames: deque[_Frame] = deque(maxlen=len(_LAGS))  # the newest first
        self._shown: list[_Frame] = []  # those that the meter may be showing
        self._lateness = Lateness(self._noise_mw)
        self._unexplained_mw: float | None = None  # in the cycle before
        self._calm_mw = 0.0  # the estimate when PV was last steady

    def add(self, pv_mw: float, battery_mw: float, meter_mw: float | None) -> None:
        self._frames.extendleft([_Frame(pv_mw, battery_mw)] * (1 if self._frames else len(_LAGS)))
        self._lateness.add(None if meter_mw is None else [meter_mw - sum(each) for each in self._frames])
        self._shown = [self._frames[lag] for lag in self._lateness.lags()]

    def span_mw(self) -> tuple[float, float]:
        """The least and the most grid power that the devices explain."""
        return self._span_mw(self._shown)

    def _span_mw(self, frames: Sequence[_Frame]) -> tuple[float, float]:
        """Between two readings either device may move first."""
        sums_mw = [sum(each) for each in frames]
        for newer, older in pairwise(frames):
            sums_mw += [older.pv_mw + newer.battery_mw, newer.pv_mw + older.battery_mw]
        return self._connection.grid_mw(min(sums_mw)), self._connection.grid_mw(max(sums_mw))

    def _most_mw(self, meter_mw: float, flicker_mw: float) -> float:
        """A fall frees export, so it rests neither on the guess of the lag nor on a cloud between two readings."""
        lowest_mw, _ = self._span_mw(self._frames)
        return clip(self._calm_mw, meter_mw - lowest_mw, meter_mw - lowest_mw + flicker_mw)

    def learn(self, meter_mw: float, urgent: bool) -> None:
        """A jump waits for a second frame, unless it is the first of all, or upwards and `urgent`."""
        (low_mw, high_mw), noise_mw = self.span_mw(), self._noise_mw
        flicker_mw = max(abs(newer.pv_mw - older.pv_mw) for newer, older in pairwise(self._frames))
        if flicker_mw <= noise_mw:
            self._calm_mw = self.mw
        unexplained_mw = clip(self.mw, meter_mw - high_mw, self._most_mw(meter_mw, flicker_mw)) - self.mw
        before_mw, self._unexplained_mw = self._unexplained_mw, unexplained_mw
        sums_mw = [sum(each) for each in self._shown]
        is_settled = high_mw - low_mw + abs(unexplained_mw) <= noise_mw
        self.at_mw = max(*sums_mw, -inf if is_settled else self.at_mw - _AT_FALL * self._rated_mw)

        is_confirmed = before_mw is None or (unexplained_mw * before_mw > 0 and abs(before_mw) > noise_mw)
        if is_confirmed and before_mw is not None and unexplained_mw < 0:  # both frames must show a fall
            unexplained_mw = max(unexplained_mw, 2 * before_mw)
        if abs(unexplained_mw) > noise_mw and (is_confirmed or (urgent and unexplained_mw > 0)):
            self.mw += unexplained_mw if abs(unexplained_mw) > 3 * noise_mw else unexplained_mw / 2
            return
        error_mw = min((meter_mw - self._connection.grid_mw(each) - self.mw for each in sums_mw), key=abs)
        creep_mw = _LONGEST_CREEP * self._rated_mw
        self.mw += clip(_SMOOTHING * error_mw, -creep_mw, creep_mw) if abs(error_mw) < 6 * noise_mw else 0.0
