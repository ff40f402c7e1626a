"""Finds a table's header and first row, among titles and notes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from controller.inputs.tables.cells import is_number
from controller.inputs.tables.headers import says
from controller.inputs.tables.timestamps import is_counted_time, is_date

TIME_WORDS = (
    r"\w*(?:time|date|stamp|fecha|hora)\w*|ts|t|epoch|unix|utc|day|dia|mtu|start|end|from|to|begin\w*|period\w*|"
    r"interval\w*|inicio|fin|desde|hasta|tiempo|instante|issued\w*"
)
HEAD_ROWS = 200  # the header is looked for among these
PADDING = " \t\xa0\ufeff\u200b\u200e\u200f\u202f\x1a'"


class Layout(NamedTuple):
    headers: list[str]
    first_row: int
    time_column: int
    score: int = 0  # rises with each row that bears it out


def tidy(row: Iterable[str]) -> list[str]:
    return [cell.strip(PADDING).strip() for cell in row]


def find_layout(head: Sequence[Sequence[str]]) -> Layout | None:
    """The rows are those with a date in the column that has most dates. The header is the text right above them."""
    rows = {number: cells for number, row in enumerate(head) if any(cells := tidy(row))}
    rows = {number: row for number, row in rows.items() if len(row) > 1}
    layouts = []
    for is_time in (is_date, is_counted_time):
        counts = Counter(index for row in rows.values() for index, cell in enumerate(row[:100]) if is_time(cell))
        for column, _ in counts.most_common(5):
            dated = [number for number, row in rows.items() if len(row) > column and is_time(row[column])]
            layout = _layout_above(rows, dated, column)
            if is_time is is_date or says(layout.headers[column], TIME_WORDS) or len(rows[dated[0]][column]) > 8:
                fitting = sum(1 if number in dated else -1 for number in rows if number >= layout.first_row)
                named = says(layout.headers[column], TIME_WORDS)
                layouts.append(layout._replace(score=fitting + 2 * named + (is_time is is_date)))
    return max(layouts, key=lambda layout: layout.score, default=None)


def _layout_above(rows: Mapping[int, list[str]], dated: list[int], column: int) -> Layout:
    def is_header(row: list[str]) -> bool:
        named = len(row) > column and says(row[column], TIME_WORDS)
        return not any(is_date(cell) or (is_number(cell) and not named) for cell in row) and any(row[1:])

    above = [number for number, row in rows.items() if number < dated[-1] and number not in dated and is_header(row)]
    if not above:
        return Layout([f"column {index + 1}" for index in range(len(rows[dated[0]]))], dated[0], column)
    below = [number for number in dated if number > above[0]]
    first_row = next((number for number in below if any(map(is_number, rows[number]))), below[0])
    *higher, last = [number for number in above if number < first_row]
    header = rows[last]
    if higher and _gives_units(rows[higher[-1]], header, column):
        units = header + [""] * len(rows[higher[-1]])
        header = [f"{name} ({unit})" if unit else name for name, unit in zip(rows[higher[-1]], units, strict=False)]
    header = header + [""] * (column + 1 - len(header))
    return Layout([" ".join(name.lstrip("#").split()) for name in header], last + 1, column)


def _gives_units(names: list[str], units: list[str], column: int) -> bool:
    """Whether these two rows are a header and, below it, its units."""
    named = len(names) > column and says(names[column], TIME_WORDS) and sum(map(bool, names)) >= sum(map(bool, units))
    return named and all(re.fullmatch(r"\S{0,8}|[(\[].*[)\]]|(?i:[dmyhs:/ .-]+)", cell) for cell in units)
