"""What lies between the devices and the point of connection."""

from typing import NamedTuple, Self

import numpy as np

from controller.config import Site
from controller.series import Floats


class Connection(NamedTuple):
    """`devices_mw` is PV plus battery, at their own terminals."""

    loss: float  # a share of the devices' power, in either direction
    other_mw: float  # what else reaches the meter: other generation less own use

    @classmethod
    def of(cls, site: Site, disturbance_mw: float = 0.0) -> Self:
        """As the site file states it, and with what the meter shows beyond that."""
        return cls(site.site.loss_pct / 100, disturbance_mw - site.site.own_use_mw)

    def grid_mw(self, devices_mw: float) -> float:
        return devices_mw - self.loss * abs(devices_mw) + self.other_mw

    def devices_mw(self, grid_mw: float) -> float:
        net_mw = grid_mw - self.other_mw
        return net_mw / (1 - self.loss if net_mw > 0 else 1 + self.loss)

    def all_grid_mw(self, devices_mw: Floats) -> Floats:
        return devices_mw - self.loss * np.abs(devices_mw) + self.other_mw

    def all_devices_mw(self, grid_mw: Floats) -> Floats:
        net_mw = grid_mw - self.other_mw
        return net_mw / (1 - self.loss * np.sign(net_mw))
