"""The site file's section for battery ageing."""

from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from controller.schema import Section
from controller.series import Floats


class AgeingSettings(Section):
    """See [Battery ageing](ageing.md)."""

    woehler_curve: tuple[tuple[float, float], ...] = Field(((10, 160_000), (100, 5_000)), min_length=2)
    """Pairs of depth of discharge, in % of the capacity, and cycles to the end of life."""
    calendar_life_years: float = Field(20.0, gt=0)
    """The life, unless cycling ends it sooner."""
    wear_segments: int = Field(1, ge=1, le=10)
    """Above 1, `revenue` prices wear in this many steps of depth."""

    @model_validator(mode="after")
    def _curve_falls(self) -> Self:
        if not all(0 < depth_pct <= 100 and cycles >= 1 for depth_pct, cycles in self.woehler_curve):
            raise ValueError("woehler_curve needs pairs of a depth above 0 and up to 100 %, and at least 1 cycle")
        if any(low[0] >= high[0] or low[1] <= high[1] for low, high in pairwise(self.woehler_curve)):
            raise ValueError("woehler_curve must list rising depths, with fewer cycles at each")
        return self


def cycle_damage(depth_pct: ArrayLike, settings: AgeingSettings) -> Floats:
    """The share of its life that one full cycle takes. Beyond the curve's ends, its first and last slopes go on."""
    depths, cycles = np.log(np.array(settings.woehler_curve, np.float64)).T
    depth = np.log(np.maximum(depth_pct, 1e-300))
    piece = np.clip(depths.searchsorted(depth) - 1, 0, len(depths) - 2)
    slope = (np.diff(cycles) / np.diff(depths))[piece]
    return np.where(np.greater(depth_pct, 0), np.exp(-cycles[piece] - slope * (depth - depths[piece])), 0.0)
