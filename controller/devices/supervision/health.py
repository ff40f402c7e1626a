"""What the devices report to operators."""

from typing import Literal, NamedTuple

from controller.devices.driver import Role

Quality = Literal["good", "asleep", "stale", "implausible", "fault", "down", "planned outage"]


class Trouble(NamedTuple):
    code: str  # of its alarm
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
