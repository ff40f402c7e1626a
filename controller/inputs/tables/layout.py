"""Finds a table's header and first row, among titles and notes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.inputs.tables.cells import is_number
from controller.inputs.tables.headers import says, unit_in, words
from controller.inputs.tables.timestamps import is_counted_time, is_date

TIME_WORDS = (
    r"\w*(?:time|date|stamp|fecha|hora)\w*|ts|t|epoch|unix|utc|day|dia|mtu|start|end|from|to|begin\w*|period\w*|"
    r"interval\w*|inicio|fin|desde|hasta|tiempo|instante|issued\w*|"
    r"\w*zeit\w*|datum|von|bis|anfang|ende|data|ora|orario|giorno|inizio|fine"
)
# A date or a time that is split over columns.
PARTS = {
    "year": "year|yr|yyyy|ano|jahr|anno",
    "month": "month|mo|mes|monat|mese",
    "day": "day|dy|dia|tag|giorno",
    "hour": "hours?|hr|hora|stunde|ora",
    "minute": "min|minutes?|minutos?|minuti",
}
NUMBERED = r"(hours?|hr|hora|stunde|ora|period|periodo|interval|he)( ending| number| utc| local| lst| cet)?"
DATE_FORMAT = r"(?i:(dd|tt|gg)[./-]mm[./-][yja]{2,4}|(mm)[./-]dd[./-]y{2,4})"
HEAD_ROWS = 200  # the header is looked for among these
PADDING = " \t\xa0\ufeff\u200b\u200e\u200f\u202f\x1a'"


class Layout(NamedTuple):
    headers: list[str]
    first_row: int
    time_column: int
    score: int = 0  # rises with each row that bears it out
    titles: Sequence[list[str]] = ()  # the rows before the first, the header too


def tidy(row: Iterable[str]) -> list[str]:
    return [cell.strip(PADDING).strip() for cell in row]


def find_layout(head: Sequence[Sequence[str]]) -> Layout | None:
    """The rows are those with a date in the column that has most dates. The header is the text right above them."""
    rows = {number: cells for number, row in enumerate(head) if any(cells := tidy(row))}
    rows = {number: row for number, row in rows.items() if len(row) > 1}
    layouts = [layout for number in rows if (layout := _layout_of_parts(rows, number))]
    for is_time in (is_date, is_counted_time):
        counts = Counter(index for row in rows.values() for index, cell in enumerate(row[:100]) if is_time(cell))
        for column, _ in counts.most_common(5):
            dated = [number for number, row in rows.items() if len(row) > column and is_time(row[column])]
            layout = _layout_above(rows, dated, column)
            if is_time is is_date or says(layout.headers[column], TIME_WORDS) or len(rows[dated[0]][column]) > 8:
                fitting = sum(1 if number in dated else -1 for number in rows if number >= layout.first_row)
                named = says(layout.headers[column], TIME_WORDS)
                layouts.append(layout._replace(score=fitting + 2 * named + (is_time is is_date)))
    layouts = layouts or _layouts_of_one_day(head, rows)
    best = max(layouts, key=lambda layout: layout.score, default=None)
    return best and best._replace(titles=[tidy(row) for row in head[: best.first_row]])


def delivery_day(titles: Iterable[Sequence[str]]) -> str | None:
    """The day that an exchange's title calls that of delivery. Any other date there may be that of the export."""
    pattern = r"(?i)(?:delivery|entrega|liefer|consegna)\D{0,12}(\d+[-/.]\d+[-/.]\d+)"
    return next((found[1] for row in titles if (found := re.search(pattern, " ".join(row)))), None)


def _layouts_of_one_day(head: Sequence[Sequence[str]], rows: Mapping[int, list[str]]) -> list[Layout]:
    return [
        Layout(row, number + 1, column)
        for number, row in rows.items()
        for column, cell in enumerate(row[:20])
        if re.fullmatch(NUMBERED, words(cell)) and delivery_day(head[:number])
    ]


def _layout_of_parts(rows: Mapping[int, list[str]], number: int) -> Layout | None:
    """The layout below this row, if it is a header with one column for the month and one for the day."""
    month, day = (
        next((index for index, cell in enumerate(rows[number][:20]) if re.fullmatch(PARTS[part], words(cell))), None)
        for part in ("month", "day")
    )
    if month is None or day is None:
        return None
    below = {at: row[month : month + 1] + row[day : day + 1] for at, row in rows.items() if at > number}
    dated = [at for at, cells in below.items() if len(cells) == 2 and all(map(is_number, cells))]
    if not dated:
        return None
    header, first_row = _header(rows, [at for at in rows if number <= at < dated[0]], month)
    return Layout(header, first_row, month, 2 * len(dated) - len(below) + 2)


def _layout_above(rows: Mapping[int, list[str]], dated: list[int], column: int) -> Layout:
    def is_header(row: list[str]) -> bool:
        named = len(row) > column and says(row[column], TIME_WORDS)
        return not any(is_date(cell) or (is_number(cell) and not named) for cell in row) and any(row[1:])

    above = [number for number, row in rows.items() if number < dated[-1] and number not in dated and is_header(row)]
    if not above:
        return Layout([f"column {index + 1}" for index in range(len(rows[dated[0]]))], dated[0], column)
    below = [number for number in dated if number > above[0]]
    first_row = next((number for number in below if any(map(is_number, rows[number]))), below[0])
    return Layout(*_header(rows, [number for number in above if number < first_row], column), column)


def _header(rows: Mapping[int, list[str]], numbers: list[int], column: int) -> tuple[list[str], int]:
    """The headers, and the number of the first row below them. A last row of units is joined to the names above."""
    *higher, header = (rows[number] for number in numbers[-3:])
    if names := _names_above(higher, header, column):
        units = header + [""] * len(names)
        header = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
    header = header + [""] * (column + 1 - len(header))
    return [" ".join(name.lstrip("#").split()) for name in header], numbers[-1] + 1


def _names_above(higher: list[list[str]], units: list[str], column: int) -> list[str] | None:
    """The row of names, if `units` is a row of units. Of several rows, the one that tells most columns apart."""
    filled = sum(map(bool, units))
    higher = [row for row in higher if len(row) > column and sum(map(bool, row)) >= filled - 1]
    if not higher or len(units) <= column:
        return None
    short = [re.fullmatch(r"\S{0,8}|[(\[].*[)\]]|(?i:[dmyhs:/ .-]+)", cell) for cell in units]
    named = says(higher[-1][column], f"{TIME_WORDS}|{PARTS['month']}") and sum(map(bool, higher[-1])) >= filled
    if named and all(short):
        return higher[-1]
    only_units = any(map(unit_in, units)) and all(
        fits or unit_in(cell) for fits, cell in zip(short, units, strict=True)
    )
    if only_units and named and not units[column]:
        return higher[-1]
    if only_units and re.match(DATE_FORMAT, units[column]):
        return max((row for row in higher if len(row) == len(units)), key=lambda row: len(set(row)), default=None)
    return None
