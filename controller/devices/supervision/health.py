"""What the devices report to operators."""

from typing import Literal, NamedTuple

from controller.devices.driver import Role

Quality = Literal["good", "asleep", "stale", "implausible", "fault", "down", "planned outage"]

TROUBLES = {
    "no_devices": "The site file lists no device for a part of the plant",
    "device_down": "It does not answer, answers wrongly, or is not the kind of device that its role needs",
    "bad_reading": "Its value is marked as missing, or is beyond what its rating allows",
    "frozen_reading": "Its values have stopped changing while power flows",
    "soc_jump": "Its SOC moved faster than its power allows",
    "device_fault": "It reports a fault, or is under local control",
    "write_failed": "It answers reads but does not take commands",
    "not_following": "Its measured power is not what was commanded",
    "cannot_fail_safe": "Without the controller it would not come to rest, or would not keep the export limit",
    "limit_not_held": "Generators that cannot be steered may give more than the export limit",
    "rating_mismatch": "The devices' own ratings do not add up to the site file's",
    "meter_mismatch": "The meter disagrees with PV plus battery",
}


class Trouble(NamedTuple):
    code: str  # a key of TROUBLES
    device: str  # empty for the plant as a whole
    message: str


class DeviceStatus(NamedTuple):
    name: str
    role: Role
    address: str
    model: str | None
    quality: Quality
    age_s: float | None  # of the last good sample
    power_mw: float | None
    soc_pct: float | None
    command_mw: float | None  # a battery's setpoint or a generator's limit
    writes: int
    rated_mw: float
    planned_share: float  # what planned outages leave of it
