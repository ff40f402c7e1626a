"""A linear programme stated with arrays and handed straight to HiGHS.

The `revenue` strategy solves up to 100 of them a day, in many sizes. Through cvxpy each took about four times as long.
"""

import highspy
import numpy as np
from numpy.typing import ArrayLike

from controller.qp import SolverError
from controller.series import Floats, Ints

Term = tuple[ArrayLike, Ints]  # coefficients, and the variables that they multiply


class Lp:
    """A variable is its column's number, so an array of variables can be sliced and broadcast like any other."""

    def __init__(self) -> None:
        self._columns: list[Floats] = []  # lower bounds, upper bounds and gains
        self._rows: list[tuple[Floats, Ints, Floats]] = []  # bounds, variables and coefficients
        self._count = 0

    def variables(self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, gain: ArrayLike = 0.0) -> Ints:
        """Each unit of a variable adds its `gain` to what is maximised."""
        self._columns.append(_stacked(shape, [lower, upper, gain]))
        first, self._count = self._count, self._count + len(self._columns[-1])
        return np.arange(first, self._count).reshape(shape)

    def equate(self, value: ArrayLike, *terms: Term) -> None:
        """The terms add up to the value, element by element. The first term's variables give the shape."""
        shape = terms[0][1].shape
        coefficients, variables = (_stacked(shape, list(each)) for each in zip(*terms, strict=True))
        self._rows.append((_stacked(shape, [value])[:, 0], variables.astype(np.int64), coefficients))

    def maximise(self) -> tuple[Floats, Floats]:
        """Each variable's best value, and what forcing one more unit of it would gain. Raises SolverError."""
        lower, upper, gain = np.concatenate(self._columns).T.copy()
        values, variables, coefficients = (
            np.concatenate([row[part].ravel() for row in self._rows]) for part in range(3)
        )
        widths = np.concatenate([np.full(*row[1].shape) for row in self._rows])
        highs = highspy.Highs()
        for option, setting in (("output_flag", False), ("presolve", "off")):
            highs.setOptionValue(option, setting)
        nothing = np.empty(0, np.int32)
        highs.addCols(len(gain), -gain, lower, upper, 0, nothing, nothing, np.empty(0))
        starts = (widths.cumsum() - widths).astype(np.int32)
        highs.addRows(len(values), values, values, len(variables), starts, variables.astype(np.int32), coefficients)
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"HiGHS: {highs.modelStatusToString(status)}")
        solution = highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.col_dual)


def _stacked(shape: tuple[int, ...], arrays: list[ArrayLike]) -> Floats:
    """A column for each array, after broadcasting it to the shape."""
    table = np.empty((*shape, len(arrays)))
    for column, array in enumerate(arrays):
        table[..., column] = array
    return table.reshape(-1, len(arrays))
