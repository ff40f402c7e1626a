"""The inverters and turbines as one generator."""

from collections.abc import Sequence
from math import floor, inf

from controller.devices.driver import Command
from controller.devices.sharing import Generator, share_limits
from controller.devices.supervision.device import Device

_NEAR = 0.01  # a generator within this share of its rating below its limit is being held back


class Generation:
    def __init__(self, devices: Sequence[Device]) -> None:
        self.devices = devices
        self.unsteered_mw = 0.0  # the most that can come from those that take no limit just now

    def seen_mw(self, role: str | None = None) -> float:
        return sum(each.power_mw or 0.0 for each in self.devices if role in (None, each.role))

    def unseen_mw(self, now_s: float) -> float:
        """The most that those without a sample may be giving."""
        return sum(_ceiling_mw(each, now_s) for each in self.devices if each.sample is None)

    @property
    def mostly_seen(self) -> bool:
        unseen = [each for each in self.devices if each.sample is None]
        if not self.devices or any(each.starting for each in unseen):
            return False
        return sum(each.rated_mw for each in unseen) <= 0.501 * sum(each.rated_mw for each in self.devices)

    def curtailed(self, now_s: float, dark: bool) -> bool:
        return any(_is_held_back(each, now_s, dark) for each in self.devices)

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
            commands[device] = Command(
                inf if limit_mw == inf else min(limit_mw * part, _ceiling_mw(device, now_s)),
                inf if safe_mw == inf else min(safe_mw * part, _fallback_mw(device)),
            )
        return commands


def _is_steered(device: Device) -> bool:
    gap = device.setpoint_check.gap
    obeys = device.write_failure is None and not gap.stands and gap.since_s is None
    return obeys and device.driver.controllable and device.answers


def _is_held_back(device: Device, now_s: float, dark: bool) -> bool:
    sample, limits_mw = device.sample, device.setpoint_check.recent_mw(now_s)
    if sample is None or sample.power_mw is None or sample.fault:
        return False
    power_mw, near_mw = sample.power_mw, _NEAR * device.rated_mw
    if dark and device.role == "pv" and power_mw < near_mw:
        return False
    if not limits_mw:  # nothing was written, as in a dry run: only the device can tell
        return sample.throttled
    lower_mw = [each for each in limits_mw if each < device.rated_mw - near_mw]
    at_limit = limits_mw[-1] in lower_mw and (sample.throttled or power_mw > limits_mw[-1])
    return at_limit or any(abs(power_mw - each) <= near_mw for each in lower_mw)


def _wanted_mw(device: Device, now_s: float, dark: bool) -> float:
    """A little more than it gives, in whole steps, so that noise does not cause writes."""
    if device.power_mw is None or _is_held_back(device, now_s, dark):
        return device.rated_mw
    step_mw = _NEAR * device.rated_mw
    return (floor(max(device.power_mw, 0.0) / step_mw) + 3) * step_mw


def _reserve_mw(device: Device, now_s: float) -> float:
    """What is set aside now for a generator that cannot be steered."""
    if device.power_mw is None:
        return _ceiling_mw(device, now_s)
    return 0.0 if device.asleep else min(max(device.power_mw, 0.0) + 3 * _NEAR * device.rated_mw, device.rated_mw)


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
