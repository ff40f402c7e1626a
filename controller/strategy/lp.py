"""A linear programme stated with arrays and handed straight to HiGHS.

The `revenue` strategy solves up to 100 of them a day, in many sizes. Through cvxpy each took about four times as long.
"""

from functools import lru_cache
from threading import get_ident

import highspy
import numpy as np
from numpy.typing import ArrayLike

from controller.qp import SolverError
from controller.series import Bools, Floats, Ints

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply

# These programmes are small and well scaled, so the solver's preparations would cost more than they save.
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,
}
_TOLERANCE = 1e-5
_BY_ROWS, _MINIMISE = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
_STATUS = highspy.HighsBasisStatus
_LOWER, _BASIC, _UPPER = range(3)
_STATUSES = np.array([_STATUS.kLower, _STATUS.kBasic, _STATUS.kUpper], object)


class Lp:
    """A variable is its column's number, so an array of variables can be sliced and broadcast like any other."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # lower bounds, upper bounds and gains
        self._rows: list[tuple[Floats, Ints, Floats]] = []  # bounds, variables and coefficients
        self._count, self._opposites = 0, [np.empty((2, 0), np.int64)]
        self._highs: highspy.Highs | None = None

    def variables(self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, gain: ArrayLike = 0.0) -> Ints:
        """Each unit of a variable adds its `gain` to what is maximised."""
        self._columns.append(_stacked(shape, [lower, upper, gain]))
        first, self._count = self._count, self._count + len(self._columns[-1])
        return np.arange(first, self._count).reshape(shape)

    def equate(self, value: ArrayLike, *terms: Term) -> None:
        """The terms add up to the value, element by element.

        The first term's variables give the shape. They are what this equation defines, so they must come first in no
        other: the solver starts with them as its basis, and then needs a fifth of the steps.
        """
        shape = terms[0][1].shape
        coefficients, variables = (_stacked(shape, list(each)) for each in zip(*terms, strict=True))
        self._rows.append((_stacked(shape, [value])[:, 0], variables.astype(np.int64), coefficients))

    def at_least(self, value: ArrayLike, *terms: Term) -> None:
        self.equate(value, (-1, self.variables(terms[0][1].shape, 0, np.inf)), *terms)

    def rather_at_least(self, value: ArrayLike, penalty: ArrayLike, *terms: Term) -> None:
        """Each unit by which the terms fall short costs the penalty."""
        self.at_least(value, *terms, (1, self.variables(terms[0][1].shape, 0, np.inf, -np.asarray(penalty))))

    def exclude(self, one: Ints, other: Ints) -> None:
        """Of each pair of these opposite flows, at most one may be above 0.

        That is not linear. Where the best solution has both, the lesser is closed, and the programme solved again.
        """
        self._opposites.append(np.array([one.ravel(), other.ravel()]))

    def maximise(self) -> tuple[Floats, Floats]:
        """Each variable's best value, and what forcing one more unit of it would gain. Raises SolverError."""
        return self._solved(self._loaded())

    def maximise_with(self, variables: Ints, lower: Floats, gain: Floats) -> Floats:
        """The best values, with other lower bounds and gains for these variables. Raises SolverError.

        A further call starts from this one's answer, so no other programme may be solved in between.
        """
        self._highs = highs = self._highs or self._loaded()
        columns, upper = variables.ravel(), np.concatenate(self._columns)[variables.ravel(), 1]
        highs.changeColsBounds(len(columns), columns, lower.ravel(), upper)
        highs.changeColsCost(len(columns), columns, -gain.ravel())
        return self._solved(highs)[0]

    def _solved(self, highs: highspy.Highs) -> tuple[Floats, Floats]:
        one, other = np.hstack(self._opposites)
        while True:  # each round settles at least one pair
            _run(highs)
            solution = highs.getSolution()
            best = np.fromiter(solution.col_value, np.float64)
            lesser = np.where(best[one] < best[other], one, other)
            if not len(closed := lesser[best[lesser] > _TOLERANCE]):
                return best, -np.fromiter(solution.col_dual, np.float64)
            highs.changeColsBounds(len(closed), closed, np.zeros(len(closed)), np.zeros(len(closed)))

    def upper_bound(self) -> float:
        """The most that can be gained if opposite flows may run at once. Raises SolverError."""
        _run(highs := self._loaded())
        return -float(highs.getObjectiveValue())

    def _loaded(self) -> highspy.Highs:
        lower, upper, gain = np.concatenate(self._columns).T.copy()
        values, variables, coefficients = (
            np.concatenate([row[part].ravel() for row in self._rows]) for part in range(3)
        )
        widths = np.concatenate([np.full(*row[1].shape) for row in self._rows])
        starts = widths.cumsum() - widths
        highs = _solver(get_ident())
        verdict = highs.passModel(
            len(gain), len(values), len(variables), _BY_ROWS, _MINIMISE, 0.0,
            -gain, lower, upper,
            values, values,
            starts, variables, coefficients,
            np.zeros(len(gain), np.int32),  # none is an integer
        )  # fmt: skip
        if verdict == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model, as it does if an equation names a variable twice")
        highs.setBasis(_first_basis(variables[starts], (gain > 0) & (upper < np.inf)))
        return highs


def _run(highs: highspy.Highs) -> None:
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:  # from a given basis, rounding can stall it
        highs.clearSolver()
        highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")


@lru_cache(maxsize=4)
def _solver(thread: int) -> highspy.Highs:
    """Each thread keeps one, because making it takes long. A new model clears all that it knew of the last."""
    highs = highspy.Highs()
    for option, setting in _OPTIONS.items():
        highs.setOptionValue(option, setting)
    return highs


def _first_basis(defined: Ints, at_upper: Bools) -> highspy.HighsBasis:
    """It depends on this programme alone. The last one's basis would let the past choose among equal optima."""
    places = np.where(at_upper, _UPPER, _LOWER)
    places[defined] = _BASIC
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUSES[places].tolist(), [_STATUS.kLower] * len(defined)
    basis.alien = np.count_nonzero(places == _BASIC) != len(defined)  # HiGHS then repairs it
    return basis


def _stacked(shape: tuple[int, ...], arrays: list[ArrayLike]) -> Floats:
    """A column for each array, after broadcasting it to the shape."""
    table = np.empty((*shape, len(arrays)))
    for column, array in enumerate(arrays):
        table[..., column] = array
    return table.reshape(-1, len(arrays))
