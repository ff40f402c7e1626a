"""The simulated battery's cells. This physics is the test bench's own: the controller's model is tested against it."""

from dataclasses import dataclass
from math import sqrt
from typing import Self

from controller.config.plant import BatterySettings


@dataclass(frozen=True)
class Cells:
    """With `resistive`, the losses are those of a series resistance (Martinez-Rico 2020, equations 9 and 10)."""

    capacity_mwh: float
    power_mw: float
    charge_efficiency: float  # if resistive, both hold at rated power
    discharge_efficiency: float
    resistive: bool = False

    @classmethod
    def of(cls, battery: BatterySettings, share: float = 1.0) -> Self:
        efficiencies = battery.charge_efficiency, battery.discharge_efficiency
        resistive = battery.efficiency_model == "power"
        return cls(battery.capacity_mwh * share, battery.power_mw * share, *efficiencies, resistive)

    def run(self, stored_mwh: float, asked_mw: float, hours: float) -> tuple[float, float]:
        """The mean power given, and the energy stored afterwards. The cells stop when they are empty or full."""
        power_mw = min(max(asked_mw, -self.power_mw), self.power_mw)
        if not power_mw:
            return 0.0, stored_mwh
        drawn_mwh = self._inner_mw(power_mw) * hours
        after_mwh = min(max(stored_mwh - drawn_mwh, 0.0), self.capacity_mwh)
        if after_mwh != stored_mwh - drawn_mwh:
            power_mw *= (stored_mwh - after_mwh) / drawn_mwh
        return power_mw, after_mwh

    def _inner_mw(self, power_mw: float) -> float:
        eta_in, eta_out = self.charge_efficiency, self.discharge_efficiency
        if not self.resistive:
            return power_mw / eta_out if power_mw > 0 else power_mw * eta_in
        # Outer power = inner - loss * inner², where loss is R / OCV², fitted to the efficiency at rated power.
        loss_per_mw = ((1 - eta_out) * eta_out if power_mw > 0 else (1 - eta_in) / eta_in**2) / self.power_mw
        return 2 * power_mw / (1 + sqrt(max(1 - 4 * loss_per_mw * power_mw, 0.0)))
