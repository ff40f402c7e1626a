"""Whether each device is in service, and what a generator that is out would have given."""

from collections.abc import Iterator, Sequence
from math import exp, inf
from typing import NamedTuple

from controller.config import Site
from controller.devices.supervision.daylight import is_dark
from controller.devices.supervision.health import DeviceStatus, Trouble
from controller.journal.records import DARK, IN_SERVICE, PLANNED, DeviceSpell
from controller.signals import Reading
from controller.times import HOUR_S

SUN_MEMORY_S = 1800  # how long the last generation that was seen says more than a forecast, or the usual
_GENERATORS = "pv", "wind"
_IDLE_PU, _BRIGHT_PU = 0.01, 0.1  # one that gives less than the first, while another gives the second, has stopped
_CAUSES = {
    "device_fault": "fault",
    **dict.fromkeys(("device_down", "bad_reading", "frozen_reading", "soc_jump"), "no reading"),
    **dict.fromkeys(("write_failed", "not_following"), "not following"),
}


class _Condition(NamedTuple):
    device: DeviceStatus
    state: str
    lost_mw: float = 0.0
    blind_mw: float = 0.0


class DeviceWatch:
    def __init__(self, site: Site) -> None:
        self._place, self._conditions = site.site, list[_Condition]()
        self._seen = dict.fromkeys(_GENERATORS, (-inf, 0.0))  # when a kind last showed its weather, and the power

    def spells(self, start_s: float, end_s: float) -> Iterator[DeviceSpell]:
        """As the devices were at the last look."""
        hours = (end_s - start_s) / HOUR_S
        for device, state, lost_mw, blind_mw in self._conditions:
            share = _share_out(device, state)
            given_mw = max(device.power_mw or 0.0, 0.0) if device.role in (*_GENERATORS, "battery") else 0.0
            energies_mwh = (hours * mw for mw in (given_mw, share * device.rated_mw, lost_mw, blind_mw))
            yield DeviceSpell(start_s, end_s, device.name, device.role, state, share, *energies_mwh)

    def look(
        self, now_s: float, reading: Reading, devices: Sequence[DeviceStatus], troubles: Sequence[Trouble]
    ) -> None:
        causes = {each.device: _CAUSES[each.code] for each in reversed(troubles) if each.code in _CAUSES}
        states = {each.name: PLANNED if each.planned_share < 1 else IN_SERVICE for each in devices} | causes
        generators = [each for each in devices if each.role in _GENERATORS]
        # Under a limit on the plant, one more generator would have added nothing.
        is_limited = reading.curtailed and not any(0 < each.planned_share < 1 for each in generators)
        silent_pu, found = _silent_pu(reading, generators), dict[str, _Condition]()
        for role in _GENERATORS:
            if group := [each for each in generators if each.role == role]:
                found |= {each.device.name: each for each in self._judge(now_s, group, states, is_limited, silent_pu)}
        self._conditions = [found.get(each.name) or _Condition(each, states[each.name]) for each in devices]

    def _judge(
        self, now_s: float, group: list[DeviceStatus], states: dict[str, str], is_limited: bool, silent_pu: float
    ) -> list[_Condition]:
        """Those in service show what the others would give. With none, the last that was seen fades away."""
        role, best_pu = group[0].role, max((each.power_mw or 0.0) / each.rated_mw for each in group)
        if role == "pv" and best_pu < _IDLE_PU and is_dark(now_s, self._place.latitude, self._place.longitude):
            self._seen[role] = -inf, 0.0
            return [_Condition(each, DARK) for each in group]
        peers = [each for each in group if states[each.name] == IN_SERVICE and each.power_mw is not None]
        stopped = [each for each in peers if (each.power_mw or 0.0) < _IDLE_PU * each.rated_mw]
        stopped = stopped if best_pu > _BRIGHT_PU and not is_limited else []
        if peers := [each for each in peers if each not in stopped]:
            self._seen[role] = now_s, sum(each.power_mw or 0.0 for each in peers) / sum(each.rated_mw for each in peers)
        seen_s, seen_pu = self._seen[role]
        weight, conditions = exp(-abs(now_s - seen_s) / SUN_MEMORY_S), []
        for device in group:
            state = "no output" if device in stopped else states[device.name]
            if state == IN_SERVICE or is_limited:
                conditions.append(_Condition(device, state))
                continue
            given_pu = silent_pu if device.power_mw is None else max(device.power_mw, 0.0) / device.rated_mw
            blind = _share_out(device, state) if state == PLANNED else given_pu < _IDLE_PU
            lost_pu, blind_pu = weight * max(seen_pu - given_pu, 0.0), (1 - weight) * blind
            conditions.append(_Condition(device, state, lost_pu * device.rated_mw, blind_pu * device.rated_mw))
        return conditions


def _share_out(device: DeviceStatus, state: str) -> float:
    return 0.0 if state in (IN_SERVICE, DARK) else 1 - device.planned_share if state == PLANNED else 1.0


def _silent_pu(reading: Reading, generators: Sequence[DeviceStatus]) -> float:
    """What the meter shows of the generators that give no reading. Where nothing is measured, no loss is claimed."""
    silent_mw = sum(each.rated_mw for each in generators if each.power_mw is None)
    if not silent_mw or reading.grid_mw is None:
        return 1.0 if reading.pv_mw is None else 0.0
    all_mw = reading.grid_mw - (reading.battery_mw or 0.0) if reading.pv_mw is None else reading.pv_mw
    return max(all_mw - sum(each.power_mw or 0.0 for each in generators), 0.0) / silent_mw
