"""Values over intervals of time: the one shape for measurements, prices, forecasts and schedules."""

from dataclasses import dataclass
from math import ceil
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Series:
    """Mean values over intervals that are in order and do not overlap. What is missing is left out, never NaN."""

    start_s: Ints
    end_s: Ints
    values: Floats

    @classmethod
    def of(cls, start_s: ArrayLike, duration_s: ArrayLike, values: ArrayLike) -> Self:
        """From starts in order, and one duration or one each. NaN values are dropped."""
        starts, numbers = np.asarray(start_s, np.int64), np.asarray(values, np.float64)
        ends, kept = starts + np.asarray(duration_s, np.int64), np.isfinite(numbers)
        return cls(starts[kept], ends[kept], numbers[kept])

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Bools | Ints) -> "Series":
        return Series(self.start_s[rows], self.end_s[rows], self.values[rows])

    def same_as(self, other: "Series") -> bool:
        return self is other or (
            len(self) == len(other)
            and bool((self.values == other.values).all())
            and bool((self.start_s == other.start_s).all() and (self.end_s == other.end_s).all())
        )

    def between(self, start_s: float, end_s: float) -> "Series":
        """The intervals that overlap this span."""
        return self[self.end_s.searchsorted(int(start_s), "right") : self.start_s.searchsorted(ceil(end_s))]

    def integral_over(self, edges_s: Ints) -> tuple[Floats, Floats]:
        """Between each pair of edges: value times seconds, and the seconds that have a value."""
        near = self.between(edges_s[0], edges_s[-1])
        if not len(near):
            return np.zeros(len(edges_s) - 1), np.zeros(len(edges_s) - 1)
        lengths_s = near.end_s - near.start_s
        row = np.maximum(near.start_s.searchsorted(edges_s, "right") - 1, 0)
        unspent_s = np.minimum(np.maximum(near.end_s[row] - edges_s, 0), lengths_s[row])
        area = (near.values * lengths_s).cumsum()[row] - near.values[row] * unspent_s
        covered_s = (lengths_s.cumsum()[row] - unspent_s).astype(np.float64)
        return area[1:] - area[:-1], covered_s[1:] - covered_s[:-1]

    def mean_over(self, edges_s: Ints, coverage: float = 1.0) -> Floats:
        """The mean between each pair of edges, or NaN where less than the share `coverage` has a value."""
        near = self.between(edges_s[0], edges_s[-1])
        if near.start_s.tobytes() == edges_s[:-1].tobytes() and near.end_s.tobytes() == edges_s[1:].tobytes():
            return near.values.astype(np.float64)  # prices usually come in the very periods that are asked for
        if len(near) == 1 and near.start_s[0] <= edges_s[0] < edges_s[-1] <= near.end_s[0]:
            return np.where(edges_s[1:] > edges_s[:-1], near.values[0], np.nan)
        area, covered_s = near.integral_over(edges_s)
        enough = (covered_s > 0) & (covered_s >= coverage * (edges_s[1:] - edges_s[:-1]))
        return np.where(enough, area / np.maximum(covered_s, 1), np.nan)

    def mean_or(self, edges_s: Ints, fallback: Floats) -> Floats:
        """The mean between each pair of edges, or the fallback where a part has no value."""
        if not len(self):
            return fallback
        mean = self.mean_over(edges_s)
        return np.where(np.isnan(mean), fallback, mean)

    def updated(self, newer: "Series") -> "Series":
        """Both series as one. An interval that `newer` overlaps gives way to it."""
        if not len(newer):
            return self
        following = np.minimum(newer.end_s.searchsorted(self.start_s, "right"), len(newer) - 1)
        kept = self[(newer.start_s[following] >= self.end_s) | (newer.end_s[following] <= self.start_s)]
        start_s = np.concatenate([kept.start_s, newer.start_s])
        both = Series(start_s, np.concatenate([kept.end_s, newer.end_s]), np.concatenate([kept.values, newer.values]))
        return both[start_s.argsort(kind="stable")]


def or_zero(values: Floats) -> Floats:
    """0 in place of NaN. For a short array, `np.nan_to_num` takes ten times as long."""
    return np.where(values == values, values, 0.0)


EMPTY = Series.of([], 0, [])
