"""The tracker's QP under a ramp limit: a path of power that moves ahead of a boundary, and makes up for it.

The variables are the power at some knots, which lie closest around the periods' boundaries. Between two knots it may
change no faster than the limit. In order of weight the QP minimises:

1. Energy drawn from under the battery's floor. So the power comes down in time, and does not drop when that is reached.
2. Each period's energy error, weighted by its price where there is one. A period is asked only for what the battery
   will have left for it, so a shortfall that is only forecast is not spread into the periods before it.
3. The gap between the power and the commitment.
4. The distance from the planned SOC.

Powers are at the devices' terminals.
"""

from collections.abc import Sequence
from functools import lru_cache
from math import ceil
from typing import NamedTuple

import numpy as np

from controller import qp
from controller.control.tracker import SOC_WEIGHT, Block, Situation
from controller.series import Floats, Ints
from controller.times import HOUR_S

_OVERDRAWN_WEIGHT = 1e6
_ERROR_WEIGHT = 1e3
_KNOTS_IN_A_RAMP = 3
_MOST_PERIODS_AHEAD = 12
_FINE_PERIODS = 2  # those further ahead have a knot in the middle and one at the end
_LATER_PACE = 0.85  # of the limit. The next step may use it all, which leaves something in hand for surprises


class Ramp(NamedTuple):
    from_mw: float
    mw_per_h: float
    first_change_mw: float  # the most in the next step
    lead_s: float  # a plant that jumps to each step's power is this far ahead of one that glides there


class _Grid(NamedTuple):
    """The stretches between knots. Each variable is the power at the end of one."""

    hours: Floats
    period: Ints
    mean: Floats  # each stretch's mean power, from the power now and at each knot
    energy: Floats  # each period's energy, from the same


def periods_ahead(ramp_s: float, period_s: int) -> int:
    """How many the QP must see, if the power needs `ramp_s` from its least to its most."""
    return min(ceil(ramp_s / period_s) + 1, _MOST_PERIODS_AHEAD)


def track_ramp(
    situation: Situation, ramp: Ramp, weights: Sequence[float], solver: str, failures: list[str]
) -> tuple[float, float]:
    """The power for the next step, and the steady power that it would be with no limit. Raises SolverError.

    Each block ahead is one period, and each period has a weight.
    """
    envelope, running, ahead = situation.envelope, situation.running, situation.ahead
    battery, export_mw, discharge_mw = envelope.battery, envelope.export_mw, envelope.discharge_mw
    least_mw = -min(envelope.import_mw, envelope.charge_mw)
    left_hours = sum(block.hours for block in running)
    now = running[-1]._replace(hours=left_hours, pv_mw=sum(each.hours * each.pv_mw for each in running) / left_hours)
    periods, from_mw = [now, *ahead], min(ramp.from_mw, export_mw)  # an export limit overrides the ramp

    lengths_s = tuple(max(round(period.hours * HOUR_S), 1) for period in periods)
    ramp_s = ceil(max(export_mw - least_mw, 0.0) / ramp.mw_per_h * 60) * 60
    layout = max(round(running[0].hours * HOUR_S), 1), lengths_s, ramp_s, ramp.lead_s
    grid = _grid(*layout)
    due_mw = np.array(_deliverable_mw(situation, periods))
    pv_mw = np.array([period.pv_mw for period in periods])[grid.period]
    pv_mw[grid.period == 0] = running[-1].pv_mw
    pv_mw[0] = running[0].pv_mw
    drains = [1 / battery.discharge_efficiency if each.due_mw >= each.pv_mw else 1.0 for each in periods]
    matrices, scale, drawn = _matrices(layout, tuple(drains), tuple(weights))

    # The battery has no ceiling here, as PV can be curtailed. `due_mw` does not count on what it cannot store.
    unmoved_mwh = drawn @ (grid.mean[:, 0] * from_mw - pv_mw)  # drawn by each knot, if all of them were at 0 MW
    ends = np.flatnonzero(np.diff(grid.period, append=-1))
    planned_mwh = np.array([period.planned_mwh for period in periods])
    target = [
        due_mw * [period.hours for period in periods] - grid.energy[:, 0] * from_mw,
        due_mw[grid.period],
        situation.energy_mwh - planned_mwh - unmoved_mwh[ends],
        [0.0],
    ]
    change_mw = _LATER_PACE * ramp.mw_per_h * grid.hours
    change_mw[0] = ramp.first_change_mw
    # The bounds give way to the ramp, so that there is always a path.
    lower_mw = np.minimum(least_mw, from_mw + 0.99 * change_mw.cumsum())
    upper_mw = np.maximum(np.minimum(export_mw, pv_mw + discharge_mw), from_mw - 0.99 * change_mw.cumsum())
    upper_mw = np.maximum(upper_mw, lower_mw)
    first_mw = np.zeros(len(change_mw))
    first_mw[0] = from_mw
    spare_mwh = max(situation.energy_mwh - battery.floor_mwh, 0.0) - unmoved_mwh
    plenty_mwh = 2 * (abs(from_mw) + export_mw - least_mw + 1) * grid.hours.sum() + np.abs(spare_mwh).max()
    lower = np.concatenate([lower_mw, [0.0], first_mw - change_mw, np.full(len(spare_mwh), -3 * plenty_mwh)])
    upper = np.concatenate([upper_mw, [plenty_mwh], first_mw + change_mw, spare_mwh])
    problem = qp.Qp(matrices, scale * np.concatenate(target), lower, upper)
    return float(qp.solve(problem, "daqp" if solver == "auto" else solver, failures)[0]), float(due_mw[0])


def _deliverable_mw(situation: Situation, periods: Sequence[Block]) -> list[float]:
    """What is due in each period, as far as the sun and the battery can give it when the earlier ones come first."""
    envelope, energy_mwh, powers_mw = situation.envelope, situation.energy_mwh, []
    for hours, due_mw, pv_mw, _ in periods:
        low_mw, high_mw = envelope.battery_range_mw(energy_mwh, hours)
        power_mw = min(max(due_mw, low_mw, -envelope.import_mw), pv_mw + high_mw, envelope.export_mw)
        energy_mwh -= envelope.battery.drawn_mwh(max(power_mw - pv_mw, low_mw), hours)
        powers_mw.append(power_mw)
    return powers_mw


@lru_cache(maxsize=128)
def _grid(step_s: int, lengths_s: tuple[int, ...], ramp_s: int, lead_s: float) -> _Grid:
    period_s, knots_s, period, end_s = lengths_s[-1], [0.0, float(step_s)], [0], 0
    reach_s = min(ramp_s, period_s / 2)
    near_s = [reach_s * (count + 1) / _KNOTS_IN_A_RAMP for count in range(_KNOTS_IN_A_RAMP)]
    for row, length_s in enumerate(lengths_s):
        end_s += length_s
        before_end_s = {*near_s, *(period_s - each for each in near_s)} if row <= _FINE_PERIODS else {period_s / 2}
        for knot_s in sorted(end_s - each for each in before_end_s):
            if knots_s[-1] + 1.5 * lead_s < knot_s < end_s - 1.5 * lead_s:
                knots_s.append(knot_s)
                period.append(row)
        if end_s > knots_s[-1]:
            knots_s.append(end_s)
            period.append(row)

    seconds = np.diff(knots_s)
    of_end = np.minimum(0.5 + lead_s / seconds, 1.0)
    mean = np.eye(len(seconds), len(knots_s)) * (1 - of_end)[:, None]
    mean += np.eye(len(seconds), len(knots_s), 1) * of_end[:, None]
    in_period = np.equal.outer(np.arange(len(lengths_s)), period)
    return _Grid(seconds / HOUR_S, np.array(period), mean, (in_period * seconds / HOUR_S) @ mean)


@lru_cache(maxsize=256)
def _matrices(
    layout: tuple[int, tuple[int, ...], int, float], drains: tuple[float, ...], weights: tuple[float, ...]
) -> tuple[qp.Matrices, Floats, Floats]:
    """With the design's scale, and the energy drawn by each knot for 1 MW from the battery in each stretch.

    The design's rows are each period's energy, each knot's power, each period's SOC, and the overdrawn energy, which
    is the last variable. The constraints' rows are each change of power, then the energy drawn by each knot.
    """
    grid = _grid(*layout)
    count, ends = len(grid.hours), np.flatnonzero(np.diff(grid.period, append=-1))
    drawn = np.tril(np.tile(grid.hours * np.array(drains)[grid.period], (count, 1)))
    by_knots = drawn @ grid.mean[:, 1:]
    period_hours = np.bincount(grid.period, grid.hours)
    all_weights = [_ERROR_WEIGHT * np.array(weights), grid.hours, SOC_WEIGHT * period_hours, [_OVERDRAWN_WEIGHT]]
    scale = np.sqrt(np.concatenate(all_weights))
    design = np.zeros((len(scale), count + 1))
    design[:-1, :-1], design[-1, -1] = np.vstack([grid.energy[:, 1:], np.eye(count), by_knots[ends]]), 1.0
    changes = np.eye(count, count + 1) - np.eye(count, count + 1, -1)
    rows = np.vstack([changes, np.column_stack([by_knots, -np.ones(count)])])
    return qp.Matrices(scale[:, None] * design, rows), scale, drawn
