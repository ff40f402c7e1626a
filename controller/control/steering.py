"""Closes the follower on what is measured, for devices that lag, ramp and miss.

`follow` says where PV and battery should be. Here its limits are moved from the meter to the devices' terminals, and
the way there is made safe: PV gets only the room that the battery has really made, and the battery takes only what PV
really gives. A reading without the battery's power is an ideal plant's, which needs none of that.
"""

from collections import deque
from math import floor, inf
from typing import NamedTuple

from controller.config import Site
from controller.control.follower import Bound, Limits, Move, battery_range_mw, follow
from controller.control.limit_miss import HEADROOM
from controller.control.period_plan import PeriodPlan
from controller.control.response import BatteryResponse, PvResponse
from controller.plant.battery import Battery, clip
from controller.plant.connection import Connection
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S

# Shares of the generators' rating.
_LONGEST_LEAD = 0.2  # how far the battery goes ahead of PV that is being released
_LAGGING = 0.02
_COARSE = 0.05  # a limit far above the sun moves in these steps, to spare writes
_MARGIN = 0.001  # below the export limit, for the noise that a meter brings into the residual
_UNSTATED_LOSS = 0.02  # of a fall in output: that much of the losses may be gone before the meter can show it


class Task(NamedTuple):
    """What one cycle asks for, at the point of connection."""

    target_mw: float | None
    export_mw: float
    period: PeriodPlan
    battery: Battery
    hold_s: float


class Steering:
    def __init__(self, site: Site) -> None:
        self.residual_mw = 0.0  # what the meter shows beyond the devices and the losses that the site file states
        self._site, self._stated = site, Connection.of(site)
        self._connection = self._stated
        self._rated_mw, self._import_mw = site.generation_mw, site.import_limit_mw
        self._headroom_mw = HEADROOM * self._rated_mw
        self._reserve_mw = 0.0  # the residual that the safe limit allows for. It moves seldom: devices store that limit
        self._aimed: tuple[float, float] | None = None  # when, and at which grid power
        self._start_afresh()

    def steer(self, now_s: float, reading: Reading, task: Task) -> tuple[Setpoints, Bound]:
        """For a reading that has PV power and SOC."""
        assert reading.pv_mw is not None and reading.soc_pct is not None
        self._take_residual(reading)
        pv_mw, battery_mw, connection = max(reading.pv_mw, 0.0), reading.battery_mw, self._connection
        if battery_mw is not None:
            self._observe(now_s, pv_mw, battery_mw, reading)
        limits, period = self._limits(now_s, reading, task), task.period
        target_mw = None if task.target_mw is None else connection.devices_mw(task.target_mw)
        if period.committed_mw is not None and any(connection):
            period = period._replace(committed_mw=connection.devices_mw(period.committed_mw))

        safe_mw = self._safe_mw(task.export_mw)
        sun_mw = pv_mw if battery_mw is None else self._usable_sun_mw(reading, limits, safe_mw)
        move = follow(sun_mw, reading.soc_pct, reading, target_mw, period, limits)
        self._aimed, self._pv_limit_mw = (now_s, connection.grid_mw(move.grid_mw)), move.pv_limit_mw
        if battery_mw is not None:
            move = self._paced(move, reading, limits, safe_mw)
        return Setpoints(move.battery_mw, self._as_limit(move.pv_limit_mw), self._as_limit(safe_mw)), move.bound

    def rest(self, reading: Reading, task: Task, idle: bool) -> Setpoints:
        """The safe state. Unless it was ordered, the battery still takes what passes the limit and cannot be cut."""
        self._take_residual(reading)
        self._start_afresh()
        export_mw, battery_mw = self._export_mw(reading, task.export_mw), 0.0
        if reading.soc_pct is not None and not idle:
            low_mw, _ = battery_range_mw(task.battery, reading, task.hold_s / HOUR_S)
            battery_mw = clip(export_mw - reading.unsteered_mw, low_mw, 0.0)
        limit_mw = export_mw - max(reading.battery_mw or 0.0, 0.0)
        return Setpoints(battery_mw, self._as_limit(limit_mw), self._as_limit(self._safe_mw(task.export_mw)))

    def safe_setpoints(self, export_mw: float) -> Setpoints:
        limit_mw = self._as_limit(self._safe_mw(export_mw))
        return Setpoints(0.0, limit_mw, limit_mw)

    def _start_afresh(self) -> None:
        self._pv, self._battery = PvResponse(self._rated_mw), BatteryResponse(self._site.battery.power_mw)
        self._observed_s, self._pv_limit_mw = -inf, inf
        self._aimed = None
        self._measured_mw: deque[float] = deque(maxlen=3)  # the grid power of the last cycles

    def _take_residual(self, reading: Reading) -> None:
        if reading.residual_mw != self.residual_mw:
            self.residual_mw, self._connection = reading.residual_mw, Connection.of(self._site, reading.residual_mw)
            if abs(max(self.residual_mw, 0.0) - self._reserve_mw) > self._headroom_mw:
                self._reserve_mw = max(self.residual_mw, 0.0)

    def _observe(self, now_s: float, pv_mw: float, battery_mw: float, reading: Reading) -> None:
        """News sets off cycles in between. They come too soon to show an answer, so they count as the same one."""
        if abs(now_s - self._observed_s) >= self._site.control.follow_s / 2:
            self._observed_s = now_s
            self._pv.observe(pv_mw, reading.curtailed, reading.unsteered_mw)
            self._battery.observe(battery_mw, reading.battery_is_sure)
            self._measured_mw.append(self._connection.grid_mw(pv_mw + battery_mw))

    def _limits(self, now_s: float, reading: Reading, task: Task) -> Limits:
        """At the devices' terminals. Own use may be imported, so PV and battery need never cover it."""
        connection, (ramp_low_mw, ramp_high_mw) = self._connection, self.ramp_mw(now_s)
        return Limits(
            battery=task.battery,
            hold_hours=task.hold_s / HOUR_S,
            import_mw=max(-connection.devices_mw(-self._import_mw), 0.0),
            export_mw=self._export_mw(reading, task.export_mw),
            ramp_low_mw=connection.devices_mw(ramp_low_mw),
            ramp_high_mw=connection.devices_mw(ramp_high_mw),
            last_pv_limit_mw=self._pv_limit_mw,
        )

    def _export_mw(self, reading: Reading, export_mw: float) -> float:
        devices_mw = self._connection.devices_mw(export_mw)
        if reading.residual_at_mw is None:
            return devices_mw
        margin_mw = _MARGIN * self._rated_mw + _UNSTATED_LOSS * max(reading.residual_at_mw - devices_mw, 0.0)
        return devices_mw - min(margin_mw, max(devices_mw, 0.0))  # a margin is no reason to charge

    def _safe_mw(self, export_mw: float) -> float:
        return self._stated.devices_mw(export_mw - self._reserve_mw)

    def ramp_mw(self, now_s: float) -> tuple[float, float]:
        """From the last aim, so that a cloud does not move the ramp; but never far from where the plant has stayed."""
        per_min_mw, control = self._site.site.ramp_mw_per_min, self._site.control
        if per_min_mw is None or not (self._aimed or self._measured_mw):
            return -inf, inf
        then_s, from_mw = self._aimed or (now_s, self._measured_mw[-1])
        if self._measured_mw:
            slack_mw = 2 * (self._headroom_mw + per_min_mw * control.follow_s / 60)
            from_mw = clip(from_mw, min(self._measured_mw) - slack_mw, max(self._measured_mw) + slack_mw)
        change_mw = per_min_mw * clip(now_s - then_s, 0, max(control.step_s, control.follow_s)) / 60
        return from_mw - change_mw, from_mw + change_mw

    def _ceiling_mw(self, reading: Reading, safe_mw: float) -> float:
        """The highest PV limit that the drivers will really write."""
        share = reading.capped_share
        return share * max(safe_mw, 0.0) + (1 - share) * self._rated_mw if share else inf

    def _usable_sun_mw(self, reading: Reading, limits: Limits, safe_mw: float) -> float:
        """The battery goes ahead of a release of PV, which dips the grid power. So it goes only a little ahead."""
        pv, pv_mw = self._pv, max(reading.pv_mw or 0.0, 0.0)
        ramp_mw = (limits.ramp_high_mw - limits.ramp_low_mw) / 2
        lead_mw = clip(ramp_mw, self._headroom_mw, _LONGEST_LEAD * self._rated_mw)
        room_mw = max(limits.export_mw - (reading.battery_mw or 0.0), 0.0)
        ceiling_mw = min(self._ceiling_mw(reading, safe_mw) - pv.miss.mw, max(self._rated_mw, pv_mw))
        sun_mw = min(pv.sun_mw if pv.is_held else pv_mw, ceiling_mw, room_mw + lead_mw, pv_mw + 2 * lead_mw)
        return max(sun_mw, pv.stuck_mw, reading.unsteered_mw)

    def _paced(self, move: Move, reading: Reading, limits: Limits, safe_mw: float) -> Move:
        """The setpoints that lead towards `move` without passing a limit, whichever device answers first."""
        pv, pv_mw = self._pv, max(reading.pv_mw or 0.0, 0.0)
        low_mw, high_mw = battery_range_mw(limits.battery, reading, limits.hold_hours)
        stuck_mw, ceiling_mw = max(pv.stuck_mw, reading.unsteered_mw), self._ceiling_mw(reading, safe_mw)
        wanted_mw = max(min(move.battery_mw, limits.export_mw - stuck_mw), self._battery.surely_given_mw(low_mw))

        # Where the limits leave no room to go ahead, as on an order of 0 MW, the two edge forward within the tolerance.
        is_cramped = pv.is_held and limits.export_mw + limits.import_mw < self._headroom_mw
        edge_mw = self._headroom_mw if is_cramped else 0.0
        limit_mw = self._pv_limit_within(move, wanted_mw, reading, limits.export_mw, edge_mw, ceiling_mw)
        uncapped_mw = pv_mw - max(reading.capped_mw - reading.capped_share * max(safe_mw, 0.0), 0.0)
        flowing_mw = max(min(uncapped_mw, limit_mw), stuck_mw)
        wanted_mw = max(wanted_mw, -limits.import_mw - flowing_mw - edge_mw)

        limit_mw = max(min(limit_mw + pv.miss.allowance_mw, move.pv_limit_mw + min(pv.miss.mw, 0.0)), 0.0)
        coarse_mw = _COARSE * self._rated_mw
        if pv.sun_mw + 2 * coarse_mw < limit_mw < self._rated_mw:
            limit_mw = floor(limit_mw / coarse_mw) * coarse_mw
        setpoint_mw = clip(self._battery.setpoint_mw(wanted_mw), low_mw, high_mw)
        pv.note(min(limit_mw if limit_mw < self._rated_mw else inf, ceiling_mw))
        self._battery.note(wanted_mw, setpoint_mw)
        return move._replace(battery_mw=setpoint_mw, pv_limit_mw=limit_mw)

    def _pv_limit_within(
        self, move: Move, wanted_mw: float, reading: Reading, cap_mw: float, edge_mw: float, ceiling_mw: float
    ) -> float:
        """The room beside the worst of where the battery is, where it was told to go, and where it is told now."""
        pv, battery_mw = self._pv, reading.battery_mw or 0.0
        before_mw = battery_mw if self._battery.wanted_mw is None else self._battery.wanted_mw
        if pv.is_held or battery_mw > before_mw + _LAGGING * self._rated_mw:
            cap_mw = min(cap_mw, move.cap_mw)  # a ramp or a price is worth curtailing for only if the battery is behind
        room_mw = cap_mw - max(battery_mw, before_mw, wanted_mw)
        has_caught_up = room_mw + pv.miss.headroom_mw >= min(pv.sun_mw, ceiling_mw)
        return clip(room_mw + (pv.miss.headroom_mw if has_caught_up else edge_mw), 0.0, move.pv_limit_mw)

    def _as_limit(self, power_mw: float) -> float | None:
        return max(power_mw, 0.0) if power_mw < self._rated_mw else None
