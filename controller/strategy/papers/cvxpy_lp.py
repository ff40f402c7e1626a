"""Solves linear programmes stated in cvxpy, each compiled once for each size of its data."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from controller.qp import CONIC_SOLVER, SolverError
from controller.series import Floats

Model = Callable[..., Any]  # builds a cvxpy problem from a parameter for each of its keywords


def solve(model: Model, **data: ArrayLike) -> dict[str, Floats]:
    """The best value of each variable, by name. Raises SolverError if both solvers fail."""
    problem = _compiled(model, tuple((name, np.shape(values)) for name, values in data.items()))
    for name, parameter in problem.param_dict.items():
        parameter.value = np.asarray(data[name], np.float64)
    failures = []
    for solver in ("HIGHS", CONIC_SOLVER):  # HiGHS ends on a vertex, so a tie does not smear a trade over many periods
        try:
            problem.solve(solver=solver, warm_start=False)  # the answer must not depend on the last one
        except cp.SolverError as error:
            failures.append(f"{solver}: {error}")
            continue
        if problem.status in ("optimal", "optimal_inaccurate"):
            return {name: np.array(variable.value) for name, variable in problem.var_dict.items()}
        failures.append(f"{solver}: {problem.status}")
    raise SolverError("; ".join(failures))


@lru_cache(maxsize=48)
def _compiled(model: Model, shapes: tuple[tuple[str, tuple[int, ...]], ...]) -> Any:
    return model(**{name: cp.Parameter(shape, name) for name, shape in shapes})
