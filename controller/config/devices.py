"""A device's entry in the site file."""

from pathlib import Path
from typing import Literal

from pydantic import Field, ValidationInfo, field_validator

from controller.schema import Section, beside_file

Sign = Literal[1, -1]
Role = Literal["pv", "wind", "battery", "meter", "terminal"]


class DeviceSettings(Section):
    """An entry for each Modbus TCP device: see [Devices](devices.md)."""

    host: str = Field(min_length=1)
    """The device's name or address."""
    port: int = Field(502, ge=1, le=65535)
    """Its Modbus TCP port."""
    unit: int = Field(1, ge=0, le=255)
    """The Modbus unit id."""
    map: str = Field("sunspec", min_length=1)
    """Or a [register map](register-maps.md), by name or path."""
    name: str | None = Field(None, min_length=1, max_length=60)
    """By default `pv1`, `pv2`, `battery1` and so on."""
    rated_mw: float | None = Field(None, gt=0)
    """By default what the device says, else an equal part of what the others leave of the section's rating."""
    capacity_mwh: float | None = Field(None, gt=0)
    """A battery's capacity, with the same default."""
    power_sign: Sign = 1
    """-1 for a device that reports generation, discharge or export as negative."""
    setpoint_sign: Sign = 1
    """-1 for a battery that a positive setpoint charges."""
    counter_sign: Sign = 1
    """-1 for a meter that counts the plant's export as import."""
    limit_base_mw: float | None = Field(None, gt=0)
    """What 100 % is in an export limit that its map reads: by default `site.export_limit_mw`."""
    timeout_s: float | None = Field(None, gt=0, le=60)
    """How long a reply may take: by default 2 s, or 0.8 of `control.follow_s` if that is less."""

    @field_validator("map")
    @classmethod
    def _name_or_path(cls, name: str, info: ValidationInfo) -> str:
        path = beside_file(Path(name), info)
        is_path = name != "sunspec" and (path.suffix.lower() == ".toml" or path.is_file())
        return str(path) if is_path else name

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port} unit {self.unit}"


class TerminalSettings(Section):
    """Optional: devices that are read only for [the operator's limit](remote-control.md)."""

    devices: tuple[DeviceSettings, ...] = ()


def completed_sizes(stated: list[float | None], total: float) -> list[float]:
    """Devices that state no size share what the others leave of their section's."""
    left, unstated = total - sum(filter(None, stated)), stated.count(None)
    return [value or (left / unstated if left > 0.01 * total else total / len(stated)) for value in stated]
