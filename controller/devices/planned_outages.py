"""Which devices a planned outage falls on."""

from collections.abc import Sequence

from controller.devices.supervision.device import Device
from controller.plant.outages import KINDS, Outages

_ROUNDING = 0.02  # as in 67 % for two devices of three


def mark_outages(devices: Sequence[Device], outages: Outages, time_s: float, monotonic_s: float) -> None:
    """An outage of a part of a kind names no device. It falls on those that are down if they fit, and else on all."""
    shares = outages.named_shares(time_s)
    for device in devices:
        device.planned_share = shares.get(device.name, 1.0)
    for kind in KINDS:
        if (left := shares.get(kind, 1.0)) == 1:
            continue
        group = [each for each in devices if each.role == kind]
        down = [each for each in group if each.is_down(monotonic_s)]
        up = 1 - sum(each.size for each in down) / sum(each.size for each in group) if down else 1.0
        if up < left - _ROUNDING:
            down, up = [], 1.0
        for device in group:
            most = 0.0 if device in down or not left else left / max(up, left)
            device.planned_share = min(device.planned_share, most)
