"""The two linear programmes of Carriere et al. (2018): the battery's bid, and the MPC.

Wear is the rainflow cost of the planned path (C_BESS in equations 2, 5 and 8), by the layers of depth that `revenue`
uses. That is exact for closed cycles, with the cost of depth joined by straight lines. A cycle that the plan leaves
open is paid for as it discharges, and each plan counts depth from its own start. Energies are in MWh for each step.
"""

from typing import NamedTuple

import numpy as np

from controller.plant.battery import Battery
from controller.series import Floats, Ints
from controller.strategy.dispatch import Store, depth_layers
from controller.strategy.lp import Lp

_LEAST_WEAR_EUR_MWH = 1e-3  # where prices are zero, cycling would be free, and any amount of it optimal
_RESERVE_WEIGHT = 10.0  # times the largest price


class Room(NamedTuple):
    """What the battery may do. The arrays have a row for each scenario, and a column for each step."""

    battery: Battery
    start_mwh: float
    charge_mwh: Floats  # the most; equation 6
    discharge_mwh: Floats

    def is_stuck(self, steps: int) -> bool:
        """Whether it can only rest in the first steps, whatever the prices."""
        can_charge = self.start_mwh < self.battery.ceiling_mwh - 1e-6 and self.charge_mwh[:, :steps].any()
        can_discharge = self.start_mwh > self.battery.floor_mwh + 1e-6 and self.discharge_mwh[:, :steps].any()
        return not (can_charge or can_discharge)


class Terms(NamedTuple):
    """What each step's imbalance is worth. Surplus must not pay more than shortfall costs."""

    surplus_eur_mwh: Floats
    shortfall_eur_mwh: Floats
    wear_eur_mwh: Floats  # for each layer of depth, the shallowest first


class Gaps(NamedTuple):
    """What was sold, less the PV."""

    now_mwh: Floats  # equally likely values for the first step
    later_mwh: Floats  # equally likely courses over the other steps, a row for each


def best_schedule_mwh(room: Room, price_eur_mwh: Floats, wear_eur_mwh: Floats, needed: int) -> Floats:
    """Equations 5 to 7: the output that earns most. Only the first `needed` steps will be used. Raises SolverError."""
    # At a negative price it would pay to burn energy by charging and discharging at once, which no battery can do.
    room = room._replace(discharge_mwh=np.where(price_eur_mwh < 0, 0.0, room.discharge_mwh))
    if room.is_stuck(needed):
        return np.zeros(len(price_eur_mwh))
    charge, discharge, _ = _storage(lp := Lp(), room, price_eur_mwh, wear_eur_mwh)
    best, _ = lp.maximise()
    return np.asarray(best[discharge[0]] - best[charge[0]])


def best_control_mwh(room: Room, gaps: Gaps, terms: Terms, reserve_mwh: Floats | None = None) -> Floats:
    """Equation 8 over the horizon: the output that earns most, as a mean over the scenarios. Raises SolverError.

    The first step's output is one for all. After it each scenario runs its own battery, as later plans will: with one
    output throughout, as printed, the errors' course in time could not bear on the expected revenue.

    `reserve_mwh` is to be above the floor when each step begins (equation 20). It is soft, as it may be out of reach.
    """
    surplus, shortfall, wear_eur_mwh = terms
    scenarios, spread = len(gaps.later_mwh), shortfall - surplus
    # Where a surplus is a cost, burning would pay again. There the battery only moves the way that gains at the margin.
    usual_gap_mwh = np.column_stack([np.full(scenarios, np.median(gaps.now_mwh)), gaps.later_mwh])
    burning, gains = surplus < 0, (usual_gap_mwh > 0) & (shortfall > 0)
    room = room._replace(
        charge_mwh=np.where(burning & gains, 0.0, room.charge_mwh),
        discharge_mwh=np.where(burning & ~gains, 0.0, room.discharge_mwh),
    )
    if room.is_stuck(1):
        return np.zeros(len(surplus))

    # Equation 8 less what is settled, summed over the scenarios: output earns the surplus price, and a miss the rest.
    charge, discharge, levels = _storage(lp := Lp(), room, surplus, wear_eur_mwh)
    zero = lp.variables((scenarios - 1,), 0, 0)
    lp.equate(0, (1, zero), (1, discharge[1:, 0]), (-1, charge[1:, 0]), (-1, discharge[0, :1]), (1, charge[0, :1]))
    missing_now = lp.variables(gaps.now_mwh.shape, 0, np.inf, -spread[0] * scenarios / len(gaps.now_mwh))
    lp.at_least(gaps.now_mwh, (1, missing_now), (1, discharge[0, :1]), (-1, charge[0, :1]))
    missing_later = lp.variables(gaps.later_mwh.shape, 0, np.inf, -spread[1:])
    lp.at_least(gaps.later_mwh, (1, missing_later), (1, discharge[:, 1:]), (-1, charge[:, 1:]))
    if reserve_mwh is not None:
        fine = _RESERVE_WEIGHT * (np.abs([surplus, shortfall]).max() + wear_eur_mwh.max() + 1)
        lacking = lp.variables(gaps.later_mwh.shape, 0, np.inf, -fine)
        below_floor_mwh = max(room.battery.floor_mwh - room.start_mwh, 0)  # the layers then begin down there
        lp.at_least(reserve_mwh[1:] + below_floor_mwh, (1, lacking), *((1, level[:, :-1]) for level in levels))
    best, _ = lp.maximise()
    return np.asarray((best[discharge] - best[charge]).mean(axis=0))


def _storage(lp: Lp, room: Room, price_eur_mwh: Floats, wear_eur_mwh: Floats) -> tuple[Ints, Ints, list[Ints]]:
    """Charging, discharging and the energy in each layer, within equations 6 and 7."""
    shape = room.charge_mwh.shape
    wear_eur_mwh = np.maximum(wear_eur_mwh, _LEAST_WEAR_EUR_MWH)
    charge = lp.variables(shape, 0, room.charge_mwh, -price_eur_mwh)
    discharge = lp.variables(shape, 0, room.discharge_mwh, price_eur_mwh - wear_eur_mwh[0])
    store = Store(room.battery, room.start_mwh, depth_eur_mwh=tuple(wear_eur_mwh.tolist()))
    return charge, discharge, depth_layers(lp, np.ones(shape[1]), store, charge, discharge)
