"""Closes the loop at the point of interconnection, for devices that lag, ramp and miss.

`follow` says where PV and battery should be. Here the way there is made safe: PV gets only the room that the battery
has really made, and the battery takes only what PV really gives.
"""

from collections import deque
from math import floor, inf

from controller.config import Site
from controller.control.follower import Bound, Limits, Move
from controller.control.limit_miss import HEADROOM
from controller.control.open_loop import OpenLoop, Task
from controller.control.ramp_path import Ramp
from controller.control.response import BatteryResponse, PvResponse
from controller.control.tracker import Block
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import Envelope
from controller.signals import Reading, Setpoints
from controller.times import HOUR_S

# Shares of the generators' rating.
_LONGEST_LEAD = 0.2  # how far the battery goes ahead of PV that is being released
_LAGGING = 0.02
_COARSE = 0.05  # a limit far above the sun moves in these steps, to spare writes
_MARGIN = 0.001  # below the export limit, for the noise that a meter brings into the disturbance
_UNSTATED_LOSS = 0.02  # of a fall in output: that much of the losses may be gone before the meter can show it


class PoiController(OpenLoop):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._stated, self._headroom_mw = Connection.of(site), HEADROOM * self._rated_mw
        self._reserve_mw = 0.0  # the disturbance that the safe limit allows for. It moves seldom: devices store it
        self._start_afresh()

    def steer(self, now_s: float, reading: Reading, task: Task) -> tuple[Setpoints, Bound]:
        self._take_disturbance(reading)
        self._observe(now_s, reading, task.envelope.connection)
        limits, safe_mw = self._limits(now_s, reading, task), self._safe_mw(task.envelope)
        move = self._aim(now_s, self._usable_sun_mw(reading, limits, safe_mw), reading, task, limits)
        move = self._paced(move, reading, limits, safe_mw)
        return Setpoints(move.battery_mw, self._as_limit(move.pv_limit_mw), self._as_limit(safe_mw)), move.bound

    def rest(self, reading: Reading, task: Task) -> Setpoints:
        self._take_disturbance(reading)
        self._start_afresh()
        return super().rest(reading, task)

    def ramp(self, now_s: float, step: Block, reading: Reading, connection: Connection) -> Ramp:
        """The devices glide to each step's power."""
        from_mw = self._ramp_from_mw(now_s, connection, step.pv_mw + (reading.battery_mw or 0.0))
        return Ramp(from_mw, self._ramp_mw_per_h, self._ramp_mw_per_h * step.hours, lead_s=0.0)

    def _last_aim(self, now_s: float) -> tuple[float, float] | None:
        """Never far from where the plant has stayed."""
        if not self._measured_mw:
            return self._aimed
        then_s, aim_mw = self._aimed or (now_s, self._measured_mw[-1])
        slack_mw = 2 * (self._headroom_mw + self._ramp_mw_per_h * self._site.control.follow_s / HOUR_S)
        return then_s, clip(aim_mw, min(self._measured_mw) - slack_mw, max(self._measured_mw) + slack_mw)

    def _start_afresh(self) -> None:
        self._pv, self._battery = PvResponse(self._rated_mw), BatteryResponse(self._site.battery.power_mw)
        self._observed_s = -inf
        self._measured_mw: deque[float] = deque(maxlen=3)  # the grid power of the last cycles

    def _take_disturbance(self, reading: Reading) -> None:
        if abs(max(reading.disturbance_mw, 0.0) - self._reserve_mw) > self._headroom_mw:
            self._reserve_mw = max(reading.disturbance_mw, 0.0)

    def _observe(self, now_s: float, reading: Reading, connection: Connection) -> None:
        """News sets off cycles in between. They come too soon to show an answer, so they count as the same one."""
        if abs(now_s - self._observed_s) >= self._site.control.follow_s / 2:
            self._observed_s, pv_mw, battery_mw = now_s, max(reading.pv_mw or 0.0, 0.0), reading.battery_mw or 0.0
            self._pv.observe(pv_mw, reading.curtailed, reading.unsteered_mw)
            self._battery.observe(battery_mw, reading.battery_is_sure)
            self._measured_mw.append(connection.grid_mw(pv_mw + battery_mw))

    def _export_mw(self, reading: Reading, envelope: Envelope) -> float:
        devices_mw = super()._export_mw(reading, envelope)
        if reading.disturbance_at_mw is None:
            return devices_mw
        margin_mw = _MARGIN * self._rated_mw + _UNSTATED_LOSS * max(reading.disturbance_at_mw - devices_mw, 0.0)
        return devices_mw - min(margin_mw, max(devices_mw, 0.0))  # a margin is no reason to charge

    def _safe_mw(self, envelope: Envelope) -> float:
        return self._stated.devices_mw(envelope.export_limit_mw - self._reserve_mw)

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
        envelope = limits.envelope
        low_mw, high_mw = envelope.battery_range_mw(envelope.battery.stored_mwh(reading.soc_pct), limits.hold_hours)
        stuck_mw, ceiling_mw = max(pv.stuck_mw, reading.unsteered_mw), self._ceiling_mw(reading, safe_mw)
        wanted_mw = max(min(move.battery_mw, limits.export_mw - stuck_mw), self._battery.surely_given_mw(low_mw))

        # Where the limits leave no room to go ahead, as on an order of 0 MW, the two edge forward within the tolerance.
        is_cramped = pv.is_held and limits.export_mw + envelope.import_mw < self._headroom_mw
        edge_mw = self._headroom_mw if is_cramped else 0.0
        limit_mw = self._pv_limit_within(move, wanted_mw, reading, limits.export_mw, edge_mw, ceiling_mw)
        uncapped_mw = pv_mw - max(reading.capped_mw - reading.capped_share * max(safe_mw, 0.0), 0.0)
        flowing_mw = max(min(uncapped_mw, limit_mw), stuck_mw)
        wanted_mw = max(wanted_mw, -envelope.import_mw - flowing_mw - edge_mw)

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
