"""The receding-horizon QP that chooses the power for the next step, where no ramp limit ties one step to the next.

The market settles each period's energy, so the tracker may vary the power inside a period. Its blocks are the next
step, the rest of the running period, and the locked periods ahead. In order of priority it minimises:

1. The running period's energy error. This priority is strict, or a forecast shortfall would be spread into the running
   period and paid for although it might never come. So the least error is found first, and held as a constraint.
   Only prices can outrank it: `imbalance_allocation` then changes what is due.
2. The energy error of the periods ahead.
3. The gap between grid power and the commitment.
4. The distance from the planned SOC.

Each block's battery power keeps the sign that it is expected to have. That fixes its efficiency, so the problem is
convex with one variable for each block, and cannot charge and discharge at once. Powers are at the devices' terminals.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from controller import qp
from controller.plant.battery import clip
from controller.plant.envelope import Envelope
from controller.series import Floats

_AHEAD_WEIGHT = 2.0
_GAP_WEIGHT = 1.0
SOC_WEIGHT = 0.01
_SLACK_MWH = 1e-7  # leaves an interior-point solver some room


class Block(NamedTuple):
    hours: float
    due_mw: float  # the steady grid power that would leave no energy error
    pv_mw: float
    planned_mwh: float  # in the battery at the block's end


class Situation(NamedTuple):
    running: Sequence[Block]  # the next step, then the rest of its period if there is any
    ahead: Sequence[Block]
    envelope: Envelope
    energy_mwh: float


# The battery's part in one block: hours, the power wanted of it, its least and its most, and MWh drawn for each given.
_Duty = tuple[float, float, float, float, float]


def track(situation: Situation, solver: str, failures: list[str]) -> float:
    """The power for the next step. Raises SolverError if both solvers fail. `auto` asks none if it need not."""
    running, battery, energy_mwh = situation.running, situation.envelope.battery, situation.energy_mwh
    duties = _duties(situation, running)
    # The SOC limits are soft in this sense: from outside them, the battery may stay there or move back.
    spare_mwh = energy_mwh - battery.floor_mwh if energy_mwh > battery.floor_mwh else 0.0
    room_mwh = battery.ceiling_mwh - energy_mwh if energy_mwh < battery.ceiling_mwh else 0.0

    # Priority 1: of the energy that the running period is owed, the battery gives all that it can.
    owed_mwh = most_mwh = least_mwh = left_hours = 0.0
    for hours, wanted_mw, lower_mw, upper_mw, drain in duties:
        if upper_mw:
            most_mwh = clip(most_mwh + upper_mw * hours, 0.0, spare_mwh / drain)
        elif lower_mw:
            least_mwh = clip(least_mwh + lower_mw * hours, -room_mwh / drain, 0.0)
        owed_mwh, left_hours = owed_mwh + wanted_mw * hours, left_hours + hours
    given_mwh = clip(owed_mwh, least_mwh, most_mwh)

    if solver == "auto" and (most_mwh == least_mwh or _keeps_direction(duties)):
        battery_mw = given_mwh and _first_power_mw(duties, given_mwh, energy_mwh - running[0].planned_mwh)
    else:
        problem = _problem(situation, duties + _duties(situation, situation.ahead), given_mwh, spare_mwh, room_mwh)
        battery_mw = float(qp.solve(problem, "daqp" if solver == "auto" else solver, failures)[0])
    # What the battery is not expected to manage stays in the target, in case the sun does better than its forecast.
    power_mw = running[0].due_mw - duties[0][1] + battery_mw + (owed_mwh - given_mwh) / left_hours
    return clip(power_mw, -situation.envelope.import_mw, situation.envelope.export_mw)


def _duties(situation: Situation, blocks: Sequence[Block]) -> list[_Duty]:
    envelope, duties = situation.envelope, []
    battery, export_mw = envelope.battery, envelope.export_mw
    for hours, due_mw, pv_mw, _ in blocks:
        if pv_mw > export_mw:
            pv_mw = export_mw
        if due_mw >= pv_mw:
            most_mw = min(envelope.discharge_mw, export_mw - pv_mw)
            duties.append((hours, due_mw - pv_mw, 0.0, most_mw, 1 / battery.discharge_efficiency))
        else:
            most_mw = min(envelope.charge_mw, pv_mw + envelope.import_mw)
            duties.append((hours, due_mw - pv_mw, -most_mw, 0.0, battery.charge_efficiency))
    return duties


def _keeps_direction(duties: list[_Duty]) -> bool:
    return (duties[0][1] < 0) == (duties[-1][1] < 0)


def _first_power_mw(duties: list[_Duty], given_mwh: float, surplus_mwh: float) -> float:
    """The QP's own answer, where the battery keeps one direction until the period ends.

    The energy given then fixes the SOC at that end, so the periods ahead have no say, and one variable is left.
    """
    hours, wanted_mw, lower_mw, upper_mw, drain = duties[0]
    if len(duties) == 1:
        return given_mwh / hours
    rest_hours, rest_wanted_mw, rest_lower_mw, rest_upper_mw, _ = duties[1]
    pull_mw = _GAP_WEIGHT * (wanted_mw + given_mwh / rest_hours - rest_wanted_mw)
    stiffness = _GAP_WEIGHT * (1 + hours / rest_hours) + SOC_WEIGHT * (drain * hours) ** 2
    best_mw = (pull_mw + SOC_WEIGHT * drain * hours * surplus_mwh) / stiffness
    least_mw = (given_mwh - rest_upper_mw * rest_hours) / hours  # or the rest of the period could not make it up
    most_mw = (given_mwh - rest_lower_mw * rest_hours) / hours
    return clip(clip(best_mw, least_mw, most_mw), lower_mw, upper_mw)


def _problem(situation: Situation, duties: list[_Duty], given_mwh: float, spare_mwh: float, room_mwh: float) -> qp.Qp:
    """Priorities 2 to 4. The bounds are on each power, the energy drawn by each block's end, and the energy given."""
    hours, wanted_mw, lower_mw, upper_mw, drains = zip(*duties, strict=True)
    surplus_mwh = [situation.energy_mwh - block.planned_mwh for block in (*situation.running, *situation.ahead)]
    matrices, weights = _matrices(hours, drains, len(situation.running))
    lower = np.array([*lower_mw, *[-room_mwh - _SLACK_MWH] * len(hours), given_mwh - _SLACK_MWH])
    upper = np.array([*upper_mw, *[spare_mwh + _SLACK_MWH] * len(hours), given_mwh + _SLACK_MWH])
    return qp.Qp(matrices, weights * [*wanted_mw, *surplus_mwh], lower, upper)


@lru_cache(maxsize=1024)
def _matrices(hours: tuple[float, ...], drains: tuple[float, ...], running: int) -> tuple[qp.Matrices, Floats]:
    """The design has a row for each block's power, then for each block's SOC. Its weights scale the target too."""
    lengths, is_running = np.array(hours), np.arange(len(hours)) < running
    drawn_mwh = np.tril(np.tile(lengths * drains, (len(hours), 1)))
    power_weights = np.where(is_running, _GAP_WEIGHT, _AHEAD_WEIGHT)
    weights = np.sqrt(np.concatenate([power_weights * lengths, SOC_WEIGHT * lengths]))
    design = weights[:, None] * np.vstack([np.eye(len(hours)), drawn_mwh])
    return qp.Matrices(design, np.vstack([drawn_mwh, lengths * is_running])), weights
