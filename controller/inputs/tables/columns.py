"""What every format is read into: columns of values over intervals, of which each reader picks its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.tables.headers import Quantity, Unit, says, shown, unit_in, unit_named, words
from controller.series import Floats, Ints, Series
from controller.times import iso

log = structlog.get_logger()


@dataclass(frozen=True, eq=False)
class Column:
    """Rows in the file's order. Values are read on demand, so a fault in a column that nobody wants is harmless."""

    file: str
    header: str
    start_s: Ints
    end_s: Ints
    read: Callable[[], Floats]
    number: int | None = None  # its place in a table, from 1
    lines: Ints | None = None
    issued_s: Ints | None = None  # of each row of a forecast
    optional: bool = False  # read only when the user names it, as Portugal's price is
    given_unit: Unit | None = None

    @property
    def unit(self) -> Unit | None:
        return self.given_unit or unit_in(self.header)

    def measures(self, *quantities: Quantity) -> bool:
        return self.unit is not None and self.unit.quantity in quantities

    def says(self, pattern: str) -> bool:
        return says(self.header, pattern)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}: column {shown(self.header)} {cause}")

    def converted(self, markers: Sequence[float] = ()) -> Floats:
        """The values in the product's units, less the markers. Energy in an interval becomes mean power."""
        values = self.read()
        if (marked := np.isin(values, markers)).any():
            log.warning(f"{values[marked][0]:g} is taken to mark a missing value", file=self.file, column=self.header)
        values = np.where(marked, np.nan, values) * (self.unit.factor if self.unit else 1.0)
        return values * 3600 / (self.end_s - self.start_s) if self.measures("energy", "irradiation") else values

    def series(self, values: Floats, rows: Ints | None = None) -> Series:
        """In order of time, without what is missing. A row may come twice, but not with two values."""
        rows = np.flatnonzero(~np.isnan(values)) if rows is None else rows[~np.isnan(values[rows])]
        rows = rows[self.start_s[rows].argsort(kind="stable")]
        start_s, end_s, kept = self.start_s[rows], self.end_s[rows], values[rows]
        again = (start_s[1:] == start_s[:-1]) & (end_s[1:] == end_s[:-1]) & (kept[1:] == kept[:-1])
        if (clash := (start_s[1:] < end_s[:-1]) & ~again).any():
            pair = rows[clash.argmax() :][:2]
            lines = "" if self.lines is None else ", on lines {} and {}".format(*self.lines[pair])
            raise self.error(f"has two values for {iso(self.start_s[pair[1]])}{lines}")
        return Series(start_s, end_s, kept)[np.append(True, ~again)[: len(rows)]]


def column_of(file: str, header: str, series: Series, optional: bool = False) -> Column:
    return Column(file, header, series.start_s, series.end_s, lambda: series.values, optional=optional)


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(shown(column.header) for column in columns[:20]) + (", ..." if len(columns) > 20 else "")


def named(columns: Sequence[Column], hints: Hints) -> Column:
    """The column that the user named: by its header, its number, or words that only one header has."""
    name = hints.column or ""
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.header == name,
        lambda column: words(column.header) == words(name),
        lambda column: str(column.number) == name,
        lambda column: f" {words(name)} " in f" {words(column.header)} ",
    ]
    found = next(filter(None, ([column for column in columns if test(column)] for test in tests)), [])
    if len(found) != 1:
        raise InputError(
            f"{columns[0].file}: {hints.option('column')} {shown(name)} matches "
            f"{'several columns' if found else 'no column'}; choose by name or number from {listed(found or columns)}"
        )
    return found[0]


def only(columns: Sequence[Column], what: str, hints: Hints, *preferences: str) -> Column:
    """The one candidate, after keeping those whose headers match each preference in turn."""
    left = list(columns)
    for pattern in preferences:
        left = [column for column in left if column.says(pattern)] or left
    if len(left) > 1:
        raise InputError(
            f"{left[0].file}: several columns could be the {what}; choose with {hints.option('column')}: {listed(left)}"
        )
    return left[0]


def with_unit(column: Column, hints: Hints, units: str, *quantities: Quantity) -> Column:
    """The column with the unit that the user or its header gives, which must measure one of these."""
    option = hints.option("unit")
    if hints.unit is not None:
        column = replace(column, given_unit=unit_named(hints.unit))
        if column.given_unit is None or not column.measures(*quantities):
            raise InputError(f"{option} {hints.unit}: choose from {units}")
    if not column.measures(*quantities):
        cause = "has no unit" if column.unit is None else "is in a unit that does not fit"
        raise column.error(f"{cause}; give it with {option}, or in the header: {units}")
    return column


def finished(column: Column, series: Series) -> Series:
    """The series, which must hold something. Its gaps are reported."""
    if not len(series):
        raise column.error("holds no values")
    gaps_s = series.start_s[1:] - series.end_s[:-1]
    if gaps_s.any():
        log.warning(
            "intervals are missing, and are left out",
            file=column.file,
            column=column.header,
            gaps=int(np.count_nonzero(gaps_s)),
            hours=round(float(gaps_s.sum()) / 3600, 2),
            first=iso(series.end_s[(gaps_s > 0).argmax()]),
        )
    return series
