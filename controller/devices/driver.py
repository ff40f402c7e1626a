"""What a kind of device must provide. Powers are in MW, positive when generating, discharging or exporting."""

from math import inf
from typing import NamedTuple, Protocol

from controller.config.devices import Role as Role


class DeviceError(Exception):
    """A device did not do as it was asked. After a write, the outcome is unknown."""


class UnsupportedError(DeviceError):
    """The device answers, but lacks what its role needs."""


class Nameplate(NamedTuple):
    """What a device says of itself. None is what it does not say."""

    model: str
    rated_mw: float | None = None
    capacity_mwh: float | None = None
    measures_power: bool = True
    refresh_s: float = inf  # a command that has not changed is sent again this often
    left_limit_mw: float | None = None  # the lasting limit that a generator was found with; inf is no limit


class Sample(NamedTuple):
    """One poll, as the device gave it. A value that it marks as missing is None."""

    power_mw: float | None
    soc_pct: float | None = None
    charge_limit_mw: float = inf  # both are magnitudes
    discharge_limit_mw: float = inf
    counter_mwh: float | None = None  # exported less imported
    asleep: bool = False
    throttled: bool = False
    fault: str | None = None  # why it is out of service, in its own view
    pulse: tuple[float | None, ...] = ()  # values that a live device keeps changing, such as the frequency
    export_limit_mw: float | None = None  # what it orders the whole plant to keep; inf is no limit, None is no word
    frequency_hz: float | None = None


class Command(NamedTuple):
    """A battery's power or a generator's limit, and what must hold once the controller is gone. inf is no limit."""

    power_mw: float
    safe_mw: float


class Driver(Protocol):
    """The async methods raise DeviceError. Only `command` and `leave` write."""

    async def discover(self) -> Nameplate:
        """Called first, and again whenever the device may have restarted."""

    async def sample(self, rated_mw: float) -> Sample:
        """`rated_mw` is the base of percentages where the device names none."""

    async def command(self, command: Command, rated_mw: float) -> float:
        """Returns the power or limit that is now in force, after rounding."""

    async def leave(self) -> None:
        """Called at a clean stop, after the safe command."""

    @property
    def controllable(self) -> bool: ...

    @property
    def reverts_to_limit(self) -> bool:
        """Whether a generator falls back to `safe_mw` by itself. If not, it is never given more than that."""

    @property
    def hazard(self) -> str | None:
        """Why the device would not reach the safe state, or keep a limit, without the controller."""
