"""The control loop's cycle: read, decide, write. It waits for the devices and for nothing else."""

from collections.abc import Callable, Mapping
from math import inf

from controller.clock import Clock
from controller.control.core import Core, Decision
from controller.devices.plant import Plant
from controller.service.metering.step_averager import StepAverager
from controller.service.outside_limit import OutsideLimit
from controller.signals import Reading
from controller.times import floor_to

_CLOCK_STEP_S = 2.0  # wall time that parts this far from monotonic time within one cycle has been set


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
        self.reading = reading = await self._plant.read()
        self.now_s = now_s = self._clock.now_s()
        self._notice_clock_step()
        self.on_shown_limits(self._plant.shown_limits_mw())
        outside = OutsideLimit(core, now_s, reading)
        new_step = averager.add(now_s, outside.as_recorded())

        premises = self.has_reading, reading.battery_share, core.orders.limit_mw(inf, now_s), core.outlook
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
