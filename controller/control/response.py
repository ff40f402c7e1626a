"""What the last few cycles show of how the battery and the generators answer their setpoints."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from controller.plant.battery import clip

# Shares of the rating.
HEADROOM = 0.004  # PV may rise this far unasked, which is how it shows that there is more sun
_FIRST_REACH, _LONGEST_REACH = 0.008, 0.2
_MOST_MISS = 0.05
_ROUNDING = 0.01  # many inverters take their limit in whole percent
_STEADY, _TELLING, _EXACT = 0.003, 0.02, 0.0005

_REACH_GROWTH = 5
_MISS_KEPT = 0.98  # in each cycle that does not bear it out
_LEAST_GAIN, _MOST_GAIN = 0.75, 1.25  # beyond these the battery is at a limit, or not following at all
_PROBE_CYCLES = 12
_USUAL_CYCLES, _LATEST_CYCLES = 3, 5  # how long an inverter may take to show a limit


class BatteryResponse:
    """Learns what share of a setpoint the battery delivers, for each direction."""

    def __init__(self, rated_mw: float) -> None:
        self.wanted_mw: float | None = None  # in the last cycle
        self._rated_mw = rated_mw
        self._gains: dict[bool, float] = {}  # by whether it discharges
        self._told_mw: deque[float] = deque(maxlen=3)  # it may still be answering any of these
        self._measured_mw = 0.0

    def setpoint_mw(self, wanted_mw: float) -> float:
        return wanted_mw / self._gain(wanted_mw > 0)

    def surely_given_mw(self, setpoint_mw: float) -> float:
        return setpoint_mw * min(self._gain(setpoint_mw > 0), 1.0)

    def observe(self, battery_mw: float, is_sure: bool) -> None:
        """Starts a cycle. The gain moves only as far as no recent setpoint explains the power."""
        is_steady = abs(battery_mw - self._measured_mw) <= _STEADY * self._rated_mw
        told_mw, self._measured_mw = list(self._told_mw), battery_mw
        self._told_mw.append(0.0)
        is_telling = all(each * battery_mw > 0 and abs(each) >= _TELLING * self._rated_mw for each in told_mw)
        if len(told_mw) < 2 or not (is_sure and is_telling):
            return
        gain, shares = self._gain(battery_mw > 0), [battery_mw / each for each in told_mw]
        shown = clip(gain, min(shares), max(shares))
        if not (is_steady and _LEAST_GAIN <= shown <= _MOST_GAIN):
            shown = clip(shown, gain, max(gain, 1.0))  # on its way, it can only disprove that it is weak
        if abs((shown - gain) * battery_mw) > _EXACT * self._rated_mw:
            self._gains[battery_mw > 0] = shown

    def note(self, wanted_mw: float, setpoint_mw: float) -> None:
        self.wanted_mw, self._told_mw[-1] = wanted_mw, setpoint_mw

    def _gain(self, discharges: bool) -> float:
        """A direction that has shown none borrows the other's, where that errs towards less power."""
        return self._gains.get(discharges) or max(self._gains.get(not discharges, 1.0), 1.0)


class _Following(NamedTuple):
    """PV has kept this gap below a limit that moved."""

    gap_mw: float
    is_proven: bool  # a limit that trails a steadily falling sun keeps its gap too, but not through a change of pace


class PvResponse:
    """Guesses how much sun a limit hides, and learns by how much the generators miss that limit."""

    def __init__(self, rated_mw: float) -> None:
        self.sun_mw = 0.0  # the power on offer: measured, or guessed while a limit holds it back
        self.miss_mw = 0.0  # the limit less what it lets through: rounding, sharing, and the inverters' own error
        self.stuck_mw = 0.0  # what will still flow in the next cycle, if PV has not come down to its limit
        self.is_held = False
        self._rated_mw, self._headroom_mw, self._reach_mw = rated_mw, HEADROOM * rated_mw, _FIRST_REACH * rated_mw
        self._limits_mw: deque[float] = deque(maxlen=_LATEST_CYCLES)  # they may still be answering any of these
        self._measured_mw: deque[float] = deque(maxlen=3)
        self._proven_mw = 0.0  # the part of the miss that rounding does not explain
        self._cycles, self._is_probing, self._unsteered_mw = 0, False, 0.0

    @property
    def headroom_mw(self) -> float:
        """Larger in a probe: inverters that stop short of their limit give themselves away by following."""
        return self._headroom_mw * (1.75 if self._is_probing else 1)

    @property
    def allowance_mw(self) -> float:
        """What is added to a limit for the miss. Rounding is gone at the next step, so it gets less than a step."""
        return min(self.miss_mw, max(self._proven_mw, 0.95 * _ROUNDING * self._rated_mw - self.headroom_mw))

    def observe(self, pv_mw: float, curtailed: bool, unsteered_mw: float) -> None:
        """Starts a cycle."""
        self._measured_mw.append(pv_mw)
        if self._unsteered_mw and not unsteered_mw:  # what was set aside for those is no longer missed
            self.miss_mw, curtailed = min(self.miss_mw, 0.0), False
        self._cycles, self._unsteered_mw = self._cycles + 1, unsteered_mw
        if self._limits_mw and not 0 < pv_mw <= unsteered_mw:
            rise_mw = pv_mw - self._measured_mw[-2]
            self._learn_miss(pv_mw, rise_mw, curtailed)
            self._guess_sun(pv_mw, rise_mw, curtailed)
        else:
            self.sun_mw, self.stuck_mw, self.is_held = pv_mw, 0.0, False
        self._proven_mw = min(self._proven_mw, self.miss_mw)
        self._limits_mw.append(2 * self._rated_mw)

    def note(self, limit_mw: float) -> None:
        self._limits_mw[-1] = min(limit_mw, 2 * self._rated_mw)

    def _learn_miss(self, pv_mw: float, rise_mw: float, curtailed: bool) -> None:
        limits_mw, most_mw = list(self._limits_mw), _MOST_MISS * self._rated_mw
        following = self._following()
        if following and not following.is_proven and following.gap_mw > self.miss_mw + self._headroom_mw:
            self._is_probing = not self._is_probing  # that changes the pace
        else:
            self._is_probing = self._cycles % _PROBE_CYCLES >= _PROBE_CYCLES - 2
        least_gap_mw, most_gap_mw = min(limits_mw[-_USUAL_CYCLES:]) - pv_mw, max(limits_mw) - pv_mw
        if abs(limits_mw[-1] - pv_mw) <= _EXACT * self._rated_mw < self.miss_mw:  # they meet their limit again
            self.miss_mw = 0.0
        elif following and following.is_proven and following.gap_mw > 0:
            self.miss_mw = self._proven_mw = following.gap_mw
        elif most_gap_mw < self.miss_mw:
            is_settled = len(limits_mw) > 2 and abs(rise_mw) <= _STEADY * self._rated_mw and most_gap_mw > -most_mw
            self.miss_mw = most_gap_mw if is_settled else max(most_gap_mw, min(self.miss_mw, 0.0))
        elif curtailed and least_gap_mw < most_mw:
            self.miss_mw = max(self.miss_mw, least_gap_mw)
            if least_gap_mw >= _ROUNDING * self._rated_mw:
                self._proven_mw = self.miss_mw
        elif not self.is_held:
            self.miss_mw *= _MISS_KEPT

    def _following(self) -> _Following | None:
        """Holds the last three powers against three limits in a row, for each usual lag."""
        near_mw, most_mw, suspected = self._headroom_mw / 2, _MOST_MISS * self._rated_mw, None
        for lag in range(min(_USUAL_CYCLES, len(self._limits_mw) - 2)):
            limits_mw = list(islice(reversed(self._limits_mw), lag, lag + 3))  # the newest first
            gaps_mw = [limit - power for limit, power in zip(limits_mw, reversed(self._measured_mw), strict=True)]
            moves_mw, slips_mw = ([each[0] - each[1], each[1] - each[2]] for each in (limits_mw, gaps_mw))
            is_kept, was_kept = (
                abs(slip_mw) < near_mw / 2 + _MOST_MISS * min(abs(move_mw), most_mw)
                for slip_mw, move_mw in zip(slips_mw, moves_mw, strict=True)
            )
            if not is_kept or gaps_mw[0] > most_mw:
                continue
            if was_kept and abs(moves_mw[0] - moves_mw[1]) > max(near_mw, 2 * abs(slips_mw[0] - slips_mw[1])):
                return _Following(gaps_mw[0], is_proven=True)
            if moves_mw[0] < -near_mw:
                suspected = _Following(gaps_mw[0], is_proven=False)
        return suspected

    def _guess_sun(self, pv_mw: float, rise_mw: float, curtailed: bool) -> None:
        """Each time that PV outdoes the guess, the next one reaches further."""
        headroom_mw, limits_mw = self._headroom_mw, list(self._limits_mw)
        unused_mw = limits_mw[-1] - self.miss_mw - pv_mw
        over_mw = pv_mw - max(limits_mw[-2:]) if len(limits_mw) > 1 else 0.0
        self.stuck_mw = max(pv_mw + min(rise_mw, 0.0), 0.0) if over_mw > headroom_mw else 0.0
        is_climbing = self.is_held and rise_mw > max(headroom_mw / 2, min(unused_mw, self._rated_mw - pv_mw) / 4)
        ignores_limit = over_mw + self.miss_mw > _TELLING * self._rated_mw
        near_mw = 3 * headroom_mw if self.is_held and pv_mw < self.sun_mw - 3 * headroom_mw else headroom_mw / 2
        is_rounded_down = curtailed and limits_mw[-1] - pv_mw < _ROUNDING * self._rated_mw
        is_at_limit = (unused_mw < near_mw or is_climbing or is_rounded_down) and not ignores_limit
        # Where the allowance cannot let PV outdo the guess, the battery must go ahead without that.
        is_penned = is_rounded_down and self.miss_mw > self.allowance_mw + headroom_mw / 2
        self.is_held = is_at_limit or self._answers_earlier_limit(pv_mw, rise_mw)
        if not self.is_held:
            self.sun_mw, self._reach_mw = pv_mw, _FIRST_REACH * self._rated_mw
        elif pv_mw > self.sun_mw + (-1.5 * headroom_mw if is_penned else headroom_mw / 3):
            self.sun_mw = pv_mw + self._reach_mw
            self._reach_mw = min(_REACH_GROWTH * self._reach_mw, _LONGEST_REACH * self._rated_mw)

    def _answers_earlier_limit(self, pv_mw: float, rise_mw: float) -> bool:
        """Late inverters stand at an earlier limit, or are coming down to it. Taken for the sun, that would hunt."""
        near_mw = self._headroom_mw / 2
        unused_mw = [limit_mw - self.miss_mw - pv_mw for limit_mw in self._limits_mw]
        only_creeps = not self.is_held and max(unused_mw) - min(unused_mw) < 2 * self._headroom_mw  # with the sun
        stands_at_one = not only_creeps and any(abs(each) < near_mw for each in unused_mw)
        return stands_at_one or (rise_mw < -near_mw and min(unused_mw) < 0)
