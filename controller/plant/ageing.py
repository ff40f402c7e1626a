"""Battery ageing: rainflow counting (ASTM E1049) on a Wöhler curve (Martinez-Rico 2020, equations 11 to 13)."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
import rainflow
from numpy.typing import ArrayLike

from controller.config.ageing import AgeingSettings, cycle_damage
from controller.config.plant import BatterySettings
from controller.plant.battery import Battery
from controller.series import Columns, Floats
from controller.times import DAY_S, HOUR_S

YEAR_S = 365.25 * DAY_S
_VERSION = 1
_JUMP_PCT = 2.0  # a SOC may be shown in steps this coarse


@dataclass(frozen=True)
class CycleCount:
    """A rainflow count that can be continued: counting a series in pieces gives the same as counting it whole."""

    elapsed_s: float = 0.0
    closed_cycles: float = 0.0  # as equivalent full cycles
    closed_damage: float = 0.0
    open_pct: tuple[float, ...] = ()  # the turning points of the cycles that have not closed yet
    jumped_pct: float = 0.0  # how far the shown SOC has jumped in all
    flowed_pct: float = 0.0  # what has flowed in since a SOC was last shown

    def after_steps(self, steps: Columns, battery: BatterySettings) -> "CycleCount":
        """A SOC that moves with no energy to explain it was recalibrated, so there the energy counts instead."""
        shown_pct, hours = steps["soc_pct"], steps["duration_s"] / HOUR_S
        drawn_mwh = Battery.of(battery).all_drawn_mwh(np.nan_to_num(steps["battery_mw"]), hours)
        flowed_pct = np.append(self.flowed_pct, -100 * drawn_mwh / (battery.capacity_mwh or np.inf)).cumsum()
        known = np.isfinite(shown_pct)
        due_pct = np.diff(flowed_pct[1:][known], prepend=0.0)
        last_pct = self.open_pct[-1] + self.jumped_pct if self.open_pct else np.nan
        excess_pct = np.diff(shown_pct[known], prepend=last_pct) - due_pct
        jumps_pct = np.where(np.abs(excess_pct) > _JUMP_PCT + np.abs(due_pct), excess_pct, 0.0)
        jumped_pct = np.append(self.jumped_pct, jumps_pct).cumsum()
        count = self.after(shown_pct[known] - jumped_pct[1:], steps["duration_s"].sum(), battery.ageing)
        return replace(count, jumped_pct=float(jumped_pct[-1]), flowed_pct=float(flowed_pct[-1] - due_pct.sum()))

    def after(self, soc_pct: ArrayLike, duration_s: float, settings: AgeingSettings) -> "CycleCount":
        """The count after these further SOC values, which took `duration_s` in all. NaN and None are skipped."""
        points_pct = _turning_points(np.append(self.open_pct, np.asarray(soc_pct, np.float64)))
        cycles = np.array(list(rainflow.extract_cycles(points_pct.tolist())), np.float64).reshape(-1, 5)
        depth_pct, _, count, start, _ = cycles.T
        still_open = _open_rows(depth_pct, count)
        open_pct = np.append(points_pct[start[still_open].astype(np.int64)], points_pct[-1:])
        count[still_open] = 0.0
        return CycleCount(
            self.elapsed_s + float(duration_s),
            self.closed_cycles + float(count @ depth_pct) / 100,
            self.closed_damage + float(count @ cycle_damage(depth_pct, settings)),
            tuple(open_pct.tolist()),
        )

    def cycling_damage(self, settings: AgeingSettings) -> float:
        """The share of life lost to cycling (equation 11). Open cycles count as halves."""
        return self.closed_damage + float(cycle_damage(np.abs(np.diff(self.open_pct)), settings).sum()) / 2

    def figures(self, settings: AgeingSettings) -> dict[str, float]:
        """Life ends with its cycles or with its calendar life, whichever is used up first."""
        years = self.elapsed_s / YEAR_S
        used = max(self.cycling_damage(settings), years / settings.calendar_life_years)
        return {
            "equivalent_cycles": self.closed_cycles + float(np.abs(np.diff(self.open_pct)).sum()) / 200,
            "life_used_pct": 100 * used,
            "expected_lifetime_years": years / used if years else settings.calendar_life_years,
        }

    def to_json(self) -> dict[str, Any]:
        return {"version": _VERSION, **asdict(self), "open_pct": list(self.open_pct)}

    @classmethod
    def from_json(cls, state: dict[str, Any]) -> Self:
        """Raises ValueError for what `to_json` did not write."""
        try:
            if state["version"] != _VERSION:
                raise ValueError(f"the cycle count has version {state['version']}, and this release reads {_VERSION}")
            totals = float(state["elapsed_s"]), float(state["closed_cycles"]), float(state["closed_damage"])
            shown = float(state.get("jumped_pct", 0)), float(state.get("flowed_pct", 0))
            return cls(*totals, tuple(map(float, state["open_pct"])), *shown)
        except (KeyError, TypeError) as error:
            raise ValueError(f"the cycle count is damaged: {error!r}") from None


def ageing_figures(soc_pct: ArrayLike, duration_s: float, settings: AgeingSettings) -> dict[str, float]:
    """`equivalent_cycles`, `life_used_pct` and `expected_lifetime_years` of a SOC series that spans `duration_s`."""
    return CycleCount().after(soc_pct, duration_s, settings).figures(settings)


def wear_by_depth_eur_mwh(battery: BatterySettings, segments: int | None = None) -> Floats:
    """The cost of a MWh discharged from each of some equal slices of the usable energy, shallowest first.

    The costs never fall, so a planner that keeps an energy for each slice stays convex and uses the cheap ones first.
    Their mean is `wear_eur_mwh`: a cycle over the whole usable range costs the same with any number of slices.
    """
    usable_pct = battery.soc_max_pct - battery.soc_min_pct
    steps = damage_steps(usable_pct, segments or battery.ageing.wear_segments, battery.ageing)
    return battery.wear_eur_mwh * steps / float(steps.mean())


def damage_steps(usable_pct: float, segments: int, settings: AgeingSettings) -> Floats:
    """What each further slice of depth adds to a cycle's damage, along the curve's convex envelope."""
    steps = np.diff(cycle_damage(np.linspace(0, usable_pct, segments + 1), settings))
    for first in range(segments):
        slopes = steps[first:].cumsum() / np.arange(1, segments - first + 1)
        steps[first : first + slopes.argmin() + 1] = slopes.min()
    return steps


def _turning_points(soc_pct: Floats) -> Floats:
    """The ends, peaks and valleys. Leaving the rest out here spares the counting loop most of a year's points."""
    soc_pct = soc_pct[np.isfinite(soc_pct)]
    moved_pct: Floats = soc_pct[np.diff(soc_pct, prepend=np.nan) != 0]
    if len(moved_pct) < 2:
        return moved_pct
    return np.asarray(moved_pct[np.diff(np.sign(np.diff(moved_pct)), prepend=0, append=0) != 0])


def _open_rows(depth_pct: Floats, count: Floats) -> list[int]:
    """The half cycles that later points may still change: those at the end, from the deepest on."""
    halves: list[int] = np.flatnonzero(count < 1).tolist()
    return halves[len(halves) - 1 - int(depth_pct[halves][::-1].argmax()) :] if halves else []
