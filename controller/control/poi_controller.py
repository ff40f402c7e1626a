"""Closes the loop at the point of interconnection, for devices that lag, ramp and miss. docs/limits.md states it.

It learns no delay. Each is a setting that sizes a window of recent commands, and the loop allows for the worst of them.
"""

from collections import deque
from collections.abc import Callable
from itertools import dropwhile, pairwise
from math import inf

from controller.config import Site
from controller.control.follower import Bound, Limits
from controller.control.open_loop import OpenLoop, Task
from controller.control.ramp_path import Ramp
from controller.control.tracker import Block
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import ABOVE_LIMIT, Envelope, held_back_mw
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S

_HELD = 0.7  # of the band: PV that is this near a recent limit may be held back by it
_UNUSED = 0.03  # of the rating: generators that share a limit leave up to this much of it unused
_LEAD, _LEAD_GAIN = 0.2, 6  # the battery goes up to this share ahead of held PV, and this much for each MW of its rise
_COARSE = 0.05  # of the rating: a limit far above the sun moves in these steps, to spare writes
_MOST_EXCESS = 0.04  # of the rating: PV that passes its limit by more is not following, which no trim can mend
_EXCESS_GAIN, _EXCESS_LEAK = 0.2, 0.0005  # in a cycle: the share of an excess that is taken up, and what lapses
_MOST_TRIM = 0.15  # of its setpoint: a battery that misses by more is ramping, at a limit, or not following
_TRIM_RISE = 0.01  # in a cycle: more power is the unsafe side, so it comes slowly
_LEAST_TRIMMED = 0.02  # of its rating: a smaller setpoint says nothing about the battery's gain


def _pending(window: deque[float], is_past: Callable[[float], bool]) -> list[float]:
    """The commands that may yet take effect. In a full window the oldest has, so a reading can show it to be past."""
    return list(dropwhile(is_past, window) if len(window) == window.maxlen else window)


class PoiController(OpenLoop):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        control, self._stated, self.held_back_mw = site.control, Connection.of(site), held_back_mw(site)
        self._band_mw, self._above_mw = control.band_pct / 100 * site.rating_mw, ABOVE_LIMIT * self._rated_mw
        self._limits_mw: deque[float] = deque(maxlen=max(control.cycles(control.pv_response_s), 1))
        self.pending_cycles = max(control.cycles(control.battery_response_s), 1)
        self._setpoints_mw: deque[float] = deque(maxlen=self.pending_cycles)
        lag_s = control.pv_response_s - control.battery_response_s / 2  # of PV's cut behind the battery's rise
        self._cycles_to_wait = control.cycles(lag_s) if lag_s > control.follow_s else 0
        self._grid_mw: deque[float] = deque(maxlen=self._cycles_to_wait + 3)  # longer than a cloud goes unanswered
        self._pv_mw: deque[float] = deque(maxlen=self._cycles_to_wait + 3)
        self._reserve_mw = 0.0  # the disturbance that the safe limit allows for. It moves seldom: devices store it
        self._trim = self._excess_mw = self._sun_mw = self._free_mw = 0.0
        self._cycle_s, self._pv_gain = -inf, control.pv_gain

    def steer(self, now_s: float, reading: Reading, task: Task) -> tuple[Setpoints, Bound]:
        envelope, pv_mw, battery_mw = task.envelope, reading.generated_mw, reading.battery_mw or 0.0
        if is_new := abs(now_s - self._cycle_s) >= self._site.control.follow_s / 2:  # news sets off cycles in between
            self._cycle_s = now_s
            self._pv_mw.append(pv_mw)
            self._grid_mw.append(envelope.connection.grid_mw(pv_mw + battery_mw))
            self._integrate(pv_mw, battery_mw, reading.battery_is_sure)
        limits, safe_mw, share = self._limits(now_s, task), self._safe_mw(envelope), reading.capped_share
        ceiling_mw = share * safe_mw + (1 - share) * self._rated_mw if share else inf  # the most that drivers write
        sun_mw = self._sun_to_allow_for_mw(reading, task, limits, ceiling_mw)
        move = self._aim(now_s, sun_mw, reading, self._without_import_for_meter(task), limits)
        low_mw, high_mw = task.battery_range_mw(reading)
        wanted_mw = max(min(move.battery_mw, envelope.export_mw - reading.unsteered_mw), low_mw)
        limit_mw = clip(self._pv_room_mw(reading, wanted_mw, envelope.export_mw), 0.0, move.pv_limit_mw)
        if sun_mw + self._band_mw + 2 * _COARSE * self._rated_mw < limit_mw < self._rated_mw:
            limit_mw -= limit_mw % (_COARSE * self._rated_mw)
        sure_mw = self._sure_pv_mw(reading, min(limit_mw, ceiling_mw), envelope.export_mw)
        least_mw = clip(move.grid_mw, -envelope.import_mw, 0.0) - sure_mw
        wanted_mw = max(min(wanted_mw, self._battery_room_mw(reading, envelope.export_mw)), least_mw)
        setpoint_mw = clip(wanted_mw * (1 + self._trim), low_mw, high_mw)
        told_mw = setpoint_mw / (1 + self._trim)  # what a limit clips off is no error, or the trim would wind up
        for window, value_mw in (self._limits_mw, min(limit_mw, ceiling_mw)), (self._setpoints_mw, told_mw):
            if window and not is_new:
                window.pop()
            window.append(value_mw)
        bound = "control band" if move.bound == "none" and sun_mw > pv_mw + self._above_mw else move.bound
        return Setpoints(setpoint_mw, self._as_limit(limit_mw - self._excess_mw), self._as_limit(safe_mw)), bound

    def rest(self, reading: Reading, task: Task) -> Setpoints:
        for window in self._limits_mw, self._setpoints_mw, self._grid_mw:
            window.clear()
        return super().rest(reading, task)

    def ramp(self, now_s: float, step: Block, reading: Reading, connection: Connection) -> Ramp:
        """The devices glide to each step's power."""
        from_mw = self._ramp_from_mw(now_s, connection, step.pv_mw + (reading.battery_mw or 0.0))
        return Ramp(from_mw, self._ramp_mw_per_h, self._ramp_mw_per_h * step.hours, lead_s=0.0)

    def _integrate(self, pv_mw: float, battery_mw: float, is_sure: bool) -> None:
        """Two integrators, clamped against windup. Each sees only the error that no recent command explains."""
        told_mw = self._setpoints_mw
        if is_sure and told_mw and abs(told_mw[-1]) > _LEAST_TRIMMED * self._site.battery.power_mw:
            error = (clip(battery_mw, min(told_mw), max(told_mw)) - battery_mw) / told_mw[-1]
            if -2 * _MOST_TRIM < error < _MOST_TRIM:
                self._trim = clip(self._trim + min(error / (len(told_mw) + 1), _TRIM_RISE), -_MOST_TRIM, _MOST_TRIM)
        over_mw, most_mw = max(pv_mw - max(self._limits_mw, default=inf), 0.0), _MOST_EXCESS * self._rated_mw
        if over_mw < most_mw:
            self._excess_mw = clip(self._excess_mw + _EXCESS_GAIN * over_mw - _EXCESS_LEAK * self._rated_mw, 0, most_mw)

    def _sun_to_allow_for_mw(self, reading: Reading, task: Task, limits: Limits, ceiling_mw: float) -> float:
        """What the battery must make room for. PV at its limit shows only that there is at least that much sun."""
        pv_mw, near_mw = reading.generated_mw, _HELD * self._band_mw + reading.curtailed * _UNUSED * self._rated_mw
        if pv_mw < min(self._limits_mw, default=inf) - near_mw:
            self._free_mw = self._sun_mw = pv_mw
        most_mw = clip((limits.ramp_high_mw - limits.ramp_low_mw) / 2, self._above_mw, _LEAD * self._rated_mw)
        lead_mw = clip(_LEAD_GAIN * (pv_mw - self._free_mw - self._band_mw / 2), 0.0, most_mw)  # less may be noise
        spare_mw = 0.0 if task.target_mw is None else max(task.envelope.export_limit_mw - task.target_mw, 0.0)
        ahead_mw = max(self.held_back_mw + lead_mw - spare_mw, 0.0)
        self._sun_mw = min(max(self._sun_mw, pv_mw + ahead_mw), max(min(ceiling_mw, self._rated_mw), pv_mw))
        room_mw = max(task.envelope.export_mw - (reading.battery_mw or 0.0), 0.0)
        return max(min(self._sun_mw, room_mw + self._band_mw + most_mw), pv_mw)

    def _pv_room_mw(self, reading: Reading, wanted_mw: float, export_mw: float) -> float:
        """PV gets the room that the battery is sure to leave, but is not cut for a discharge that is about to end."""
        battery_mw = reading.battery_mw or 0.0
        if battery_mw > max([wanted_mw, *self._setpoints_mw]) + self._band_mw:  # it is overdue
            return export_mw - battery_mw
        pending_mw = _pending(self._setpoints_mw, lambda told_mw: told_mw > battery_mw + self._above_mw)
        kept_mw = min(reading.generated_mw, export_mw - max(wanted_mw, 0.0), *list(self._limits_mw)[-1:])
        return max(export_mw + self._above_mw - max(battery_mw, wanted_mw, *pending_mw), kept_mw)

    def _battery_room_mw(self, reading: Reading, export_mw: float) -> float:
        """The battery rises only into room that PV has left for as long as a cut takes, should the sun come back."""
        last_mw = self._setpoints_mw[-1] if self._setpoints_mw else reading.battery_mw or 0.0
        return max(export_mw + self._above_mw - max(list(self._pv_mw)[-1 - self._cycles_to_wait :]), last_mw)

    def _sure_pv_mw(self, reading: Reading, limit_mw: float, export_mw: float) -> float:
        """What the battery may charge with. A sun that has fallen twice in a row is taken to go on falling.

        If it does not, that allowance is exported, so the export limit bounds it.
        """
        pv_mw, falls_mw = reading.generated_mw, [before - after for before, after in pairwise(self._pv_mw)][-2:]
        cycles = self._site.control.cycles(self._site.control.reading_age_s) + 1
        is_free = pv_mw == self._free_mw  # it did not fall by our limit
        fall_mw = clip(cycles * min(falls_mw, default=0.0), 0.0, export_mw) if is_free else 0.0
        pending_mw = _pending(self._limits_mw, lambda told_mw: told_mw < pv_mw - self._above_mw)
        return max(min(pv_mw - fall_mw, limit_mw, *pending_mw), reading.unsteered_mw)

    def _without_import_for_meter(self, task: Task) -> Task:
        """A meter that shows more than the devices may cut export, but never adds to what was bought."""
        connection, period = task.envelope.connection, task.period
        if task.target_mw is None or connection.other_mw <= self._stated.other_mw + self._above_mw:
            return task
        bought_mw = min(self._stated.devices_mw((period.committed_mw or 0.0) + period.deviation_mw), 0.0)
        return task._replace(target_mw=max(task.target_mw, connection.grid_mw(bought_mw)))

    def _last_aim(self, now_s: float) -> tuple[float, float] | None:
        """Never far from where the plant has stayed."""
        if not self._grid_mw:
            return self._aimed
        then_s, aim_mw = self._aimed or (now_s, self._grid_mw[-1])
        slack_mw = self._band_mw + 2 * self._ramp_mw_per_h * self._site.control.follow_s / HOUR_S
        return then_s, clip(aim_mw, min(self._grid_mw) - slack_mw, max(self._grid_mw) + slack_mw)

    def _safe_mw(self, envelope: Envelope) -> float:
        disturbance_mw = max(envelope.connection.other_mw - self._stated.other_mw, 0.0)
        if abs(disturbance_mw - self._reserve_mw) > self._above_mw:
            self._reserve_mw = disturbance_mw
        return max(self._stated.devices_mw(envelope.export_limit_mw - self._reserve_mw), 0.0)
