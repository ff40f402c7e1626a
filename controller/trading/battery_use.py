"""What a plan must know of the battery's past: the cycles that a warranty counts."""

from collections.abc import Iterable

import numpy as np

from controller.config import Site
from controller.config.plant import CYCLE_CAP_DAYS
from controller.series import EMPTY, Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, floor_to

_COUNTED_S = CYCLE_CAP_DAYS * DAY_S


class BatteryUse:
    def __init__(self, site: Site) -> None:
        self._counts_cycles = site.battery.max_cycles_per_day is not None
        self.memory_s = _COUNTED_S if self._counts_cycles else 0  # how far back the steps matter
        self._discharged_mwh: dict[int, float] = {}  # by hour

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps if self._counts_cycles else ():
            hour_s, power_mw = floor_to(step.time_s, HOUR_S), max(step.battery_mw or 0.0, 0.0)
            self._discharged_mwh[hour_s] = self._discharged_mwh.get(hour_s, 0.0) + power_mw * step.duration_s / HOUR_S

    def discharge_mw(self, now_s: float) -> Series:
        """Hourly means, over the days that a cap on cycles counts. Empty with no cap."""
        self._discharged_mwh = {s: mwh for s, mwh in self._discharged_mwh.items() if s >= now_s - _COUNTED_S}
        if not (hours := sorted(hour for hour in self._discharged_mwh.items() if hour[0] < int(now_s))):
            return EMPTY
        starts_s, discharged_mwh = np.array(hours).T
        lengths_s = np.minimum(int(now_s) - starts_s, HOUR_S)
        return Series.of(starts_s, lengths_s, discharged_mwh * HOUR_S / lengths_s)
