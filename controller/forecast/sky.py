"""The sun and the clear-sky power of one site, in the slots of its history. Worked out in blocks, and kept."""

from functools import lru_cache

import numpy as np

from controller.config import Site
from controller.knowledge import SLOT_S
from controller.plant.pv import Sun, plane_w_m2, power_mw, sun_at
from controller.series import Floats
from controller.times import DAY_S, QUARTER_S, floor_to

SLOTS = QUARTER_S // SLOT_S  # in a quarter-hour
QUARTERS = DAY_S // QUARTER_S  # in a day
USUAL_INDEX = 0.7  # the share of the clear-sky power to expect, before anything is measured
TELLING_SHARE = 0.05  # of a day's clear-sky energy: this much, if measured, tells what the day was like
_BLOCK_S = 32 * DAY_S
_EQUAL_SHARES: Floats = np.full(SLOTS, 1 / SLOTS)


class Sky:
    """Times are multiples of `SLOT_S`."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self._block = lru_cache(maxsize=16)(self._work_out)

    def sun(self, start_s: int, end_s: int) -> Sun:
        return Sun(*self._rows(slice(1, None), start_s, end_s))

    def clear_mw(self, start_s: int, end_s: int) -> Floats:
        return self._rows(slice(1), start_s, end_s).ravel()

    def day_start_s(self, time_s: float) -> int:
        """The quarter-hour nearest to the mean solar midnight before this time: there, no day is cut in two."""
        midnight_s = round(-self.site.site.longitude / 360 * QUARTERS) * QUARTER_S
        return floor_to(time_s - midnight_s, DAY_S) + midnight_s

    def _rows(self, rows: slice, start_s: int, end_s: int) -> Floats:
        parts = [
            self._block(block_s)[rows, max(start_s - block_s, 0) // SLOT_S : (end_s - block_s) // SLOT_S]
            for block_s in range(start_s // _BLOCK_S * _BLOCK_S, max(end_s, start_s + 1), _BLOCK_S)
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _work_out(self, block_s: int) -> Floats:
        sun = sun_at(self.site, np.arange(block_s + SLOT_S / 2, block_s + _BLOCK_S, SLOT_S))
        block = np.array([power_mw(self.site, plane_w_m2(self.site, sun, sun.clear_ghi_w_m2)), *sun])
        block.flags.writeable = False
        return block


def quarter_means(slots: Floats) -> Floats:
    """The mean of each quarter-hour's slots."""
    return slots.reshape(-1, SLOTS) @ _EQUAL_SHARES
