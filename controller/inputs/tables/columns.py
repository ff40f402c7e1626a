"""What every format is read into: columns of values over intervals, of which each reader picks its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import structlog

from controller.errors import InputError, NoValuesError
from controller.inputs.hints import Hints
from controller.inputs.tables.cells import Lines
from controller.inputs.tables.headers import Quantity, Unit, says, shown, unit_in, unit_named, words
from controller.series import Bools, Floats, Ints, Series
from controller.times import HOUR_S, iso

log = structlog.get_logger()

_MARKERS = -999.0, -9999.0, -99999.0, -999.9, -9999.9


@dataclass(frozen=True, eq=False)
class Column:
    """Rows in the file's order. Values are read on demand, so a fault in a column that nobody wants is harmless."""

    file: str
    header: str
    start_s: Ints
    end_s: Ints
    read: Callable[[], Floats]
    number: int | None = None  # its place in a table, from 1
    lines: Lines | None = None
    issued_s: Ints | None = None  # of each row of a forecast
    optional: bool = False  # read only when the user names it, as Portugal's price is
    given_unit: Unit | None = None
    meaning: str = ""  # in plain words, where the header is a publisher's code
    area: str = ""  # the bidding zone or plant that all its rows name
    typical_year: bool = False
    labels_end: bool = False  # a row's time, at which a counter is read, is its end
    is_identifier: bool = False  # one number in every row, as a meter's is
    parts: tuple["Column", ...] = ()  # whose sum it stands for

    @property
    def unit(self) -> Unit | None:
        return self.given_unit or unit_in(self.header)

    def measures(self, *quantities: Quantity) -> bool:
        return self.unit is not None and self.unit.quantity in quantities

    def says(self, pattern: str) -> bool:
        return says(self.header, pattern) or says(self.meaning, pattern)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.file}: column {shown(self.header)} {cause}")

    def without_values(self) -> NoValuesError:
        return NoValuesError(f"{self.file}: column {shown(self.header)} holds no values")

    def without_markers(self) -> "Column":
        """With NaN where a logger wrote a number such as -999 for a missing value."""
        values = self.read()
        if (marked := np.isin(values, _MARKERS)).any():
            log.warning(f"{values[marked][0]:g} is taken to mark a missing value", file=self.file, column=self.header)
            values = np.where(marked, np.nan, values)
        return replace(self, read=lambda: values)

    def converted(self) -> Floats:
        """The values in the product's units. Energy in an interval becomes mean power."""
        values = self.read() * (self.unit.factor if self.unit else 1.0)
        if self.measures("energy", "irradiation"):
            values *= HOUR_S
            values /= self.end_s - self.start_s
        return values

    def series(self, values: Floats, rows: Ints | None = None) -> Series:
        """These values in order of time, without the missing ones. A row may come twice, but not with two values."""
        whole, known = Series(self.start_s, self.end_s, values), ~np.isnan(values)
        if rows is None and (self.start_s[1:] >= self.end_s[:-1]).all():  # the usual orders need no sorting
            return whole if known.all() else whole[known]
        if rows is None and (self.start_s[:-1] >= self.end_s[1:]).all():
            return whole[::-1][known[::-1]]
        rows = self.start_s.argsort(kind="stable") if rows is None else rows[self.start_s[rows].argsort(kind="stable")]
        rows = rows[known[rows]]
        again = np.logical_and.reduce([_repeats(each[rows]) for each in (self.start_s, self.end_s, values)])
        rows = rows[~again]
        series = whole[rows]
        if (clash := series.start_s[1:] < series.end_s[:-1]).any():
            pair = rows[clash.argmax() :][:2]
            lines = "" if self.lines is None else ", on lines {} and {}".format(*self.lines[pair])
            raise self.error(f"has two values for {iso(self.start_s[pair[1]])}{lines}")
        return series

    def required_series(self, values: Floats) -> Series:
        """The same, for a reader that cannot do without this column. Raises NoValuesError if it is empty."""
        if not len(series := self.series(values)):
            raise self.without_values()
        return series


def _repeats(values: Floats | Ints) -> Bools:
    return np.append(False, values[1:] == values[:-1])[: len(values)]


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(shown(column.header) for column in columns[:20]) + (", ..." if len(columns) > 20 else "")


def named(columns: Sequence[Column], hints: Hints, *quantities: Quantity) -> Column:
    """The column that the user named: by its header, its number, or words that only one header has.

    Of several with those words, one that measures these quantities comes first.
    """
    if len(found := all_named(columns, hints, *quantities)) > 1:
        raise _no_match(found, hints, "several columns")
    return found[0]


def all_named(columns: Sequence[Column], hints: Hints, *quantities: Quantity) -> list[Column]:
    name = hints.column or ""
    tests: list[Callable[[Column], bool]] = [
        lambda column: column.header == name,
        lambda column: words(column.header) == words(name),
        lambda column: str(column.number) == name,
        lambda column: words(column.area) == words(name) != "",
        lambda column: f" {words(name)} " in f" {words(column.header)} ",
        lambda column: f" {words(name)} " in f" {words(column.area)} {words(column.header)} ",
    ]
    if not (found := next(filter(None, ([column for column in columns if test(column)] for test in tests)), [])):
        raise _no_match(columns, hints, "no column")
    fitting = [each for each in found if each.measures(*quantities)] or found
    return [each for each in fitting if not each.optional] or fitting


def _no_match(columns: Sequence[Column], hints: Hints, what: str) -> InputError:
    return InputError(
        f"{columns[0].file}: {hints.option('column')} {shown(hints.column or '')} matches {what}; "
        f"choose by name or number from {listed(columns)}"
    )


def only(columns: Sequence[Column], what: str, hints: Hints, *preferences: str) -> Column:
    """The one candidate, after keeping those whose headers match each preference in turn."""
    left, option = list(columns), hints.option("column")
    for pattern in preferences:
        left = [column for column in left if column.says(pattern)] or left
    if len(left) > 1:
        raise InputError(f"{left[0].file}: several columns could be the {what}; choose with {option}: {listed(left)}")
    if left[0].is_identifier:
        raise left[0].error(f"holds one number throughout, as a meter's does; name the {what} with {option}")
    return left[0]


def with_unit(column: Column, hints: Hints, units: str, *quantities: Quantity, doubted: bool = False) -> Column:
    """The column with the unit that the file or the user gives, which must measure one of these.

    The user overrules the file only by naming the column too, or where its unit is `doubted`.
    """
    option, stated = hints.option("unit"), column.unit
    given = None if hints.unit is None else unit_named(hints.unit)
    if hints.unit is not None and (given is None or given.quantity not in quantities):
        raise InputError(f"{option} {hints.unit}: choose from {units}")
    if stated and stated.quantity not in quantities:
        raise column.error(f"is in a unit that does not fit: it must be in {units}")
    if given is None and stated is None:
        raise column.error(f"has no unit; give it with {option}, or in the header: {units}")
    if given and stated and given != stated:
        if not (hints.column or doubted):
            raise column.error(
                f"states another unit than {option} {hints.unit}. Leave that out; or, only if the file is wrong, "
                f"overrule it by naming the column too, with {hints.option('column')}"
            )
        log.warning(f"{option} {hints.unit} overrules the unit that the file states", file=column.file)
    return replace(column, given_unit=given or stated)


def warn_of_gaps(column: Column, series: Series) -> None:
    gaps_s = series.start_s[1:] - series.end_s[:-1]
    if gaps_s.any():
        log.warning(
            "intervals are missing, and are left out",
            file=column.file,
            column=column.header,
            gaps=int(np.count_nonzero(gaps_s)),
            hours=round(float(gaps_s.sum()) / HOUR_S, 2),
            first=iso(series.end_s[(gaps_s > 0).argmax()]),
        )
