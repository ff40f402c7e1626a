"""The inverters and turbines as one generator."""

from collections.abc import Callable, Sequence
from math import floor, inf

from controller.devices.driver import Command, Sample
from controller.devices.sharing import Generator, share_limits
from controller.devices.supervision.device import Device

_NEAR = 0.002  # a generator within this share of its rating below its limit is being held back
_STEP = 0.01  # of its rating
_SIGNIFICANT = 0.05  # a fall of less than this share of its rating is not worth a doubt


class Generation:
    def __init__(self, devices: Sequence[Device]) -> None:
        self.devices = devices
        self.unsteered_mw = 0.0  # the most that can come from those that take no limit just now
        self._last: dict[Device, Sample] = {}  # the latest sample that each has had
        self._doubted: set[Device] = set()

    def look(self, misses_fall: Callable[[float, float], bool | None]) -> None:
        """Drops a single frame whose collapse the meter does not show; without a meter, one that claims a fault too.

        `misses_fall` is asked with the generators' power and the fall.
        """
        falls_mw = {each: fall_mw for each in self.devices if (fall_mw := self._collapse_mw(each))}
        missed = misses_fall(self.last_known_mw(), sum(falls_mw.values())) if falls_mw else False
        self._doubted = {each for each in falls_mw if missed or (missed is None and each.sample and each.sample.fault)}
        for device in self.devices:
            if device in self._doubted:
                device.sample = self._last[device]
            elif device.sample:
                self._last[device] = device.sample

    def last_known_mw(self, some: Callable[[Device], bool] = lambda device: True) -> float:
        samples = (each.sample or self._last.get(each) for each in self.devices if some(each))
        return sum(each.power_mw or 0.0 for each in samples if each)

    def doubt_mw(self) -> tuple[float, float]:
        """How much less and how much more than `last_known_mw` may flow, from those that are silent or frozen."""
        unsure = [each for each in self.devices if not each.is_current and not (each.sample and each.sample.asleep)]
        known_mw = max(self.last_known_mw(unsure.__contains__), 0.0)
        return known_mw, max(sum(each.rated_mw for each in unsure) - known_mw, 0.0)

    def uncut_mw(self) -> float:
        """The measured power of the generators that take no limit."""
        return sum(each.power_mw or 0.0 for each in self.devices if not _is_steered(each))

    def capped(self) -> list[Device]:
        """The generators that cannot fall back to the safe limit, and so are never given more."""
        return [each for each in self.devices if _is_steered(each) and not each.driver.reverts_to_limit]

    def share_of(self, some: Sequence[Device]) -> float:
        return sum(each.rated_mw for each in some) / sum(each.rated_mw for each in self.devices) if some else 0.0

    def seen_mw(self, role: str | None = None) -> float:
        return sum(each.power_mw or 0.0 for each in self.devices if role in (None, each.role))

    def unseen_mw(self, now_s: float) -> float:
        """The most that the generators without a sample may be giving."""
        return sum(_ceiling_mw(each, now_s) for each in self.devices if each.sample is None)

    @property
    def mostly_seen(self) -> bool:
        unseen = [each for each in self.devices if each.sample is None]
        if any(each.starting for each in unseen):
            return False
        return sum(each.rated_mw for each in unseen) <= 0.501 * sum(each.rated_mw for each in self.devices)

    def curtailed(self, now_s: float, dark: bool) -> bool:
        return any(_is_held_back(each, now_s, dark) for each in self.devices if each.planned_share)

    def commands(self, now_s: float, dark: bool, limit_mw: float, safe_mw: float) -> dict[Device, Command]:
        """Whatever a generator that cannot be steered may give is taken off the others' limits."""
        steered = [each for each in self.devices if _is_steered(each)]
        others = [each for each in self.devices if not _is_steered(each)]
        self.unsteered_mw = sum(_ceiling_mw(each, now_s) for each in others if not each.asleep)
        live_mw = sum(_reserve_mw(each, now_s) for each in others)
        later_mw = sum(_fallback_mw(each) for each in others)
        generators = [
            Generator(each.rated_mw, _wanted_mw(each, now_s, dark), each.driver.reverts_to_limit) for each in steered
        ]
        commands = dict(zip(steered, share_limits(limit_mw - live_mw, safe_mw - later_mw, generators), strict=True))
        rated_mw = sum(each.rated_mw for each in self.devices)
        for device in others:  # should it get through, it stays within what was set aside
            part = device.rated_mw / rated_mw
            reserve_mw = inf if device.asleep else _reserve_mw(device, now_s)
            commands[device] = Command(
                inf if limit_mw == inf else min(limit_mw * part, _ceiling_mw(device, now_s), reserve_mw),
                inf if safe_mw == inf else min(safe_mw * part, _fallback_mw(device)),
            )
        for device in self.devices:
            if device.planned_share < 1:
                most_mw = min(commands[device].power_mw, device.planned_share * device.rated_mw)
                commands[device] = commands[device]._replace(power_mw=most_mw)
        return commands

    def _collapse_mw(self, device: Device) -> float:
        """By how much it claims to have fallen to under half, unasked. The second such frame is believed."""
        before = self._last.get(device)
        if before is None or device.power_mw is None or device in self._doubted:
            return 0.0
        limit_mw = device.setpoint_check.in_force_mw
        expected_mw = min(before.power_mw or 0.0, inf if limit_mw is None else limit_mw)
        fall_mw = expected_mw - device.power_mw
        return fall_mw if fall_mw > max(expected_mw / 2, _SIGNIFICANT * device.rated_mw) else 0.0


def _is_steered(device: Device) -> bool:
    gap = device.setpoint_check.gap
    obeys = device.write_failure is None and not gap.stands and gap.since_s is None
    return obeys and device.driver.controllable and device.answers


def _is_held_back(device: Device, now_s: float, dark: bool) -> bool:
    sample, limits_mw = device.sample, device.setpoint_check.recent_mw(now_s)
    if sample is None or sample.power_mw is None or sample.fault:
        return False
    power_mw, near_mw = sample.power_mw, _NEAR * device.rated_mw
    if dark and device.role == "pv" and power_mw < _STEP * device.rated_mw:
        return False
    if not limits_mw:  # nothing was written, as in a dry run: only the device can tell
        return sample.throttled
    lower_mw = [each for each in limits_mw if each < device.rated_mw - near_mw]
    return (sample.throttled and limits_mw[-1] in lower_mw) or any(power_mw >= each - near_mw for each in lower_mw)


def _wanted_mw(device: Device, now_s: float, dark: bool) -> float:
    """The limit that it could use: a little above its power, in whole steps so that noise causes no writes."""
    if device.power_mw is None or _is_held_back(device, now_s, dark):
        return device.planned_share * device.rated_mw
    step_mw = _STEP * device.rated_mw
    return (floor(max(device.power_mw, 0.0) / step_mw) + 3) * step_mw


def _reserve_mw(device: Device, now_s: float) -> float:
    """What is set aside now for a generator that cannot be steered."""
    if device.power_mw is None:
        return _ceiling_mw(device, now_s)
    return 0.0 if device.asleep else min(max(device.power_mw, 0.0) + 3 * _STEP * device.rated_mw, device.rated_mw)


def _ceiling_mw(device: Device, now_s: float) -> float:
    """The most that it may give now, going by what it was last told."""
    setpoint_check = device.setpoint_check
    if (
        setpoint_check.in_force_mw is None
        or now_s - setpoint_check.confirmed_s > device.timing.revert_s + device.timing.follow_s
    ):
        return _fallback_mw(device)
    return min(max(setpoint_check.in_force_mw, device.unconfirmed_mw, _fallback_mw(device)), device.rated_mw)


def _fallback_mw(device: Device) -> float:
    """The most that it may give if it never hears from us again."""
    trusted = not device.driver.hazard and not device.setpoint_check.gap.stands
    return min(device.fallback_mw if trusted else inf, device.rated_mw)
