"""The receding-horizon QP that chooses the grid power for the next step.

The market settles each period's energy, so the tracker may vary the power inside a period. Its blocks are the next
step, the rest of the running period, and the locked periods ahead. In order of priority it minimises:

1. The running period's energy error. This priority is strict, or a forecast shortfall would be spread into the running
   period and paid for although it might never come. So the least error is found first, and held as a constraint.
2. The energy error of the periods ahead.
3. The gap between grid power and the commitment.
4. The distance from the planned SOC.

Each block's battery power keeps the sign that it is expected to have. That fixes its efficiency, so the problem is
convex with one variable for each block, and cannot charge and discharge at once.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller import qp
from controller.plant.battery import Battery, clip
from controller.series import Floats

_AHEAD_WEIGHT = 2.0
_GAP_WEIGHT = 1.0
_SOC_WEIGHT = 0.01
_SLACK_MWH = 1e-7  # leaves an interior-point solver some room


class Block(NamedTuple):
    hours: float
    due_mw: float  # the steady grid power that would leave no energy error
    pv_mw: float
    planned_mwh: float  # in the battery at the block's end


class Situation(NamedTuple):
    running: Sequence[Block]  # the next step, then the rest of its period if there is any
    ahead: Sequence[Block]
    battery: Battery
    energy_mwh: float
    charge_limit_mw: float
    discharge_limit_mw: float
    import_limit_mw: float
    export_limit_mw: float


def track(situation: Situation, solver: str, failures: list[str]) -> float:
    """The grid power for the next step. Raises SolverError if both solvers fail."""
    running, battery, energy_mwh = situation.running, situation.battery, situation.energy_mwh
    import_mw, export_mw = situation.import_limit_mw, situation.export_limit_mw
    charge_mw = min(situation.charge_limit_mw, battery.power_mw)
    discharge_mw = min(situation.discharge_limit_mw, battery.power_mw)
    # The SOC limits are soft in this sense: from outside them, the battery may stay there or move back.
    spare_mwh, room_mwh = max(energy_mwh - battery.floor_mwh, 0.0), max(battery.ceiling_mwh - energy_mwh, 0.0)
    drain_out, drain_in = 1 / battery.discharge_efficiency, battery.charge_efficiency

    hours, drains, wanted_mw, surplus_mwh, lower_mw, upper_mw = [], [], [], [], [], []
    for block_hours, due_mw, pv_mw, planned_mwh in (*running, *situation.ahead):
        if pv_mw > export_mw:
            pv_mw = export_mw
        hours.append(block_hours)
        wanted_mw.append(due_mw - pv_mw)
        surplus_mwh.append(energy_mwh - planned_mwh)
        if due_mw >= pv_mw:
            drains.append(drain_out)
            lower_mw.append(0.0)
            upper_mw.append(min(discharge_mw, export_mw - pv_mw))
        else:
            drains.append(drain_in)
            lower_mw.append(-min(charge_mw, pv_mw + import_mw))
            upper_mw.append(0.0)

    # Priority 1: of the energy that the running period is owed, the battery gives all that it can.
    owed_mwh = most_mwh = least_mwh = left_hours = 0.0
    spare_left_mwh, room_left_mwh = spare_mwh, room_mwh
    for row in range(len(running)):
        out_mwh = min(upper_mw[row] * hours[row], spare_left_mwh / drains[row])
        in_mwh = min(-lower_mw[row] * hours[row], room_left_mwh / drains[row])
        spare_left_mwh -= out_mwh * drains[row]
        room_left_mwh -= in_mwh * drains[row]
        most_mwh, least_mwh = most_mwh + out_mwh, least_mwh - in_mwh
        owed_mwh, left_hours = owed_mwh + wanted_mw[row] * hours[row], left_hours + hours[row]
    given_mwh = clip(owed_mwh, least_mwh, most_mwh)

    # Priorities 2 to 4. The bounds are on each power, on the energy drawn by each block's end, and on the energy given.
    matrices, weights = _matrices(tuple(hours), tuple(drains), len(running))
    lower = np.array(lower_mw + [-room_mwh - _SLACK_MWH] * len(hours) + [given_mwh - _SLACK_MWH])
    upper = np.array(upper_mw + [spare_mwh + _SLACK_MWH] * len(hours) + [given_mwh + _SLACK_MWH])
    battery_mw = qp.solve(qp.Qp(matrices, weights * (wanted_mw + surplus_mwh), lower, upper), solver, failures)
    # What the battery is not expected to manage stays in the target, in case the sun does better than its forecast.
    grid_mw = running[0].due_mw - wanted_mw[0] + float(battery_mw[0]) + (owed_mwh - given_mwh) / left_hours
    return clip(grid_mw, -import_mw, export_mw)


@lru_cache(maxsize=1024)
def _matrices(hours: tuple[float, ...], drains: tuple[float, ...], running: int) -> tuple[qp.Matrices, Floats]:
    """The design has a row for each block's power, then for each block's SOC. Its weights scale the target too."""
    lengths, is_running = np.array(hours), np.arange(len(hours)) < running
    drawn_mwh = np.tril(np.tile(lengths * drains, (len(hours), 1)))
    power_weights = np.where(is_running, _GAP_WEIGHT, _AHEAD_WEIGHT)
    weights = np.sqrt(np.concatenate([power_weights * lengths, _SOC_WEIGHT * lengths]))
    design = weights[:, None] * np.vstack([np.eye(len(hours)), drawn_mwh])
    return qp.Matrices(design, np.vstack([drawn_mwh, lengths * is_running])), weights
