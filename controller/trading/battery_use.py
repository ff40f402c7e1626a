"""What a plan must know of the battery's past: the cycles that a warranty counts, and how much of its charge is sun."""

from collections.abc import Iterable

import numpy as np

from controller.config import Site
from controller.config.plant import CYCLE_CAP_DAYS
from controller.series import EMPTY, Series
from controller.signals import Step, step_columns
from controller.tariff import follow_sun, tells_sun_from_grid
from controller.times import DAY_S, HOUR_S, floor_to

_COUNTED_S = CYCLE_CAP_DAYS * DAY_S
SUN_MEMORY_S = 7 * DAY_S  # sun that was stored before this is taken to have left


class BatteryUse:
    def __init__(self, site: Site) -> None:
        self._site, self._counts_cycles = site, site.battery.max_cycles_per_day is not None
        self.memory_s = _COUNTED_S if self._counts_cycles else SUN_MEMORY_S * tells_sun_from_grid(site)
        self._discharged_mwh: dict[int, float] = {}  # by hour
        self._sun_mwh, self._unfollowed = 0.0, list[Step]()

    def add(self, steps: Iterable[Step]) -> None:
        for step in steps if self.memory_s else ():
            hour_s, power_mw = floor_to(step.time_s, HOUR_S), max(step.battery_mw or 0.0, 0.0)
            self._discharged_mwh[hour_s] = self._discharged_mwh.get(hour_s, 0.0) + power_mw * step.duration_s / HOUR_S
            self._unfollowed.append(step)

    def stored_sun_mwh(self, day_ahead: Series) -> float:
        """After the last step. It is 0 where the tariff does not tell sun from grid energy."""
        if self._unfollowed:
            steps, self._unfollowed = sorted(self._unfollowed, key=lambda step: step.time_s), []
            _, self._sun_mwh = follow_sun(self._site, step_columns(steps), day_ahead, self._sun_mwh)
        return self._sun_mwh

    def discharge_mw(self, now_s: float) -> Series:
        """Hourly means, over the days that a cap on cycles counts. Empty with no cap."""
        self._discharged_mwh = {s: mwh for s, mwh in self._discharged_mwh.items() if s >= now_s - _COUNTED_S}
        hours = sorted(hour for hour in self._discharged_mwh.items() if hour[0] < int(now_s))
        if not (self._counts_cycles and hours):
            return EMPTY
        starts_s, discharged_mwh = np.array(hours).T
        lengths_s = np.minimum(int(now_s) - starts_s, HOUR_S)
        return Series.of(starts_s, lengths_s, discharged_mwh * HOUR_S / lengths_s)
