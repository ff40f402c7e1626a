"""The firming planner of Cardo-Miota et al. (2019), equations 4 to 9.

One constant power for each open period keeps the SOC close to its reference along the forecast. As in the paper, the
QP leaves out the losses; they count in the SOC from which it starts. Unlike the paper's, the SOC limits are soft and
the SOC is sampled every quarter-hour, which is the forecast's resolution. Sun that must be curtailed is left out.
"""

from functools import lru_cache

import numpy as np

from controller import qp
from controller.config import Site
from controller.market.calendar import Calendar
from controller.plant.battery import clip
from controller.series import Floats
from controller.strategy import Plan
from controller.strategy.problem import Problem
from controller.times import HOUR_S

_LOOKAHEAD_S = 2 * HOUR_S  # so that the last traded period is not planned as if the day ended with it
_LIMIT_WEIGHT = 10.0


class CardoMiota:
    needs_prices = False
    replan_s = None

    def __init__(self, site: Site) -> None:
        pass

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return end_s + _LOOKAHEAD_S

    def plan(self, problem: Problem) -> Plan:
        position_mw = problem.due_mw.copy()
        if problem.request.gate:
            position_mw[problem.locked :] = firm_positions_mw(problem)
        return Plan(position_mw, problem.follow(position_mw))


def firm_positions_mw(problem: Problem) -> Floats:
    """The best positions for the periods from `problem.locked` on."""
    battery, first, slot = problem.battery, problem.locked, problem.first_slot(problem.locked)
    hours, pv_mw = problem.slot_hours[slot:], problem.pv_mw[first:]
    upper_mw = np.minimum(problem.limit_mw[first:], pv_mw + battery.power_mw)  # 7
    lower_mw = np.clip(pv_mw - battery.power_mw, -problem.bounds.import_mw[first:], upper_mw)
    if not battery.power_mw:
        return upper_mw

    matrices = _drain(tuple(hours.tolist()), tuple((problem.slot_period[slot:] - first).tolist()))
    unsold_mwh = problem.unlocked_energy_mwh + (hours * _usable_pv_mw(problem, slot)).cumsum()  # 6 and 8, at no sales
    firming = qp.Qp(matrices, unsold_mwh - battery.reference_mwh, lower_mw, upper_mw)  # 4
    position_mw = qp.solve(firming, problem.solver, problem.failures)

    # Equation 9: wherever the path leaves the limits, solve again with a strong pull towards the nearest one.
    energy_mwh = unsold_mwh - matrices.design @ position_mw
    allowed_mwh = np.clip(energy_mwh, battery.floor_mwh, battery.ceiling_mwh)
    outside = np.abs(energy_mwh - allowed_mwh) > 1e-6
    if not outside.any():
        return position_mw
    design = np.vstack([matrices.design, _LIMIT_WEIGHT * matrices.design[outside]])
    target = np.concatenate([firming.target, _LIMIT_WEIGHT * (unsold_mwh - allowed_mwh)[outside]])
    limited = qp.Qp(qp.Matrices(design, matrices.rows), target, lower_mw, upper_mw)
    return qp.solve(limited, problem.solver, problem.failures)


def _usable_pv_mw(problem: Problem, first_slot: int) -> Floats:
    """The forecast, less what the connection cannot take and even the emptiest battery cannot store."""
    pv_mw, periods = problem.pv.mean_mw[first_slot:].copy(), problem.slot_period[first_slot:]
    if (pv_mw > problem.limit_mw[periods]).any():
        energy_mwh, slot_hours = problem.unlocked_energy_mwh, problem.slot_hours[first_slot:].tolist()
        for slot, (period, hours) in enumerate(zip(periods.tolist(), slot_hours, strict=True)):
            envelope = problem.envelope.periods[period]
            battery_mw = clip(envelope.export_mw - pv_mw[slot], *envelope.battery_range_mw(energy_mwh, hours))
            pv_mw[slot] = min(pv_mw[slot], envelope.export_mw - battery_mw)
            energy_mwh -= battery_mw * hours
    return pv_mw


@lru_cache(maxsize=64)
def _drain(hours: tuple[float, ...], periods: tuple[int, ...]) -> qp.Matrices:
    """Equation 5: the energy that 1 MW sold in each period has taken by the end of each slot."""
    sold_mwh = np.zeros((len(hours), periods[-1] + 1))
    sold_mwh[np.arange(len(hours)), periods] = hours
    return qp.Matrices(sold_mwh.cumsum(axis=0), np.zeros((0, sold_mwh.shape[1])))
