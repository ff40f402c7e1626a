"""Battery losses that may depend on power (Martinez-Rico 2020, equations 9, 10, 17 and 18)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.plant.battery import Battery
from controller.series import Floats


@dataclass(frozen=True)
class Efficiency:
    """Converts between the power inside the cells and at the grid side. Both are positive when discharging.

    In each direction, outer = share x inner - loss x inner². A constant efficiency has only the share. A series
    resistance has only the loss, which is its R / OCV².
    """

    share_in: float = 1.0
    share_out: float = 1.0
    loss_in_per_mw: float = 0.0
    loss_out_per_mw: float = 0.0

    @classmethod
    def of(cls, battery: Battery, resistive: bool) -> Self:
        """If resistive, the battery's two efficiencies are those at rated power."""
        eta_in, eta_out, power_mw = battery.charge_efficiency, battery.discharge_efficiency, battery.power_mw
        if not resistive or not power_mw:
            return cls(1 / eta_in, eta_out)
        return cls(1.0, 1.0, (1 - eta_in) / eta_in**2 / power_mw, (1 - eta_out) * eta_out / power_mw)

    def outer_mw(self, inner_mw: Floats) -> Floats:
        into, out = np.minimum(inner_mw, 0), np.maximum(inner_mw, 0)
        return into * (self.share_in - self.loss_in_per_mw * into) + out * (self.share_out - self.loss_out_per_mw * out)

    def inner_mw(self, outer_mw: Floats) -> Floats:
        share = np.where(outer_mw > 0, self.share_out, self.share_in)
        loss_per_mw = np.where(outer_mw > 0, self.loss_out_per_mw, self.loss_in_per_mw)
        return np.asarray(2 * outer_mw / (share + np.sqrt(np.maximum(share**2 - 4 * loss_per_mw * outer_mw, 0))))
