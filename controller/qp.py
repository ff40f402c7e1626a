"""Small dense QPs as constrained least squares: one set of matrices, and two solvers that back each other up."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import daqp
import numpy as np

from controller.series import Floats

# ECOS has no wheels for arm64 or for Python 3.13 and later. Clarabel, its successor in cvxpy, then stands in for it.
CONIC_SOLVER = "ECOS" if find_spec("ecos") else "CLARABEL"
_TOLERANCES = {"ECOS": {"abstol": 1e-9, "reltol": 1e-10}, "CLARABEL": {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-10}}
_REUSED_UP_TO = 12  # variables; beyond this, compiling a problem with a parametrised matrix costs more than it saves


class SolverError(Exception):
    """No usable answer came back."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """The part of a QP that callers can keep between solves."""

    design: Floats
    rows: Floats

    @cached_property
    def hessian(self) -> Floats:
        return self.design.T @ self.design


class Qp(NamedTuple):
    """Minimise |design x - target|² within bounds, which list first each x and then each entry of rows x."""

    matrices: Matrices
    target: Floats
    lower: Floats
    upper: Floats


def solve_daqp(qp: Qp) -> Floats:
    gradient = -qp.target.dot(qp.matrices.design)
    inequalities = np.zeros(len(qp.lower), np.intc)
    x, cost, status, _ = daqp.solve(qp.matrices.hessian, gradient, qp.matrices.rows, qp.upper, qp.lower, inequalities)
    if status < 1 or cost != cost:
        raise SolverError(f"exit flag {status}")
    return np.asarray(x)


def solve_ecos(qp: Qp) -> Floats:
    data = (qp.matrices.design, qp.matrices.rows, qp.target, qp.lower, qp.upper)
    if qp.matrices.design.shape[1] <= _REUSED_UP_TO and len(qp.matrices.rows):
        problem, x, parameters = _compiled(tuple(each.shape for each in data))
        for parameter, value in zip(parameters, data, strict=True):
            parameter.value = value
    else:
        problem, x = _model(*data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an inaccurate answer is still far better than none
        problem.solve(solver=CONIC_SOLVER, **_TOLERANCES[CONIC_SOLVER])
    if x.value is None or problem.status not in ("optimal", "optimal_inaccurate"):
        raise SolverError(problem.status)
    return np.asarray(x.value)


def _model(design: Any, rows: Any, target: Any, lower: Any, upper: Any) -> tuple[Any, Any]:
    import cvxpy as cp

    x = cp.Variable(design.shape[1])
    bounded = cp.hstack([x, rows @ x]) if rows.shape[0] else x
    return cp.Problem(cp.Minimize(cp.norm2(design @ x - target)), [lower <= bounded, bounded <= upper]), x


@lru_cache(maxsize=32)
def _compiled(shapes: tuple[tuple[int, ...], ...]) -> tuple[Any, Any, list[Any]]:
    import cvxpy as cp

    parameters = [cp.Parameter(shape) for shape in shapes]
    return *_model(*parameters), parameters


SOLVERS: dict[str, Callable[[Qp], Floats]] = {"daqp": solve_daqp, "ecos": solve_ecos}


def solve(qp: Qp, first: str, failures: list[str]) -> Floats:
    """Tries the named solver, then the other, and notes each failure. Raises SolverError if both fail."""
    for name in (first, "ecos" if first == "daqp" else "daqp"):
        try:
            return SOLVERS[name](qp)
        except Exception as error:  # solvers raise all sorts, and none of it may stop the plant
            failures.append(f"{name} failed: {error}")
    raise SolverError("both solvers failed")
