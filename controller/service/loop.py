"""The control loop's cycle: read, decide, write. It waits for the devices and for nothing else."""

from collections.abc import Callable, Mapping
from math import inf

from controller.clock import Clock
from controller.config import Site
from controller.control.core import Core, Decision
from controller.devices.plant import Plant
from controller.devices.supervision.daylight import is_dark
from controller.service.metering.step_averager import StepAverager
from controller.signals import Reading
from controller.times import floor_to

_CLOCK_STEP_S = 2.0  # wall time that parts this far from monotonic time within one cycle has been set
_ACCURACY = 0.05  # of the site's limit: this far below its own, such a controller may already be cutting


class ControlLoop:
    def __init__(self, core: Core, plant: Plant, clock: Clock, averager: StepAverager) -> None:
        self.reading = Reading(None, None)
        self.decision = Decision(core.safe_setpoints(clock.now_s()), None, "no reading")
        self.limits = averager.limits
        self.now_s = clock.now_s()  # of the last cycle
        self.clock_step_s = 0.0  # how far the clock was set before it
        self.on_shown_limits: Callable[[Mapping[str, float]], None] = lambda limits_mw: None
        self._core, self._plant, self._clock, self._averager = core, plant, clock, averager
        self._follow_s = core.site.control.follow_s
        self._turned_s = -inf  # when the last cycle ended, in monotonic time
        self._offset_s = self.now_s - clock.monotonic_s()
        self._has_news = True
        self._tracked_on: tuple[object, ...] = ()  # what the last target assumed

    @property
    def has_reading(self) -> bool:
        return self.reading.pv_mw is not None and self.reading.soc_pct is not None

    @property
    def is_turning(self) -> bool:
        return self._clock.monotonic_s() - self._turned_s < 3 * self._follow_s + 2

    def next_cycle_s(self) -> float:
        """Cycles fall on the multiples of `follow_s`, and on each step's end."""
        return min(floor_to(self.now_s, self._follow_s) + self._follow_s, self._core.step_end_s(self.now_s))

    def reconsider(self) -> None:
        """The book or the orders have changed, so the next cycle tracks again."""
        self._has_news = True

    async def cycle(self) -> None:
        core, averager = self._core, self._averager
        self._plant.take_orders(core.orders)
        self.reading = reading = await self._plant.read()
        core.parts = self._plant.parts()
        self.now_s = now_s = self._clock.now_s()
        self._notice_clock_step()
        self.on_shown_limits(self._plant.shown_limits_mw())
        core.observe_reserves(now_s, reading)
        self._plant.expect_droop(core.reserves.fcr_mw)
        outside = OutsideLimit(core, now_s, reading)
        new_step = averager.add(now_s, outside.as_recorded())
        averager.devices.look(now_s, outside.as_recorded(), self._plant.devices(), self._plant.troubles())

        working = core.envelope(now_s, reading).working_share
        premises = self.has_reading, reading.battery_share, core.orders.limit_mw(inf, now_s), core.outlook, working
        if new_step or self._has_news or premises != self._tracked_on:
            self._has_news, self._tracked_on = False, premises
            target_mw = core.track(now_s, reading)
            averager.note_tracking(now_s, reading, target_mw)
        self.decision = outside.follow(hold_s=2 * self._follow_s)  # one cycle may be lost
        averager.note_decision(self.decision)
        await self._plant.write(self.decision.setpoints)
        self._turned_s = self._clock.monotonic_s()

    def _notice_clock_step(self) -> None:
        offset_s = self.now_s - self._clock.monotonic_s()
        moved_s, self._offset_s = offset_s - self._offset_s, offset_s
        self.clock_step_s = moved_s if abs(moved_s) > _CLOCK_STEP_S else 0.0
        if self.clock_step_s:
            self._averager.note_clock_step()


class OutsideLimit:
    """One cycle under a limit that the plant's certified controller enforces by itself, if a device shows one.

    That controller holds the grid power by cutting PV, which looks like a cloud from here. A battery that filled the
    gap would have it cut more, until the plant exported stored energy and threw the sun away.
    """

    def __init__(self, core: Core, now_s: float, reading: Reading) -> None:
        self._core, self._now_s, self._reading = core, now_s, reading
        shown_mw = min((each.mw for each in core.orders.limits if each.from_device), default=inf)
        self._room_mw = inf  # how far the grid power may rise before that controller may act
        if shown_mw < inf and _may_generate(core.site, now_s) and (grid_mw := core.grid_mw(reading)) is not None:
            self._room_mw = shown_mw - _ACCURACY * core.site.site.export_limit_mw - grid_mw

    def as_recorded(self) -> Reading:
        """PV that may have been cut does not tell how much there was."""
        return self._reading._replace(curtailed=True) if self._room_mw < 0 else self._reading

    def follow(self, hold_s: float) -> Decision:
        """The battery discharges only into room that the other controller leaves alone."""
        reading = self._reading
        most_mw = max((reading.battery_mw or 0.0) + self._room_mw, 0.0)
        if most_mw >= self._core.envelope(self._now_s, reading).discharge_mw:
            return self._core.follow(self._now_s, reading, hold_s)
        decision = self._core.follow(self._now_s, reading._replace(discharge_limit_mw=most_mw), hold_s)
        is_held_back = decision.bound == "battery power" and decision.setpoints.battery_mw >= 0
        return decision._replace(bound="export limit") if is_held_back else decision


def _may_generate(site: Site, now_s: float) -> bool:
    return site.wind is not None or not is_dark(now_s, site.site.latitude, site.site.longitude)
