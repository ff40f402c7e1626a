"""One device under supervision: its latest believable sample, that sample's age, and its latest command."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import structlog

from controller.config.devices import DeviceSettings, completed_sizes
from controller.devices.driver import Command, DeviceError, Driver, Nameplate, Role, Sample
from controller.devices.modbus.connection import Unit
from controller.devices.supervision.health import DeviceStatus, Quality, Trouble
from controller.devices.supervision.plausibility import Doubt, Plausibility
from controller.devices.supervision.setpoint_check import SetpointCheck

log = structlog.get_logger()

_DUSK = 0.1  # an inverter that falls silent above this share of its rating has not gone to sleep
_ASLEEP = Sample(0.0, asleep=True)
_QUALITY: dict[str, Quality] = {"device_down": "down", "frozen_reading": "stale"}


class Timing(NamedTuple):
    follow_s: float
    revert_s: float
    timeout_s: float
    response_s: float = 0.0  # from a command to the reading that shows it

    @property
    def max_age_s(self) -> float:
        """A sample outlives two missed polls."""
        return max(2.5 * self.follow_s, self.follow_s + 3 * self.timeout_s)

    @property
    def patience_s(self) -> float:
        """How long a disagreement must last to count."""
        return max(6 * self.follow_s, 10)


class Group(list["Device"]):
    """The devices of one role, which between them have the site file's ratings."""

    def __init__(self, rated_mw: float, capacity_mwh: float = 0.0) -> None:
        self.rated_mw, self.capacity_mwh = rated_mw, capacity_mwh

    def rate(self) -> None:
        ratings_mw = completed_sizes([each.stated_mw for each in self], self.rated_mw)
        capacities_mwh = completed_sizes([each.stated_mwh for each in self], self.capacity_mwh)
        for device, rated_mw, capacity_mwh in zip(self, ratings_mw, capacities_mwh, strict=True):
            device.rated_mw, device.capacity_mwh = rated_mw, capacity_mwh


class Device:
    """Polls and commands run as tasks, so that a slow device holds up nobody. `look` freezes what they have found."""

    def __init__(
        self,
        name: str,
        role: Role,
        settings: DeviceSettings,
        unit: Unit,
        driver: Driver,
        group: Group,
        timing: Timing,
        monotonic: Callable[[], float],
    ) -> None:
        self.name, self.role, self.settings, self.unit, self.driver = name, role, settings, unit, driver
        self.timing = timing
        self.nameplate: Nameplate | None = None
        self.rated_mw = self.capacity_mwh = 0.0
        self.planned_share = 1.0  # what planned outages leave of it just now
        self.sample: Sample | None = None  # as of the latest `look`; its power is never None
        self.setpoint_check = SetpointCheck(role == "battery", timing.patience_s, timing.response_s)
        self.write_failure: str | None = None
        self.sent: Command | None = None  # the latest command that was confirmed
        self.unconfirmed_mw = -inf  # the highest since then: a write that failed may still have taken effect
        self.fallback_mw = inf  # the highest limit that a generator may keep if it never hears from us again
        self._group, self._monotonic = group, monotonic
        self._plausibility = Plausibility(role, timing.patience_s)
        self._good: Sample | None = None
        self._good_s = self._discovered_s = self._write_failed_s = self._now_s = monotonic()
        self._doubt: Doubt | None = None
        self._discovered = self._dark = self._lit_in_the_dark = False
        self._wanted: Command | None = None
        self._polling: asyncio.Task[None] | None = None
        self._writing: asyncio.Task[None] | None = None

    @property
    def label(self) -> str:
        return f"{self.name} at {self.settings.address}"

    @property
    def stated_mw(self) -> float | None:
        return self.settings.rated_mw or (self.nameplate.rated_mw if self.nameplate else None)

    @property
    def stated_mwh(self) -> float | None:
        return self.settings.capacity_mwh or (self.nameplate.capacity_mwh if self.nameplate else None)

    @property
    def size(self) -> float:
        """Its weight among the devices of its role: a battery's capacity, or else its rating."""
        return self.capacity_mwh if self.role == "battery" else self.rated_mw

    @property
    def power_mw(self) -> float | None:
        return self.sample.power_mw if self.sample else None

    @property
    def starting(self) -> bool:
        """Its first poll has not ended yet."""
        waiting = self._good is None and self._doubt is None and not self.unit.connection.is_silent(self.unit.id)
        return waiting and self._now_s - self._good_s <= self.timing.patience_s

    @property
    def asleep(self) -> bool:
        return self.sample is _ASLEEP

    @property
    def may_be_frozen(self) -> bool:
        return self._plausibility.standing_still and not self.asleep

    @property
    def is_current(self) -> bool:
        """Its sample is from this cycle, as far as can be told."""
        is_new = self._now_s - self._good_s < self.timing.follow_s and not self.may_be_frozen
        return self.asleep or (self.sample is not None and is_new)

    @property
    def answers(self) -> bool:
        """Its latest poll got through, whatever the values were worth."""
        return self.nameplate is not None and not (self._doubt and self._doubt.code == "device_down")

    @property
    def takes_no_writes(self) -> bool:
        return self.write_failure is not None and self._now_s - self._write_failed_s > self.timing.max_age_s

    @property
    def tasks(self) -> list[asyncio.Task[None]]:
        return [task for task in (self._polling, self._writing) if task and not task.done()]

    @property
    def _overdue(self) -> bool:
        return self._now_s - self._good_s > self.timing.max_age_s

    def is_down(self, now_s: float) -> bool:
        return now_s - self._good_s > self.timing.max_age_s or bool(self._good and self._good.fault)

    def start_poll(self) -> asyncio.Task[None] | None:
        """Starts a poll, unless one is running. Returns its task, if that is worth waiting for."""
        if self._polling and not self._polling.done():
            return None
        self._polling = asyncio.create_task(self._poll(), name=f"poll {self.name}")
        return None if self.unit.connection.is_silent(self.unit.id) else self._polling

    def start_command(self, command: Command) -> asyncio.Task[None] | None:
        """The new task, if it is worth waiting for. An unchanged command is sent only as the device's timer needs."""
        if self.nameplate is None or not self.driver.controllable:
            return None
        self._wanted = command
        if self._writing and not self._writing.done():
            return None
        next_age_s = self._monotonic() - self.setpoint_check.confirmed_s + 1.2 * self.timing.follow_s
        in_order = self.write_failure is None and self.setpoint_check.gap.since_s is None
        if command == self.sent and in_order and next_age_s < self.nameplate.refresh_s:
            return None
        lagging = bool(self.tasks) or self.unit.connection.is_silent(self.unit.id)
        self._writing = asyncio.create_task(self._write(), name=f"command {self.name}")
        return None if lagging else self._writing

    async def written(self) -> None:
        if self._writing:
            await asyncio.wait([self._writing])

    async def leave(self) -> None:
        """Ends control, once the last command has arrived."""
        await self.written()
        if self.sent and self.write_failure is None:
            with suppress(DeviceError):
                await self.driver.leave()

    def look(self, now_s: float, dark: bool) -> None:
        """Sets `sample`: the latest good one while it is young enough. Silent, it may be asleep or out by plan."""
        self._now_s, self._dark = now_s, dark and self.role == "pv"
        is_switched_off = not self.planned_share and self.role not in ("meter", "terminal")
        self.sample = None if self._overdue else self._good
        if self.sample:
            self._lit_in_the_dark = self._dark and (self.sample.power_mw or 0.0) > _DUSK * self.rated_mw
        elif is_switched_off or (self._dark and not self._lit_in_the_dark and not self.starting):
            self.sample = _ASLEEP

    async def measure(self) -> Sample:
        """A sample with the site's signs, not yet judged. Raises DeviceError."""
        if not (self._discovered and self.nameplate):
            self.nameplate, self._discovered, self.sent = await self.driver.discover(), True, None
            self._discovered_s = self._monotonic()
            self._group.rate()
        sample, settings = await self.driver.sample(self.rated_mw), self.settings
        if sample.power_mw is not None:
            power_mw: float | None = sample.power_mw * settings.power_sign + 0.0
        elif self.nameplate.measures_power:
            power_mw = 0.0 if sample.asleep or sample.fault else None
        else:
            power_mw = self.setpoint_check.in_force_mw or 0.0
        counter_mwh = None if sample.counter_mwh is None else sample.counter_mwh * settings.counter_sign
        return sample._replace(power_mw=power_mw, counter_mwh=counter_mwh)

    def troubles(self) -> list[Trouble]:
        found: list[tuple[str, str]] = []
        if self.sample is None and self._overdue and not self.starting:
            found.append(self._doubt or ("device_down", "it does not answer in time"))
        elif self.sample and not self.asleep:
            if self.sample.fault:
                found.append(("device_fault", self.sample.fault))
            elif self.takes_no_writes and self.write_failure and not (self._dark and self.sample.asleep):
                found.append(("write_failed", self.write_failure))
            if self.setpoint_check.gap.stands:
                found.append(("not_following", self.setpoint_check.message))
        return [self.trouble(*each) for each in found]

    def trouble(self, code: str, message: str) -> Trouble:
        return Trouble(code, self.name, f"{self.label}: {message}")

    def status(self) -> DeviceStatus:
        command_mw = self.setpoint_check.in_force_mw
        return DeviceStatus(
            self.name,
            self.role,
            self.settings.address,
            self.nameplate.model if self.nameplate else None,
            self._quality(),
            max(self._now_s - self._good_s, 0.0) if self._good else None,
            self.power_mw,
            self.sample.soc_pct if self.sample else None,
            None if command_mw == inf else command_mw,
            self.unit.tally.writes,
            self.rated_mw,
            self.planned_share,
        )

    def _quality(self) -> Quality:
        if not self.planned_share:
            return "planned outage"
        if self.sample is None:
            return _QUALITY.get(self._doubt.code, "implausible") if self._doubt else "stale"
        if self.sample.fault:
            return "fault"
        return "asleep" if self.sample.asleep and self.role != "battery" else "good"

    async def _poll(self) -> None:
        try:
            self._take(await self.measure())
        except Exception as error:
            self._doubt = Doubt("device_down", self._explain(error))
            self._discovered = self._discovered and not self._overdue

    def _take(self, sample: Sample) -> None:
        now_s = self._monotonic()
        believable_mw = max(self.rated_mw, self._group.rated_mw / (len(self._group) if self.stated_mw else 1))
        verdict = self._plausibility.judge(now_s, sample, believable_mw, self.capacity_mwh)
        if isinstance(verdict, Doubt):
            self._doubt = verdict
            return
        woke = self.role == "pv" and not verdict.asleep and (self._good is None or self._good.asleep or self._overdue)
        if woke and now_s - self._discovered_s > self.timing.patience_s:
            self._discovered = False  # asleep, it may have hidden its rating and its controls
        self._good, self._good_s, self._doubt = verdict, now_s, None
        commanded = self.write_failure is None and now_s - self.setpoint_check.confirmed_s <= self.timing.revert_s
        if commanded and not sample.fault and self.setpoint_check.compare(now_s, sample.power_mw or 0.0, self.rated_mw):
            self._discovered = False

    async def _write(self) -> None:
        sign = self.settings.setpoint_sign if self.role == "battery" else 1
        command = None
        while self._wanted and self._wanted != command:  # a newer command may come while this one is under way
            command = self._wanted
            try:
                in_force_mw = await self.driver.command(
                    Command(command.power_mw * sign, command.safe_mw), self.rated_mw
                )
            except Exception as error:
                if self.write_failure is None:
                    self._write_failed_s = self._monotonic()
                self.write_failure = self._explain(error)
                self.unconfirmed_mw = max(self.unconfirmed_mw, command.power_mw)
                self.fallback_mw = max(self.fallback_mw, command.safe_mw)
            else:
                self.setpoint_check.confirm(self._monotonic(), in_force_mw * sign + 0.0)
                self.sent, self.write_failure, self.unconfirmed_mw = command, None, -inf
                self.fallback_mw = command.safe_mw

    def _explain(self, error: Exception) -> str:
        """A bug in one driver must not stop the plant, so it counts as that device's failure."""
        if not isinstance(error, DeviceError):
            log.error("device driver failed", device=self.name, exc_info=error)
        return str(error) or type(error).__name__
