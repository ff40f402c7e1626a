"""Which mean powers a path within the ramp limit can deliver, period after period."""

import numpy as np

from controller.config import Site
from controller.series import Floats, Ints
from controller.strategy.lp import Lp

_PLANNED_PACE = 0.8  # of the limit: the tracker needs the rest to make up errors
_MISS_EUR_MWH = 2e4  # beyond any price, so that only what is locked already can be out of reach


def planned_ramp_mw_per_h(site: Site) -> float | None:
    return site.site.ramp_mw_per_min and _PLANNED_PACE * 60 * site.site.ramp_mw_per_min


def reach_mw(from_mw: float, bound_mw: float, change_mw: float) -> float:
    """A period's mean, if the power heads for a bound and can change by `change_mw` in the whole period."""
    gap_mw = bound_mw - from_mw
    if abs(gap_mw) >= change_mw:
        return from_mw + (change_mw if gap_mw > 0 else -change_mw) / 2
    return bound_mw - gap_mw * abs(gap_mw) / (2 * change_mw)


def hold_to_ramp(lp: Lp, position: Ints, hours: Floats, least_mw: Floats, most_mw: Floats, mw_per_h: float) -> None:
    """Requires a path whose mean in each block is the position.

    The path runs from the block's first edge to a level, stays there, and runs to the next edge.
    """
    ramp_hours = np.minimum(hours / 2, (most_mw - least_mw) / mw_per_h)
    edge_least_mw = np.maximum(np.append(least_mw[0], least_mw), np.append(least_mw, least_mw[-1]))
    edge_most_mw = np.minimum(np.append(most_mw[0], most_mw), np.append(most_mw, most_mw[-1]))
    edge = lp.variables(edge_most_mw.shape, np.minimum(edge_least_mw, edge_most_mw), edge_most_mw)
    level = lp.variables(hours.shape, least_mw, most_mw)
    for end in (edge[:-1], edge[1:]):
        change = lp.variables(hours.shape, -mw_per_h * ramp_hours, mw_per_h * ramp_hours)
        lp.equate(0, (1, change), (-1, level), (1, end))

    over, under = (lp.variables(hours.shape, 0, np.inf, gain=-_MISS_EUR_MWH * hours) for _ in range(2))
    share = ramp_hours / hours
    path = (1 - share, level), (share / 2, edge[:-1]), (share / 2, edge[1:])
    lp.equate(0, (1, under), (-1, over), *path, (-1, position))
