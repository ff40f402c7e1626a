"""The batteries as one battery."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from math import inf

from controller.config import Site
from controller.devices.driver import Command
from controller.devices.sharing import Store, share_power
from controller.devices.supervision.device import Device
from controller.devices.supervision.setpoint_check import tolerance_mw
from controller.plant.battery import Battery, clip
from controller.times import HOUR_S


class Storage:
    def __init__(self, site: Site, devices: Sequence[Device]) -> None:
        self.devices = devices
        self.stores: dict[Device, Store] = {}  # those in service
        self.soc_pct: float | None = None
        self.absent_soc_pct: float | None = None  # of what is out by plan
        self.share = self.not_following_share = 0.0
        self.only: str | None = None  # the one that is run by hand
        self.settings = site.battery
        self.recalled_pct = site.battery.soc_ref_pct  # for one that has been switched off since the start
        self._left_pct: dict[Device, float] = {}  # each one's SOC before its outage
        self._hold_hours = site.control.follow_s / HOUR_S
        self._control = site.control
        self._before_mw: dict[Device, float] = {}  # what each did in the last cycle
        self._helped_s = dict.fromkeys(devices, -inf)  # when each last made up for another
        self._step_mw = site.battery.power_mw / 10_000  # a solver's noise is not worth a write

    def look(self, now_s: float) -> None:
        """What is out by plan keeps its energy, so it still counts in the SOC and the share, but gets no setpoint."""
        socs_pct = {each: soc_pct for each in self.devices if (soc_pct := _soc_in_service(each, now_s)) is not None}
        unsplit_pct = {each: soc_pct for each, soc_pct in socs_pct.items() if each.planned_share in (0, 1)}
        self._left_pct = socs_pct | self._left_pct | unsplit_pct
        left_pct = dict.fromkeys(self.devices, self.recalled_pct) | self._left_pct
        counted = [each for each in self.devices if each in socs_pct or not each.planned_share]
        working = [each for each in socs_pct if each.planned_share]
        steered = [each for each in working if self.only in (None, each.name)]
        self.stores = {each: self._store(each, socs_pct[each], len(counted) > 1) for each in steered}
        present = [(each.planned_share * each.capacity_mwh, socs_pct[each]) for each in working]
        absent = [((1 - each.planned_share) * each.capacity_mwh, left_pct[each]) for each in counted]
        self.soc_pct, self.absent_soc_pct = _mean_pct(present + absent), _mean_pct(absent)
        self.share = self._share_of(counted)
        self.not_following_share = self._share_of(each for each in working if each.setpoint_check.gap.stands)

    def power_mw(self, now_s: float) -> float | None:
        if self.devices and not any(each.sample for each in self.devices):
            return None
        return self.doing_mw(now_s)

    def doing_mw(self, now_s: float) -> float:
        """The batteries' total power. One that is not measured counts with its last setpoint."""
        return sum(_doing_mw(each, now_s) for each in self.devices)

    @property
    def is_sure(self) -> bool:
        """No battery shows an old power that is not what it has been told since."""
        return all(each.is_current or each.sample is None or _shows_setpoint(each) for each in self.devices)

    def uncontrolled_mw(self, now_s: float) -> float | None:
        """What batteries that cannot be told anything now discharge, or None if there are none."""
        uncontrolled = [each for each in self.devices if self._is_uncontrolled(each, now_s)]
        return sum(max(_doing_mw(each, now_s), 0.0) for each in uncontrolled) if uncontrolled else None

    def commands(self, now_s: float, power_mw: float, pv_mw: float) -> dict[Device, Command]:
        """One that is slow, or does not follow, is still asked for its share. The rest make up for it meanwhile."""
        power_mw = round(power_mw / self._step_mw) * self._step_mw if self.devices else 0.0
        shares_mw = dict(zip(self.stores, share_power(power_mw, list(self.stores.values())), strict=True))
        behind = [each for each in self.stores if _is_not_following(each) or self._is_late(each, now_s)]
        following = {each: store for each, store in self.stores.items() if each not in behind}
        if len(following) < len(self.devices):
            left_mw = power_mw - sum(self._soon_mw(each, now_s) for each in self.devices if each not in following)
            if any(each.sample is None for each in self.devices):  # a guess must not turn the others round
                left_mw = clip(left_mw, min(power_mw, 0.0), max(power_mw, 0.0))
            if any(self._is_late(each, now_s) and _doing_mw(each, now_s) < 0 for each in self.stores):
                # Help rests on old readings and raises export, so it goes only as far as it prevents an import.
                own_mw = sum(shares_mw[each] for each in following)
                left_mw = min(left_mw, max(own_mw, left_mw - power_mw - pv_mw))
            if power_mw:
                shares_mw |= zip(following, share_power(left_mw, list(following.values())), strict=True)
                self._helped_s |= dict.fromkeys(following, now_s)
        self._before_mw = {each: _doing_mw(each, now_s) for each in self.devices}
        return {each: Command(shares_mw.get(each, 0.0) + 0.0, 0.0) for each in self.devices}

    def _share_of(self, some: Iterable[Device]) -> float:
        some_mwh = sum(each.capacity_mwh for each in some)
        return some_mwh / sum(each.capacity_mwh for each in self.devices) if some_mwh else 0.0

    def _is_uncontrolled(self, device: Device, now_s: float) -> bool:
        if device not in self.stores:
            return abs(_doing_mw(device, now_s)) > 0.02 * device.rated_mw
        return device.write_failure is not None

    def _is_late(self, device: Device, now_s: float) -> bool:
        """Whether it has yet to come down to its setpoint. Not after helping another, or the two would hunt."""
        power_mw, control = device.power_mw or 0.0, self._control
        told_mw = [0.0, *(device.setpoint_check.recent_mw(now_s, control.reading_age_s) or [power_mw])]
        near_mw = clip(power_mw, min(told_mw), max(told_mw))
        has_helped = now_s - self._helped_s[device] <= control.battery_response_s
        return not has_helped and abs(power_mw - near_mw) > tolerance_mw(device.rated_mw, near_mw)

    def _soon_mw(self, device: Device, now_s: float) -> float:
        """One that is on its way to its setpoint is further along than an old reading shows."""
        doing_mw, told_mw = _doing_mw(device, now_s), device.setpoint_check.in_force_mw or 0.0
        pace_mw = doing_mw - self._before_mw.get(device, doing_mw)
        soon_mw = doing_mw + pace_mw * self._control.cycles(self._control.reading_age_s)
        return clip(soon_mw, min(doing_mw, told_mw), max(doing_mw, told_mw))

    def _store(self, device: Device, soc_pct: float, one_of_several: bool) -> Store:
        assert device.sample
        battery = Battery.of(self.settings, device.planned_share * device.capacity_mwh / self.settings.capacity_mwh)
        rated_mw = device.planned_share * device.rated_mw
        energy_mwh, low_mw, high_mw = battery.capacity_mwh * soc_pct / 100, -rated_mw, rated_mw
        if one_of_several:  # the core keeps the mean SOC within its limits, but not each unit's
            low_mw, high_mw = replace(battery, power_mw=rated_mw).range_mw(energy_mwh, self._hold_hours)
        return Store(
            min(-low_mw, device.sample.charge_limit_mw),
            min(high_mw, device.sample.discharge_limit_mw),
            battery.ceiling_mwh - energy_mwh,
            energy_mwh - battery.floor_mwh,
        )


def _mean_pct(parts: list[tuple[float, float]]) -> float | None:
    """Of capacities and their SOCs."""
    capacity_mwh = sum(mwh for mwh, _ in parts)
    return sum(mwh * soc_pct for mwh, soc_pct in parts) / capacity_mwh if capacity_mwh else None


def _soc_in_service(device: Device, now_s: float) -> float | None:
    sample = device.sample
    if sample is None or sample.soc_pct is None or sample.fault:
        return None
    return None if device.takes_no_writes or now_s < device.setpoint_check.rest_until_s else min(sample.soc_pct, 100.0)


def _shows_setpoint(device: Device) -> bool:
    return abs((device.power_mw or 0.0) - (device.setpoint_check.in_force_mw or 0.0)) <= 0.01 * device.rated_mw


def _is_not_following(device: Device) -> bool:
    return device.setpoint_check.gap.stands and device.setpoint_check.gap.since_s is not None


def _doing_mw(device: Device, now_s: float) -> float:
    """Its measured power. Failing that, its last setpoint until its timer has run out."""
    if device.power_mw is not None:
        return device.power_mw
    lapsed = now_s - device.setpoint_check.confirmed_s >= device.timing.revert_s
    return 0.0 if lapsed else device.setpoint_check.in_force_mw or 0.0
