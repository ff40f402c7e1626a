"""A table of text cells, from CSV as people save it or from JSON."""

import csv
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import TEXT, Cells, Texts
from controller.inputs.tables.headers import shown, words
from controller.inputs.tables.layout import HEAD_ROWS, PADDING, Layout, find_layout, tidy
from controller.inputs.tables.source import MOST_CELLS, MOST_ROWS, Source
from controller.inputs.tables.timestamps import is_counted_time, is_date
from controller.series import Bools, Ints

log = structlog.get_logger()

_CHUNK_CELLS = 2**16
_LONGEST_LINE = 2**20
_USUAL_MARK = {",": ".", ";": ","}


@dataclass(frozen=True, eq=False)
class Table:
    file: str
    headers: list[str]
    cells: Texts  # rows by columns
    lines: Ints
    usual_mark: str | None = "."  # the decimal mark that goes with this kind of file
    titles: Sequence[list[str]] = ()  # the rows above the header

    def column(self, index: int) -> Cells:
        return Cells(self.file, self.headers[index], self.cells[:, index], self.lines)

    def find(self, pattern: str) -> int | None:
        """The first column whose header has just these words."""
        return next((index for index, name in enumerate(self.headers) if re.fullmatch(pattern, words(name))), None)

    def rows(self, kept: Bools | slice) -> "Table":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept])


def read_csv(source: Source) -> Table:
    rows = max(source.data.count(b"\n"), source.data.count(b"\r"))
    lines = source.head.split("\n", HEAD_ROWS)[:HEAD_ROWS]
    check_size(source.name, rows, 1)
    layouts = {each: layout for each in "\t;|," if (layout := find_layout(list(split(source, lines, each))))}
    if layouts:
        separator = max(layouts, key=lambda each: layouts[each].score)
        layout = layouts[separator]
        while (
            separator == "," and not layout.headers[-1] and len(layout.headers) > layout.time_column + 1
        ):  # or the decimals of 1,5 would pass for a column
            layout.headers.pop()
        check_size(source.name, rows, len(layout.headers))
        text = iter(partial(source.open().readline, _LONGEST_LINE), "")
        return build(source.name, split(source, text, separator), layout, _USUAL_MARK.get(separator))
    if not "".join(lines[1:]).strip():
        raise source.error(f"it has no rows, only the line {shown(lines[0])}")
    raise source.error(
        "found no rows with a date and a value. A table needs a column of times, as in 2026-06-01T10:00:00Z, "
        f"and commas, semicolons or tabs between its columns; this file starts with {shown(lines[0])}"
    )


def split(source: Source, lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise source.error("a cell is longer than the limit, or a quote is never closed", reader.line_num) from None


def check_size(file: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(f"{file}: it is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells; split it")


def build(file: str, rows: Iterator[list[str]], layout: Layout, usual_mark: str | None) -> Table:
    titles = [tidy(row) for row in islice(rows, layout.first_row)]
    cells = np.concatenate(list(_blocks(file, rows, len(layout.headers), layout.first_row + 1)))
    table = Table(file, layout.headers, cells, layout.first_row + 1 + np.arange(len(cells)), usual_mark, titles)
    times = table.cells[:, layout.time_column]
    kept = (table.cells != "").any(axis=1) & ~np.strings.startswith(table.cells[:, 0], "#")
    for title in titles[-2:]:  # the header comes again where files were joined
        if len(title) > layout.time_column and title[layout.time_column] and not is_date(title[layout.time_column]):
            kept &= times != title[layout.time_column]
    return _without_footer(table if kept.all() else table.rows(kept), layout.time_column)


def _blocks(file: str, rows: Iterator[list[str]], width: int, first_line: int) -> Iterator[Texts]:
    """The cells in pieces, so that few are Python strings at any time."""

    def block(cells: list[str]) -> Texts:
        return np.strings.strip(np.array(cells, TEXT), PADDING).reshape(-1, width)

    cells: list[str] = []
    for line, row in enumerate(rows, first_line):
        cells += row if len(row) == width else _fitted(row, width, file, line)
        if len(cells) >= _CHUNK_CELLS:
            check_size(file, line, width)
            yield block(cells)
            cells = []
    yield block(cells)


def _fitted(row: list[str], width: int, file: str, line: int) -> list[str]:
    if any(tidy(row[width:])) and any(is_date(cell) or is_counted_time(cell) for cell in tidy(row[:width])):
        raise InputError(
            f"{file}: line {line} has {len(row)} cells, and the header {width}. "
            "Numbers with a decimal comma need quotes, or semicolons between the columns"
        )
    return row[:width] + [""] * (width - len(row))


def _without_footer(table: Table, time_column: int) -> Table:
    end = len(table.lines)
    for text in table.cells[-10:, time_column][::-1]:
        if text[:1].isdigit() or is_date(text):
            break
        end -= 1
    if end < len(table.lines):
        text = " ".join(table.cells[end].tolist()).strip()
        log.warning(
            "left out the last lines, which have no time", file=table.file, line=int(table.lines[end]), text=text[:60]
        )
    return table.rows(slice(end))


def from_columns(file: str, columns: Mapping[str, Sequence[object]]) -> Table:
    """A table of JSON values. Its lines are the entries, counted from 1."""
    lengths = {len(values) for values in columns.values()}
    if len(lengths) != 1 or not max(lengths):
        raise InputError(f"{file}: " + ("its lists differ in length" if len(lengths) > 1 else "it holds no values"))
    check_size(file, max(lengths), len(columns))
    texts = [["" if value is None else _text(value) for value in values] for values in columns.values()]
    return Table(file, list(map(_text, columns)), np.array(texts, TEXT).T, np.arange(1, max(lengths) + 1))


def _text(value: object) -> str:
    return str(value).strip().encode(errors="replace").decode()  # JSON can hold half of a surrogate pair


def from_records(file: str, records: object, shared: Mapping[str, object] | None = None) -> Table:
    """A table of JSON objects. `shared` holds values for every row."""
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{file}: expected a list of objects, one for each interval")
    keys = dict.fromkeys(key for record in records for key in record)
    check_size(file, len(records), len(keys))
    columns = {key: [record.get(key) for record in records] for key in keys}
    return from_columns(file, {key: [value] * len(records) for key, value in (shared or {}).items()} | columns)
