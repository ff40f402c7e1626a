"""Every device of a site as one plant: one reading in, one set of setpoints out."""

import asyncio
from collections.abc import Callable, Iterable
from contextlib import suppress
from math import inf

from controller.config import Site
from controller.devices.generation import Generation
from controller.devices.grid_meter import Account, GridMeter
from controller.devices.maps.driver import MapDriver
from controller.devices.planned_outages import mark_outages
from controller.devices.roster import build_devices, rating_gaps, set_limit_bases, unlisted
from controller.devices.storage import Storage
from controller.devices.supervision.daylight import is_dark
from controller.devices.supervision.health import DeviceStatus, Trouble
from controller.devices.supervision.plausibility import Debounce
from controller.market.orders import Orders
from controller.plant.battery import clip
from controller.plant.outages import Outages, Part
from controller.signals import Reading, Setpoints, Step

_READING_S, _WRITING_S, _LEAVING_S = 1.2, 0.6, 3.0  # the longest waits; what is slower goes on in the background
_LEAST_HZ, _MOST_HZ = 45, 65


class Plant:
    """No method raises for a device's fault, and none waits long for a device: `troubles` says what is wrong."""

    def __init__(self, site: Site, monotonic: Callable[[], float], wall: Callable[[], float]) -> None:
        """`wall` only tells night from day. Raises InputError for a bad register map or a repeated device."""
        self._site, self._monotonic, self._wall = site, monotonic, wall
        self._devices = build_devices(site, monotonic)
        self._generation = Generation([each for each in self._devices if each.role in ("pv", "wind")])
        self._storage = Storage(site, [each for each in self._devices if each.role == "battery"])
        self._meter = GridMeter(site, [each for each in self._devices if each.role == "meter"])
        self._unlisted = unlisted(site)
        self._wait_s = 0.3 * site.control.follow_s
        patience_s = max((each.timing.patience_s for each in self._devices), default=0)
        self._limit_gap = Debounce(patience_s)
        self._dark, self._outages = False, Outages.of(site)
        self._safe_mw = site.site.export_limit_mw if site.site.export_limit_mw < site.generation_mw else inf

    def recall(self, last_step: Step | None) -> None:
        if last_step:
            self._meter.recall(last_step)
        if last_step and last_step.soc_pct is not None:
            self._storage.recalled_pct = last_step.soc_pct

    def take_site(self, site: Site) -> None:
        """Takes reloaded settings, whose devices are the same."""
        self._site, self._storage.settings = site, site.battery
        set_limit_bases(self._devices, site)

    def take_orders(self, orders: Orders) -> None:
        """Before each reading: which devices are out by plan, and which battery is run by hand."""
        self._outages = Outages.of(self._site, orders.outages)
        self._storage.only = orders.setpoint and orders.setpoint.device

    def expect_droop(self, most_mw: float) -> None:
        """FCR may add this much to a battery's setpoint, either way and at any moment. It is no failure to follow."""
        for device in self._storage.devices:
            device.setpoint_check.droop_mw = most_mw

    def parts(self) -> tuple[Part, ...]:
        return tuple(Part(each.name, each.role, each.size) for each in self._devices)

    async def read(self) -> Reading:
        await _wait([each.start_poll() for each in self._devices], min(self._wait_s, _READING_S))
        now_s = self._look()
        generation, storage, meter = self._generation, self._storage, self._meter
        self._consult_meter(now_s)
        pv_mw, unsteered_mw = generation.seen_mw(), generation.uncut_mw()
        discharge_limit_mw = sum(each.discharge_limit_mw for each in storage.stores.values())
        charge_limit_mw = sum(each.charge_limit_mw for each in storage.stores.values())
        if meter.unexplained_import.stands:  # the generators may be showing power that they do not give
            charge_limit_mw = 0.0
        if meter.pv_error_mw is not None:
            pv_mw = generation.last_known_mw() + meter.pv_error_mw
            if generation.unseen_mw(now_s):
                unsteered_mw += max(pv_mw - generation.seen_mw(), 0.0)
        elif unseen_mw := generation.unseen_mw(now_s):
            # The battery must not fill a gap that may not be there, beyond the export limit.
            discharge_limit_mw = clip(self._export_mw - pv_mw - unseen_mw, 0.0, discharge_limit_mw)
        no_battery = not storage.devices and "battery" not in self._unlisted
        capped = generation.devices if self._uncontrolled_mw(now_s) is not None else generation.capped()
        is_unlisted = self._site.generation_mw and not generation.devices  # a battery alone reads 0 MW of PV instead
        return Reading(
            pv_mw=pv_mw if generation.mostly_seen and not is_unlisted else None,
            soc_pct=self._site.battery.soc_ref_pct if no_battery else storage.soc_pct,
            battery_mw=None if "battery" in self._unlisted else storage.power_mw(now_s),
            grid_mw=meter.grid_mw,
            charge_limit_mw=charge_limit_mw,
            discharge_limit_mw=discharge_limit_mw,
            battery_share=1.0 if no_battery else storage.share,
            wind_mw=generation.seen_mw("wind"),
            curtailed=generation.curtailed(now_s, self._dark),
            meter_mwh=meter.counter_mwh,
            not_following_share=storage.not_following_share,
            disturbance_mw=meter.disturbance_mw,
            unsteered_mw=unsteered_mw,
            capped_share=generation.share_of(capped),
            battery_is_sure=storage.is_sure,
            frequency_hz=self._frequency_hz(),
            absent_soc_pct=storage.absent_soc_pct,
        )

    async def write(self, setpoints: Setpoints) -> None:
        await _wait(self._command(setpoints), min(self._wait_s, _WRITING_S))

    async def close(self, safe: Setpoints | None = None) -> None:
        """Leaves `safe` behind on every device that can be reached within a few seconds, and disconnects."""
        try:
            if safe:
                with suppress(TimeoutError):
                    async with asyncio.timeout(_LEAVING_S):
                        await self._leave(safe)
        finally:
            tasks = [task for device in self._devices for task in device.tasks]
            for task in tasks:
                task.cancel()
            for device in self._devices:
                device.unit.connection.close()
            await _wait(tasks, 1.0)

    def shown_limits_mw(self) -> dict[str, float]:
        """The export limit that each device showed at the last reading, if it had a word on it. inf is no limit."""
        samples = {each.name: each.sample for each in self._devices if each.sample}
        return {name: each.export_limit_mw for name, each in samples.items() if each.export_limit_mw is not None}

    def left_limit(self) -> tuple[float, bool] | None:
        """The limit on generation that the generators were found with, and whether they keep it apart from curtailment.

        None until they have had their time to answer. Those that do not tell are taken to be like the others.
        """
        generators = self._generation.devices
        found = [(each, each.nameplate.left_limit_mw) for each in generators if each.nameplate]
        told = {each: min(left_mw, each.rated_mw) for each, left_mw in found if left_mw is not None}
        if not told or any(each.starting for each in generators):
            return None
        free_mw = sum(each.rated_mw for each, _ in found if not each.driver.controllable)
        share = sum(told.values()) / sum(each.rated_mw for each in told)
        steered_mw = sum(each.rated_mw for each in generators) - free_mw
        left_mw = inf if share >= 1 else share * steered_mw + free_mw
        return left_mw, all(each.driver.reverts_to_limit for each in told)

    def limit_readers(self) -> list[str]:
        """The devices whose maps read an export limit."""
        drivers = {each.name: each.driver for each in self._devices}
        return [name for name, driver in drivers.items() if isinstance(driver, MapDriver) and driver.reads_export_limit]

    def troubles(self) -> list[Trouble]:
        found: list[Trouble] = []
        for device in (each for each in self._devices if each.planned_share):
            found += device.troubles()
            matters = device.role == "battery" or self._safe_mw < inf
            if matters and device.nameplate and (hazard := device.driver.hazard):
                found.append(device.trouble("cannot_fail_safe", hazard))
        if self._unlisted:
            sections = " or ".join(f"[[{role}.devices]]" for role in self._unlisted)
            found.append(Trouble("no_devices", "", f"the site file has no {sections}"))
        if self._meter.mismatch:
            found.append(Trouble("meter_mismatch", "", self._meter.mismatch))
        if gaps := "; ".join(rating_gaps(self._site, self._devices)):
            found.append(Trouble("rating_mismatch", "", gaps))
        if self._limit_gap.stands:
            unsteered = f"generators that cannot be steered may give {self._generation.unsteered_mw:.3f} MW"
            found.append(Trouble("limit_not_held", "", f"{unsteered}, above the limit of {self._safe_mw:.3f} MW"))
        return found

    def devices(self) -> list[DeviceStatus]:
        return [device.status() for device in self._devices]

    @property
    def _export_mw(self) -> float:
        return min(self._safe_mw, self._site.site.export_limit_mw)

    def _frequency_hz(self) -> float | None:
        """The frequency at the meter, or else at a battery's inverter."""
        devices = (each for role in ("meter", "battery") for each in self._devices if each.role == role)
        shown_hz = (each.sample.frequency_hz for each in devices if each.sample and each.answers)
        return next((hz for hz in shown_hz if hz and _LEAST_HZ < hz < _MOST_HZ), None)

    def _look(self) -> float:
        now_s, place = self._monotonic(), self._site.site
        self._dark = is_dark(self._wall(), place.latitude, place.longitude)
        mark_outages(self._devices, self._outages, self._wall(), now_s)
        for device in self._devices:
            device.look(now_s, self._dark)
        self._storage.look(now_s)
        return now_s

    def _consult_meter(self, now_s: float) -> None:
        generation, meter, battery_mw = self._generation, self._meter, self._storage.doing_mw(now_s)
        generation.look(lambda pv_mw, fall_mw: meter.misses_fall(pv_mw + battery_mw, fall_mw))
        less_mw, more_mw = generation.doubt_mw()
        account = Account(generation.last_known_mw(), battery_mw, less_mw, more_mw, self._storage.is_sure)
        is_starting = any(each.starting for each in self._devices if each.role != "terminal")
        meter.look(now_s, None if is_starting else account, self._export_mw)

    def _uncontrolled_mw(self, now_s: float) -> float | None:
        """What is discharged beyond control, while PV cannot be allowed above the export limit. Otherwise None.

        A higher limit counts on the battery to absorb the difference, and on knowing how much that is.
        """
        uncontrolled_mw = self._storage.uncontrolled_mw(now_s)
        is_blind = self._generation.unseen_mw(now_s) and self._meter.pv_error_mw is None
        return 0.0 if uncontrolled_mw is None and is_blind else uncontrolled_mw

    def _command(self, setpoints: Setpoints) -> list[asyncio.Task[None] | None]:
        limits_mw = setpoints.pv_limit_mw, setpoints.pv_safe_limit_mw
        limit_mw, self._safe_mw = (inf if each is None else max(each, 0.0) for each in limits_mw)
        return self._send(self._monotonic(), setpoints.battery_mw, limit_mw)

    def _send(self, now_s: float, battery_mw: float, limit_mw: float) -> list[asyncio.Task[None] | None]:
        if (uncontrolled_mw := self._uncontrolled_mw(now_s)) is not None:
            room_mw = max(self._export_mw - uncontrolled_mw, 0.0)
            limit_mw = min(limit_mw, room_mw if room_mw < self._site.generation_mw else inf)
        commands = self._storage.commands(now_s, battery_mw, self._generation.seen_mw())
        commands |= self._generation.commands(now_s, self._dark, limit_mw, self._safe_mw)
        self._limit_gap.note(now_s, disagrees=self._generation.unsteered_mw > self._safe_mw, significant=True)
        return [device.start_command(command) for device, command in commands.items()]

    async def _leave(self, safe: Setpoints) -> None:
        if starting := [each for each in self._devices if each.starting]:
            for device in starting:
                device.start_poll()
            await _wait([task for device in starting for task in device.tasks], _LEAVING_S / 2)
            self._look()
        self._command(safe)
        await asyncio.gather(*(device.leave() for device in self._devices))


class ReadOnlyPlant(Plant):
    """For a dry run: it reads the devices, and never writes to them."""

    def _send(self, now_s: float, battery_mw: float, limit_mw: float) -> list[asyncio.Task[None] | None]:
        return []

    async def _leave(self, safe: Setpoints) -> None: ...


async def _wait(tasks: Iterable[asyncio.Task[None] | None], timeout_s: float) -> None:
    if waited_for := [task for task in tasks if task]:
        await asyncio.wait(waited_for, timeout=timeout_s)
    else:
        await asyncio.sleep(0)  # tasks in the background still get their turn
