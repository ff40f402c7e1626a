"""The `[write]` section of a register map."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controller.devices.maps.register import POWER, Register
from controller.devices.modbus.registers import MARKER, encode_exactly, unpack
from controller.schema import Section

Source = Literal[
    "power", "magnitude", "charge", "discharge", "direction", "limit", "safe_limit", "revert_time", "counter", "toggle"
]

BATTERY_SOURCES = {"power", "magnitude", "charge", "discharge", "direction"}
LIMIT_SOURCES = {"limit", "safe_limit"}


class Codes(Section):
    charge: int
    discharge: int
    rest: int


class Write(Register):
    value: float | None = None
    """A constant, in counts."""
    source: Source | None = None
    codes: Codes | None = None
    """For `direction`."""
    values: tuple[int, int] | None = None
    """For `toggle`."""
    function: Literal[6, 16] | None = None
    """By default 6 for one register and 16 for more, and the other one where that is refused."""
    joined: bool = False
    """Sent in one request with the write before it, whose registers it must follow."""
    stored: bool = False
    """The device keeps it in flash, so it is written only when it changes."""
    pause_s: float = Field(0.0, ge=0, le=10)
    """A wait after this write."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.value is None) == (self.source is None):
            raise ValueError("give either value or source")
        if (self.source == "direction") != bool(self.codes) or (self.source == "toggle") != bool(self.values):
            raise ValueError('codes go with source = "direction", and values with source = "toggle"')
        is_power = self.source in (BATTERY_SOURCES | LIMIT_SOURCES) - {"direction"}
        measures = POWER if is_power else ("s", "min") if self.source == "revert_time" else ()
        if measures and self.measure not in measures:
            raise ValueError(f"{self.source} needs a measure: {', '.join(measures)}")
        if self.function == 6 and (self.width > 1 or self.joined):
            raise ValueError("function 6 writes one register only")
        if self.type.startswith("u") and (self.source == "power" or (self.source and self.gain < 0)):
            raise ValueError(f"{self.type} cannot hold a negative number")
        constants = [self.value, *(self.values or ()), *(self.codes.model_dump().values() if self.codes else ())]
        for count in constants:
            if (
                count is not None
                and self.type in MARKER
                and unpack(self.type, encode_exactly(self.type, count)) != count
            ):
                raise ValueError(f"{self.type} cannot hold {count:g}")
        return self


class Writes(Section):
    """Each list is written in its order."""

    enable: tuple[Write, ...] = ()
    """Before the first command, and again whenever the device may have restarted."""
    set: tuple[Write, ...] = ()
    """With each command."""
    release: tuple[Write, ...] = ()
    """When a generator's limit is lifted, and after a battery is brought to rest at a clean stop."""
    refresh_s: float | None = Field(None, gt=0)
    """An unchanged command is sent again at least this often: by default, twice within the revert time."""
    lapse_s: float | None = Field(None, gt=0)
    """The device drops a command by itself after this long."""
    gap_s: float = Field(0.0, ge=0, le=10)
    """The least time between two writes."""

    @property
    def sources(self) -> frozenset[Source]:
        return frozenset(write.source for write in self.enable + self.set if write.source)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for writes in (self.enable, self.set, self.release):
            for before, write in zip((None, *writes), writes, strict=False):
                if write.joined and not (
                    before and (before.address + before.width, before.unit) == (write.address, write.unit)
                ):
                    raise ValueError(f"the joined write to {write.address} does not follow the one before it")
        if "magnitude" in self.sources and "direction" not in self.sources:
            raise ValueError("a magnitude needs a direction")
        if ("charge" in self.sources) != ("discharge" in self.sources):
            raise ValueError("charge and discharge go together")
        if any(write.source in BATTERY_SOURCES | LIMIT_SOURCES for write in self.enable):
            raise ValueError("a setpoint or a limit belongs in set, not in enable")
        return self
