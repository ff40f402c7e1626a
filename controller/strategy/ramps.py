"""Which mean powers a path within the ramp limit can deliver, period after period."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import Bounds
from controller.series import Bools, Floats, Ints
from controller.strategy.lp import Lp

_PLANNED_PACE = 0.8  # of the limit: the tracker needs the rest to make up errors
_MISS_EUR_MWH = 2e4  # beyond any price, so that only what is locked already can be out of reach
_FAR_MW, _ROUNDING_MW = 1e6, 1e-9


def planned_ramp_mw_per_h(site: Site) -> float | None:
    return site.site.ramp_mw_per_min and _PLANNED_PACE * 60 * site.site.ramp_mw_per_min


def reach_mw(from_mw: float, bound_mw: float, change_mw: float) -> float:
    """A period's mean, if the power heads for a bound and can change by `change_mw` in the whole period."""
    gap_mw = bound_mw - from_mw
    if abs(gap_mw) >= change_mw:
        return from_mw + (change_mw if gap_mw > 0 else -change_mw) / 2
    return bound_mw - gap_mw * abs(gap_mw) / (2 * change_mw)


def path_range_mw(bounds: Bounds, pv_mw: Floats, connection: Connection) -> tuple[Floats, Floats]:
    """The least and the most power at the meter."""
    least_mw = -np.minimum(bounds.import_mw, bounds.charge_mw)
    most_mw = np.minimum(bounds.export_mw, pv_mw + bounds.discharge_mw)
    return connection.all_grid_mw(least_mw), connection.all_grid_mw(most_mw)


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


class Paths(NamedTuple):
    """The paths of `hold_to_ramp`, checked without a solver. Each mean may be missed by the slack."""

    hours: Floats
    least_mw: Floats
    most_mw: Floats
    mw_per_h: float
    slack_mw: float

    def joins(self, span: slice, start_mw: float, end_mw: float, position_mw: Floats) -> Bools:
        """Whether each row of positions for these blocks has a path from the one power to the other."""
        low_mw, high_mw = self._ends_mw(range(span.start, span.stop), position_mw, start_mw, start_mw)
        return np.maximum(low_mw, end_mw) <= np.minimum(high_mw, end_mw) + _ROUNDING_MW

    def powers_at_mw(self, position_mw: Floats, edges: Sequence[int]) -> list[float]:
        """The power at these edges of one path through the positions, as near as it can be to the means beside them."""

        def ends_mw(blocks: range, low_mw: float, high_mw: float) -> list[float]:
            return [float(mw[0]) for mw in self._ends_mw(blocks, position_mw[None, blocks], low_mw, high_mw)]

        stops = [max(edges[0] - 1, 0), *edges, min(edges[-1] + 1, len(position_mw))]
        leads_on_mw = [[-_FAR_MW, _FAR_MW]]  # from each edge, the last first
        for first, end in reversed(list(pairwise(stops[1:]))):
            leads_on_mw.append(ends_mw(range(end - 1, first - 1, -1), *leads_on_mw[-1]))
        powers_mw, from_mw = [], [-_FAR_MW, _FAR_MW]
        for first, edge in pairwise(stops[:-1]):
            usual_mw = float(position_mw[max(edge - 1, 0) : edge + 1].mean())
            powers_mw.append(clip(clip(usual_mw, *leads_on_mw.pop()), *ends_mw(range(first, edge), *from_mw)))
            from_mw = [powers_mw[-1]] * 2
        return powers_mw

    def _ends_mw(self, blocks: range, position_mw: Floats, from_mw: float, to_mw: float) -> tuple[Floats, Floats]:
        """For each row, the range in which a path can end that starts in the given one. With no path, it is empty."""
        low_mw, high_mw, slack_mw = np.full(len(position_mw), from_mw), np.full(len(position_mw), to_mw), self.slack_mw
        fits = np.ones(len(position_mw), bool)
        for block, mean_mw in zip(blocks, position_mw.T, strict=True):
            hours, least_mw, most_mw = (
                self.hours[block],
                self.least_mw[block] - slack_mw,
                self.most_mw[block] + slack_mw,
            )
            ramp_hours = min(hours / 2, (most_mw - least_mw) / self.mw_per_h)
            shape = ramp_hours / hours, self.mw_per_h * ramp_hours
            low_mw, high_mw = np.maximum(low_mw, least_mw), np.minimum(high_mw, most_mw)
            fits &= low_mw <= high_mw + _ROUNDING_MW
            low_mw, high_mw = (
                -_highest_end_mw(slack_mw - mean_mw, -high_mw, -low_mw, -most_mw, -least_mw, *shape),
                _highest_end_mw(mean_mw + slack_mw, low_mw, high_mw, least_mw, most_mw, *shape),
            )
        return np.where(fits, low_mw, np.maximum(low_mw, high_mw + slack_mw)), high_mw


def _highest_end_mw(
    mean_mw: Floats, low_mw: Floats, high_mw: Floats, least_mw: float, most_mw: float, share: float, change_mw: float
) -> Floats:
    """Of a block whose path starts between `low_mw` and `high_mw`. Its start, end and level add up to the mean."""
    total_mw, weight = 2 * mean_mw / share, 2 * (1 - share) / share  # total = start + end + weight x level
    level_mw = np.maximum(least_mw, low_mw - change_mw)  # the lowest
    ends_mw = [
        np.minimum(most_mw, np.minimum(most_mw, high_mw + change_mw) + change_mw),
        total_mw - weight * level_mw - np.maximum(low_mw, level_mw - change_mw),
        (total_mw - low_mw + weight * change_mw) / (weight + 1),  # the level is a full ramp below the end
        total_mw / (weight + 2) + change_mw,  # and the start a full ramp below the level
    ]
    return np.asarray(np.min(ends_mw, axis=0))
