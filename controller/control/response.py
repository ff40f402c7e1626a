"""What the last few cycles show of how the battery and the generators answer their setpoints."""

from collections import deque

from controller.control.limit_miss import EXACT, HEADROOM, ROUNDING, STEADY, LimitMiss
from controller.plant.battery import clip

# Shares of the rating.
_FIRST_REACH, _LONGEST_REACH = 0.008, 0.2
_SIGNIFICANT = 0.02

_REACH_GROWTH = 5
_LEAST_GAIN, _MOST_GAIN = 0.75, 1.25  # beyond these the battery is at a limit, or not following at all
_LATEST_CYCLES = 5  # how long an inverter may take to show a limit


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
        is_steady = abs(battery_mw - self._measured_mw) <= STEADY * self._rated_mw
        told_mw, self._measured_mw = list(self._told_mw), battery_mw
        self._told_mw.append(0.0)
        is_telling = all(each * battery_mw > 0 and abs(each) >= _SIGNIFICANT * self._rated_mw for each in told_mw)
        if len(told_mw) < 2 or not (is_sure and is_telling):
            return
        gain, shares = self._gain(battery_mw > 0), [battery_mw / each for each in told_mw]
        shown = clip(gain, min(shares), max(shares))
        if not (is_steady and _LEAST_GAIN <= shown <= _MOST_GAIN):
            shown = clip(shown, gain, max(gain, 1.0))  # on its way, it can only disprove that it is weak
        if abs((shown - gain) * battery_mw) > EXACT * self._rated_mw:
            self._gains[battery_mw > 0] = shown

    def note(self, wanted_mw: float, setpoint_mw: float) -> None:
        self.wanted_mw, self._told_mw[-1] = wanted_mw, setpoint_mw

    def _gain(self, discharges: bool) -> float:
        """A direction that has shown none borrows the other's, where that errs towards less power."""
        return self._gains.get(discharges) or max(self._gains.get(not discharges, 1.0), 1.0)


class PvResponse:
    """Guesses how much sun a limit hides."""

    def __init__(self, rated_mw: float) -> None:
        self.sun_mw = 0.0  # the power on offer: measured, or guessed while a limit holds it back
        self.miss = LimitMiss(rated_mw)
        self.stuck_mw = 0.0  # what will still flow in the next cycle, if PV has not come down to its limit
        self.is_held = False
        self._rated_mw, self._headroom_mw, self._reach_mw = rated_mw, HEADROOM * rated_mw, _FIRST_REACH * rated_mw
        self._limits_mw: deque[float] = deque(maxlen=_LATEST_CYCLES)  # they may still be answering any of these
        self._measured_mw: deque[float] = deque(maxlen=3)
        self._unsteered_mw = 0.0

    def observe(self, pv_mw: float, curtailed: bool, unsteered_mw: float) -> None:
        """Starts a cycle."""
        self._measured_mw.append(pv_mw)
        if self._unsteered_mw and not unsteered_mw:  # what was set aside for those is no longer missed
            self.miss.forget()
            curtailed = False
        self._unsteered_mw = unsteered_mw
        if self._limits_mw and not 0 < pv_mw <= unsteered_mw:
            self.miss.learn(list(self._limits_mw), list(self._measured_mw), curtailed, self.is_held)
            self._guess_sun(pv_mw, pv_mw - self._measured_mw[-2], curtailed)
        else:
            self.sun_mw, self.stuck_mw, self.is_held = pv_mw, 0.0, False
        self._limits_mw.append(2 * self._rated_mw)

    def note(self, limit_mw: float) -> None:
        self._limits_mw[-1] = min(limit_mw, 2 * self._rated_mw)

    def _guess_sun(self, pv_mw: float, rise_mw: float, curtailed: bool) -> None:
        """Each time that PV outdoes the guess, the next one reaches further."""
        headroom_mw, limits_mw = self._headroom_mw, list(self._limits_mw)
        unused_mw = limits_mw[-1] - self.miss.mw - pv_mw
        over_mw = pv_mw - max(limits_mw[-2:]) if len(limits_mw) > 1 else 0.0
        self.stuck_mw = max(pv_mw + min(rise_mw, 0.0), 0.0) if over_mw > headroom_mw else 0.0
        is_climbing = self.is_held and rise_mw > max(headroom_mw / 2, min(unused_mw, self._rated_mw - pv_mw) / 4)
        ignores_limit = over_mw + self.miss.mw > _SIGNIFICANT * self._rated_mw
        near_mw = 3 * headroom_mw if self.is_held and pv_mw < self.sun_mw - 3 * headroom_mw else headroom_mw / 2
        is_rounded_down = curtailed and limits_mw[-1] - pv_mw < ROUNDING * self._rated_mw
        is_at_limit = (unused_mw < near_mw or is_climbing or is_rounded_down) and not ignores_limit
        # Where the allowance cannot let PV outdo the guess, the battery must go ahead without that.
        is_penned = is_rounded_down and self.miss.mw > self.miss.allowance_mw + headroom_mw / 2
        self.is_held = is_at_limit or self._answers_earlier_limit(pv_mw, rise_mw)
        if not self.is_held:
            self.sun_mw, self._reach_mw = pv_mw, _FIRST_REACH * self._rated_mw
        elif pv_mw > self.sun_mw + (-1.5 * headroom_mw if is_penned else headroom_mw / 3):
            self.sun_mw = pv_mw + self._reach_mw
            self._reach_mw = min(_REACH_GROWTH * self._reach_mw, _LONGEST_REACH * self._rated_mw)

    def _answers_earlier_limit(self, pv_mw: float, rise_mw: float) -> bool:
        """Late inverters stand at an earlier limit, or are coming down to it. Taken for the sun, that would hunt."""
        near_mw = self._headroom_mw / 2
        unused_mw = [limit_mw - self.miss.mw - pv_mw for limit_mw in self._limits_mw]
        only_creeps = not self.is_held and max(unused_mw) - min(unused_mw) < 2 * self._headroom_mw  # with the sun
        stands_at_one = not only_creeps and any(abs(each) < near_mw for each in unused_mw)
        return stands_at_one or (rise_mw < -near_mw and min(unused_mw) < 0)
