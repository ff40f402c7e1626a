"""One register of a map: where it is, and what a count of it is worth."""

from typing import Literal, Self

from pydantic import Field, model_validator

from controller.devices.modbus.registers import WIDTH, RegisterType
from controller.schema import Section

Measure = Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "%", "s", "min"]

POWER, ENERGY = ("W", "kW", "MW", "%"), ("Wh", "kWh", "MWh")
_SIZE = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "s": 1.0, "min": 60.0, None: 1.0}


class Register(Section):
    address: int = Field(ge=0, le=65536)
    type: RegisterType = "uint16"
    unit: int | None = Field(None, ge=0, le=255)
    """The Modbus unit id, where it is not the device's."""
    word_order: Literal["high_first", "low_first"] | None = None
    """By default the map's."""
    gain: float = 1.0
    """One count is this many of `measure`. A negative gain reverses the sign."""
    measure: Measure | None = None
    """For a power, `%` is of the device's rating."""

    @property
    def width(self) -> int:
        return WIDTH[self.type]

    def worth(self, hundred_pct: float) -> float:
        """One count in MW, MWh or seconds."""
        return self.gain * (hundred_pct / 100 if self.measure == "%" else _SIZE[self.measure])

    @model_validator(mode="after")
    def _gain_is_usable(self) -> Self:
        if not 1e-12 <= abs(self.gain) <= 1e12:
            raise ValueError("gain must not be 0, nor beyond 1e-12 to 1e12 in size")
        return self
