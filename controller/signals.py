"""What passes between the plant and the core. Named tuples, because a year's backtest makes millions of them."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_CHUNK_ROWS = 1000  # numpy keeps the interpreter's lock for a whole conversion, and control needs it too


class Reading(NamedTuple):
    """The whole plant at one instant. A value that is stale, implausible or absent is None."""

    pv_mw: float | None  # wind included
    soc_pct: float | None  # of the batteries in service
    battery_mw: float | None = None
    grid_mw: float | None = None  # the meter's, where there is one
    charge_limit_mw: float = inf  # what the batteries accept right now, both as magnitudes
    discharge_limit_mw: float = inf
    battery_share: float = 1.0  # the share of the site's capacity that is in service
    wind_mw: float = 0.0
    curtailed: bool = False  # a limit is holding the inverters back, so more than `pv_mw` is available
    meter_mwh: float | None = None  # the meter's counters: exported less imported
    not_following_share: float = 0.0  # the part of `battery_share` that does not follow its setpoints
    disturbance_mw: float = 0.0  # what the meter shows beyond the devices and the losses that the site file states
    unsteered_mw: float = 0.0  # what is known to flow from generators that take no limit just now
    capped_share: float = 0.0  # the share of the generators that is never given more than the safe limit
    battery_is_sure: bool = True  # `battery_mw` is not an old or frozen value that its setpoints have left behind
    frequency_hz: float | None = None
    absent_soc_pct: float | None = None  # of what is out by plan. That still counts in `soc_pct` and `battery_share`

    @property
    def generated_mw(self) -> float:
        """Without what an inverter draws at night."""
        return max(self.pv_mw or 0.0, 0.0)

    @property
    def dependable_share(self) -> float:
        """What bids may count on. One that does not follow still gets setpoints, so that it can show its recovery."""
        return self.battery_share - self.not_following_share


class Setpoints(NamedTuple):
    """What the devices are told. A PV limit covers wind too, and None means no limit."""

    battery_mw: float
    pv_limit_mw: float | None
    pv_safe_limit_mw: float | None  # must stay in force on the inverters if the controller stops


class Step(NamedTuple):
    """A row of `steps.csv`. Powers are means, SOC is at the end, and None was not measured."""

    time_s: int
    duration_s: int
    pv_available_mw: float | None
    pv_mw: float | None
    battery_mw: float | None
    grid_mw: float | None
    committed_mw: float  # 0 with no position
    soc_pct: float | None
    pv_estimated: bool = False  # curtailing hid the available power from the plant
    wind_mw: float = 0.0  # the wind's part of `pv_available_mw`


def step_columns(steps: Sequence[Step]) -> dict[str, NDArray[Any]]:
    """The steps as an array for each field, with NaN where it was not measured."""
    chunks = [np.array(steps[row : row + _CHUNK_ROWS], np.float64) for row in range(0, len(steps), _CHUNK_ROWS)]
    table = np.concatenate([np.empty((0, len(Step._fields))), *chunks])
    return dict(zip(Step._fields, table.T, strict=True)) | {"time_s": table[:, 0].astype(np.int64)}
