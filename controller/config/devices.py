"""A device's entry in the site file."""

from pydantic import Field

from controller.schema import Section


class DeviceSettings(Section):
    host: str = Field(min_length=1)
    port: int = Field(502, ge=1, le=65535)
    unit: int = Field(1, ge=0, le=255)
    map: str = "sunspec"
    """`sunspec`, or the path of a TOML register map."""
