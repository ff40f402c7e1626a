"""The controller's model of the battery (Cardo-Miota 2019, equations 2 and 3)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.config.plant import BatterySettings
from controller.series import Floats


@dataclass(frozen=True)
class Battery:
    """Energies are what the cells hold; powers are at the grid side, positive when discharging."""

    capacity_mwh: float
    power_mw: float
    charge_efficiency: float
    discharge_efficiency: float
    floor_mwh: float
    ceiling_mwh: float
    reference_mwh: float

    @classmethod
    def of(cls, settings: BatterySettings, share: float = 1.0) -> Self:
        """The part of the site's battery that is in service."""
        capacity_mwh = settings.capacity_mwh * share
        return cls(
            capacity_mwh,
            settings.power_mw * share if capacity_mwh else 0.0,
            settings.charge_efficiency,
            settings.discharge_efficiency,
            capacity_mwh * settings.soc_min_pct / 100,
            capacity_mwh * settings.soc_max_pct / 100,
            capacity_mwh * settings.soc_ref_pct / 100,
        )

    def stored_mwh(self, soc_pct: float | None) -> float:
        return self.capacity_mwh * (soc_pct or 0.0) / 100

    def drawn_mwh(self, power_mw: float, hours: float) -> float:
        """The energy that leaves the cells."""
        return hours * (power_mw / self.discharge_efficiency if power_mw > 0 else power_mw * self.charge_efficiency)

    def power_for_mw(self, drawn_mwh: float, hours: float) -> float:
        """The inverse of `drawn_mwh`."""
        return (drawn_mwh * self.discharge_efficiency if drawn_mwh > 0 else drawn_mwh / self.charge_efficiency) / hours

    def all_drawn_mwh(self, power_mw: Floats, hours: Floats | float) -> Floats:
        """`drawn_mwh` for many powers. The losses make it the greater of the two directions' lines."""
        return np.maximum(power_mw * (hours / self.discharge_efficiency), power_mw * (hours * self.charge_efficiency))

    def all_power_for_mw(self, drawn_mwh: Floats, hours: Floats | float) -> Floats:
        return np.minimum(drawn_mwh * (self.discharge_efficiency / hours), drawn_mwh / (self.charge_efficiency * hours))

    def range_mw(self, energy_mwh: float, hours: float) -> tuple[float, float]:
        """The least and the most power that can be held this long. Outside its limits, SOC may only move back."""
        most_in_mw = (self.ceiling_mwh - energy_mwh) / self.charge_efficiency / hours
        most_out_mw = (energy_mwh - self.floor_mwh) * self.discharge_efficiency / hours
        return -clip(most_in_mw, 0.0, self.power_mw), clip(most_out_mw, 0.0, self.power_mw)


def clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
