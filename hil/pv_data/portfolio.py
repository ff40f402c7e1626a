"""Several plants that bid and settle as one.

Their power is added up, and the sum is run as the site file's plant: one forecast, one battery, one export limit and
one position. That is the aggregation of Carriere 2019, and it suits plants that are near enough to share a sunrise.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import structlog

from controller.errors import InputError
from controller.series import Series
from controller.times import HOUR_S
from hil.case import bridged

log = structlog.get_logger()

_LEAST_PEAK_PU, _MOST_PEAK_PU = 0.25, 1.5  # of the rating: a northern winter, and more than inverters ever clip


class Portfolio(NamedTuple):
    pv_mw: Series
    notes: dict[str, float]  # for the summary, so that it says what was added up and scaled


def combine(plants_mw: Mapping[str, Series], scale: float, rated_mw: float) -> Portfolio:
    """The plants' total power, times `scale`. A plant with a long gap gives nothing then, while the others run on."""
    if not 0 < scale < np.inf:
        raise InputError(f"--scale must be a number above 0, not {scale:g}")
    for name, series in plants_mw.items():
        if not len(series):
            raise InputError(f"the plant {name} has no values")

    edges_s = np.unique(np.concatenate([(each.start_s, each.end_s) for each in plants_mw.values()], axis=None))
    power_mw = np.array([bridged(series).mean_over(edges_s) for series in plants_mw.values()])
    missing = np.isnan(power_mw)
    measured = ~missing.all(axis=0)
    total_mw = scale * np.nansum(np.maximum(power_mw, 0.0), axis=0)
    pv_mw = Series(edges_s[:-1], edges_s[1:], total_mw)[measured]

    missing_hours = (missing & measured) @ np.diff(edges_s) / HOUR_S
    for name, hours in zip(plants_mw, missing_hours.tolist(), strict=True):
        if hours:
            log.warning("a plant counts as 0 MW where only it lacks data", plant=name, hours=round(hours, 1))
    peak_mw = round(float(total_mw.max()), 3)
    log.info("the plants are run as one", plants=len(plants_mw), scale=scale, peak_mw=peak_mw)
    if not _LEAST_PEAK_PU <= peak_mw / rated_mw <= _MOST_PEAK_PU:
        log.warning("their peak does not fit pv.rated_mw: change that, or --scale", peak_mw=peak_mw, rated_mw=rated_mw)
    notes = {"plants": len(plants_mw), "pv_scale": scale, "plant_hours_missing": float(missing_hours.sum())}
    return Portfolio(pv_mw, notes)
