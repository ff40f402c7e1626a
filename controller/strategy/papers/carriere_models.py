"""The two linear programmes of Carriere et al. (2018): the battery's bid, and the MPC.

The paper prices wear by rainflow counting, which is not convex. Here it is `battery.wear_eur_mwh` for each MWh
discharged. Energies are in MWh for each step, as in the paper.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from controller.plant.battery import Battery
from controller.qp import CONIC_SOLVER, SolverError
from controller.series import Floats

_SOLVERS = (CONIC_SOLVER, "HIGHS")  # the first is the faster, but now and then runs out of iterations
_LEAST_WEAR_EUR_MWH = 1e-3  # where prices are zero, cycling would be free, and any amount of it optimal
_RESERVE_WEIGHT = 10.0  # times the largest price


class Room(NamedTuple):
    """What the battery may do in each step."""

    battery: Battery
    start_mwh: float
    charge_mwh: Floats  # the most; equation 6
    discharge_mwh: Floats

    def is_stuck(self, steps: int) -> bool:
        """Whether it can only rest in the first steps, whatever the prices."""
        can_charge = self.start_mwh < self.battery.ceiling_mwh - 1e-6 and self.charge_mwh[:steps].any()
        can_discharge = self.start_mwh > self.battery.floor_mwh + 1e-6 and self.discharge_mwh[:steps].any()
        return not (can_charge or can_discharge)


class Terms(NamedTuple):
    """What each step's imbalance is worth. Surplus must not pay more than shortfall costs."""

    surplus_eur_mwh: Floats
    shortfall_eur_mwh: Floats
    wear_eur_mwh: float


def best_schedule_mwh(room: Room, price_eur_mwh: Floats, wear_eur_mwh: float, needed: int) -> Floats:
    """Equations 5 to 7: the battery's output that earns most. Only the first `needed` steps will be used."""
    # At a negative price it would pay to burn energy by charging and discharging at once, which no battery can do.
    room = room._replace(discharge_mwh=np.where(price_eur_mwh < 0, 0.0, room.discharge_mwh))
    if room.is_stuck(needed):
        return np.zeros(len(price_eur_mwh))
    return _solve(_schedule_model, room, wear_eur_mwh, price=price_eur_mwh)


def best_control_mwh(room: Room, gap_mwh: Floats, terms: Terms, reserve_mwh: Floats | None = None) -> Floats:
    """Equation 8 over the horizon: the battery's output that earns most. Only the first step will be used.

    `gap_mwh` is what was sold less the PV, with a row for each of some equally likely scenarios. `reserve_mwh` is to be
    in the battery when each step begins (equation 20). That limit is soft, because it may already be out of reach.
    """
    surplus, shortfall, wear_eur_mwh = terms
    # Where a surplus is a cost, burning would pay again. There the battery only moves the way that gains at the margin.
    burning, gains = surplus < 0, (np.median(gap_mwh, axis=0) > 0) & (shortfall > 0)
    room = room._replace(
        charge_mwh=np.where(burning & gains, 0.0, room.charge_mwh),
        discharge_mwh=np.where(burning & ~gains, 0.0, room.discharge_mwh),
    )
    if room.is_stuck(1):
        return np.zeros(len(surplus))
    given = {"gap": gap_mwh, "surplus": surplus, "spread": shortfall - surplus}
    if reserve_mwh is not None:
        fine = _RESERVE_WEIGHT * (np.abs([surplus, shortfall]).max() + wear_eur_mwh + 1)
        given |= {"reserve": reserve_mwh, "fine": np.array(fine)}
    return _solve(_control_model, room, wear_eur_mwh, **given)


class _Storage(NamedTuple):
    output: Any  # positive when discharging
    stored: Any  # when each step begins
    wear: Any
    rules: list[Any]


def _storage(given: dict[str, Any], eta_in: float, eta_out: float, wear_eur_mwh: float) -> _Storage:
    (steps,) = given["most_in"].shape
    charge, discharge = (cp.Variable(steps, name, nonneg=True) for name in ("charge", "discharge"))
    stored = cp.Variable(steps + 1)
    rules = [
        charge <= given["most_in"],  # 6
        discharge <= given["most_out"],
        stored[0] == given["start"],
        stored[1:] == stored[:-1] + eta_in * charge - discharge / eta_out,
        stored[1:] >= given["floor"],  # 7
        stored[1:] <= given["ceiling"],
    ]
    return _Storage(discharge - charge, stored[:-1], wear_eur_mwh * cp.sum(discharge), rules)


def _schedule_model(given: dict[str, Any], storage: _Storage) -> Any:
    return cp.Problem(cp.Maximize(given["price"] @ storage.output - storage.wear), storage.rules)  # 5


def _control_model(given: dict[str, Any], storage: _Storage) -> Any:
    # Equation 8 less what is already settled: all output earns the surplus price, and what is missing costs the rest.
    scenarios, steps = given["gap"].shape
    missing = cp.Variable((scenarios, steps), nonneg=True)
    revenue = given["surplus"] @ storage.output - cp.sum(missing @ given["spread"]) / scenarios - storage.wear
    rules = [*storage.rules, missing >= given["gap"] - cp.vstack([storage.output] * scenarios)]
    if "reserve" in given:
        lacking = cp.Variable(steps, nonneg=True)
        rules.append(storage.stored + lacking >= given["reserve"])  # 20
        revenue -= given["fine"] * cp.sum(lacking)
    return cp.Problem(cp.Maximize(revenue), rules)


_Model = Callable[[dict[str, Any], _Storage], Any]


@lru_cache(maxsize=48)
def _compiled(model: _Model, solver: str, shapes: tuple[tuple[str, tuple[int, ...]], ...], *constants: float) -> Any:
    """Each solver has its own copy, since cvxpy compiles a problem again when its solver changes."""
    given = {name: cp.Parameter(shape, name) for name, shape in shapes}
    return model(given, _storage(given, *constants))


def _solve(model: _Model, room: Room, wear_eur_mwh: float, **given: Floats) -> Floats:
    """Raises SolverError."""
    battery, start_mwh = room.battery, room.start_mwh
    given |= {
        "most_in": room.charge_mwh,
        "most_out": room.discharge_mwh,
        "start": np.array(start_mwh),
        "floor": np.array(min(battery.floor_mwh, start_mwh)),  # from outside its limits, the battery may stay there
        "ceiling": np.array(max(battery.ceiling_mwh, start_mwh)),
    }
    constants = battery.charge_efficiency, battery.discharge_efficiency, max(wear_eur_mwh, _LEAST_WEAR_EUR_MWH)
    shapes = tuple((name, values.shape) for name, values in given.items())
    for solver in _SOLVERS:
        problem = _compiled(model, solver, shapes, *constants)
        for parameter in problem.parameters():
            parameter.save_value(given[parameter.name()])
        with suppress(cp.SolverError), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an inaccurate answer is still far better than none
            problem.solve(solver=solver, warm_start=False)
            if problem.status in ("optimal", "optimal_inaccurate"):
                return np.asarray(problem.var_dict["discharge"].value - problem.var_dict["charge"].value)
    raise SolverError("both solvers failed")
