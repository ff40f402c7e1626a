"""Setpoints for an ideal plant, which does at once what it is told. `PoiController` builds on it for real devices."""

from math import inf
from typing import NamedTuple

from controller.config import Site
from controller.control.follower import Bound, Limits, Move, follow
from controller.control.period_plan import PeriodPlan
from controller.control.ramp_path import Ramp
from controller.control.tracker import Block
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import Envelope
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S


class Task(NamedTuple):
    """What one cycle asks for."""

    target_mw: float | None  # at the meter
    envelope: Envelope
    period: PeriodPlan
    hold_s: float

    def battery_range_mw(self, reading: Reading) -> tuple[float, float]:
        return self.envelope.battery_range_mw(self.envelope.battery.stored_mwh(reading.soc_pct), self.hold_s / HOUR_S)


class OpenLoop:
    held_back_mw = 0.0  # how far under a binding export limit it stays
    pending_cycles = 0  # for how long a reading may still show an earlier setpoint
    _pv_gain = 1.0

    def __init__(self, site: Site) -> None:
        self._aimed: tuple[float, float] | None = None  # when, and at which grid power
        self.take_site(site)

    def take_site(self, site: Site) -> None:
        self._site, self._rated_mw = site, site.generation_mw
        self._ramp_mw_per_h = 60 * (site.site.ramp_mw_per_min or 0.0)

    def steer(self, now_s: float, reading: Reading, task: Task) -> tuple[Setpoints, Bound]:
        """For a reading that has PV power and SOC."""
        move = self._aim(now_s, reading.pv_mw or 0.0, reading, task, self._limits(now_s, task))
        safe_mw = self._as_limit(self._safe_mw(task.envelope))
        return Setpoints(move.battery_mw, self._as_limit(move.pv_limit_mw), safe_mw), move.bound

    def rest(self, reading: Reading, task: Task) -> Setpoints:
        """The safe state. A battery that is in service still takes what passes the limit and cannot be cut."""
        self._aimed, envelope, battery_mw = None, task.envelope, 0.0
        if reading.soc_pct is not None:
            battery_mw = clip(envelope.export_mw - reading.unsteered_mw, task.battery_range_mw(reading)[0], 0.0) + 0.0
        limit_mw = envelope.export_mw - max(reading.battery_mw or 0.0, 0.0)
        return Setpoints(battery_mw, self._as_limit(limit_mw), self._as_limit(self._safe_mw(envelope)))

    def safe_setpoints(self, envelope: Envelope) -> Setpoints:
        limit_mw = self._as_limit(self._safe_mw(envelope))
        return Setpoints(0.0, limit_mw, limit_mw)

    def ramp_mw(self, now_s: float) -> tuple[float, float]:
        """The grid power that the ramp limit allows. It counts from the last aim, so that a cloud does not move it."""
        if not self._ramp_mw_per_h or (aim := self._last_aim(now_s)) is None:
            return -inf, inf
        (then_s, from_mw), control = aim, self._site.control
        change_mw = self._ramp_mw_per_h * clip(now_s - then_s, 0, max(control.step_s, control.follow_s)) / HOUR_S
        return from_mw - change_mw, from_mw + change_mw

    def ramp(self, now_s: float, step: Block, reading: Reading, connection: Connection) -> Ramp:
        """For the tracker. This plant takes a whole change at once, so the time since its last one bounds that too."""
        low_mw, high_mw = self.ramp_mw(now_s)
        change_mw = min(self._ramp_mw_per_h * step.hours, (high_mw - low_mw) / 2)
        from_mw = self._ramp_from_mw(now_s, connection, step.due_mw)
        return Ramp(from_mw, self._ramp_mw_per_h, change_mw, lead_s=self._site.control.step_s / 2)

    def _ramp_from_mw(self, now_s: float, connection: Connection, at_first_mw: float) -> float:
        aim = self._last_aim(now_s)
        return connection.devices_mw(aim[1]) if aim else at_first_mw

    def _last_aim(self, now_s: float) -> tuple[float, float] | None:
        return self._aimed

    def _aim(self, now_s: float, sun_mw: float, reading: Reading, task: Task, limits: Limits) -> Move:
        connection, period = task.envelope.connection, task.period
        target_mw = None if task.target_mw is None else connection.devices_mw(task.target_mw)
        if period.committed_mw is not None and any(connection):
            period = period._replace(committed_mw=connection.devices_mw(period.committed_mw))
        move = follow(sun_mw, reading.soc_pct or 0.0, target_mw, period, limits)
        self._aimed = now_s, connection.grid_mw(move.grid_mw)
        return move

    def _limits(self, now_s: float, task: Task) -> Limits:
        return Limits(
            task.envelope, task.hold_s / HOUR_S, *map(task.envelope.connection.devices_mw, self.ramp_mw(now_s))
        )

    def _safe_mw(self, envelope: Envelope) -> float:
        return envelope.export_mw

    def _as_limit(self, power_mw: float) -> float | None:
        return max(power_mw, 0.0) / self._pv_gain if power_mw < self._rated_mw else None
