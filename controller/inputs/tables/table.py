"""A table of text cells, from CSV as people save it or from JSON."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import Cells, Lines, is_number
from controller.inputs.tables.headers import shown, words
from controller.inputs.tables.layout import HEAD_ROWS, PADDING, Layout, find_layout, tidy
from controller.inputs.tables.source import MOST_CELLS, MOST_DEPTH, MOST_ROWS, Source
from controller.inputs.tables.texts import Texts
from controller.inputs.tables.timestamps import is_counted_time, is_date
from controller.series import Bools

log = structlog.get_logger()

_BLOCK_CELLS = 2**16
_FOOTER_ROWS = 30
_LONGEST_LINE = 2**20
_USUAL_MARK = {",": ".", ";": ","}


@dataclass(frozen=True, eq=False)
class Table:
    file: str
    headers: list[str]
    texts: list[Texts]  # of each column
    lines: Lines
    usual_mark: str | None = "."  # the decimal mark that goes with this kind of file
    titles: Sequence[list[str]] = ()  # the rows above the header

    def column(self, index: int) -> Cells:
        return Cells(self.file, self.headers[index], self.texts[index], self.lines)

    def find(self, pattern: str) -> int | None:
        """The first column whose header has just these words."""
        return next((index for index, name in enumerate(self.headers) if re.fullmatch(pattern, words(name))), None)

    def rows(self, kept: Bools) -> "Table":
        return replace(self, texts=[each.kept(kept) for each in self.texts], lines=self.lines[kept])

    def with_column(self, index: int, texts: Iterable[str], header: str | None = None) -> "Table":
        """In place of the column at `index`."""
        table = replace(self, headers=[*self.headers], texts=[*self.texts])
        table.headers[index], table.texts[index] = header or self.headers[index], Texts(texts)
        return table

    def notes(self, header: str) -> list[str]:
        """What the titles say of one column, as in `time in UTC` or `power: kW`."""
        pattern = re.compile(rf"(?<!\w){re.escape(header)}(?: in |: )([^,;]+)", re.IGNORECASE)
        return [found[1] for row in self.titles for cell in row if header and (found := pattern.search(cell))]

    def fact(self, name: str) -> str | None:
        """The number that a title gives for this name: after a colon, below it, or beside it."""
        for row, below in zip(self.titles, [*self.titles[1:], []], strict=False):
            for index, cell in enumerate(row):
                key, _, value = cell.partition(":")
                if re.fullmatch(name, words(key)):
                    found = [value.strip(), *row[index + 1 : index + 2], *below[index : index + 1]]
                    return next(filter(is_number, found), "").replace(",", ".")
        return None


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
    texts, lines = [Texts() for _ in layout.headers], array("i")
    cells: list[str] = []

    def pack() -> None:
        check_size(file, len(lines), len(texts))
        for index, column in enumerate(texts):
            column.extend([cell.strip(PADDING) for cell in cells[index :: len(texts)]])
        cells.clear()

    for line, row in _data_rows(file, rows, layout, titles):
        lines.append(line)
        cells.extend(row)
        if len(cells) >= _BLOCK_CELLS:
            pack()
    pack()
    if not lines:
        raise InputError(f"{file}: found no rows with a date and a value")
    return Table(file, layout.headers, texts, np.frombuffer(lines, np.intc), usual_mark, titles)


def _data_rows(
    file: str, rows: Iterator[list[str]], layout: Layout, titles: list[list[str]]
) -> Iterator[tuple[int, list[str]]]:
    """With their lines. Empty rows, comments, the header where files were joined, and a footer are left out."""
    width, column = len(layout.headers), layout.time_column
    again = {title[column] for title in titles[-2:] if len(title) > column and not is_date(title[column])} - {""}
    timeless: list[tuple[int, list[str]]] = []  # a footer, unless more rows follow
    for line, row in enumerate(rows, layout.first_row + 1):
        if len(row) != width:
            row = _fitted(row, width, file, line)
        time = row[column].strip(PADDING)
        if time in again or row[0].lstrip(PADDING).startswith("#") or not (time or any(tidy(row))):
            continue
        timeless.append((line, row))
        if time[:1].isdigit() or len(timeless) > _FOOTER_ROWS or is_date(time):
            yield from timeless
            timeless.clear()
    if timeless and timeless[0][1][0].partition(":")[0] not in layout.headers:  # a legend needs no warning
        line, row = timeless[0]
        log.warning(
            "left out the last lines, which have no time", file=file, line=line, text=" ".join(row)[:60].strip()
        )


def _fitted(row: list[str], width: int, file: str, line: int) -> list[str]:
    if any(tidy(row[width:])) and any(is_date(cell) or is_counted_time(cell) for cell in tidy(row[:width])):
        raise InputError(
            f"{file}: line {line} has {len(row)} cells, and the header {width}. "
            "Numbers with a decimal comma need quotes, or semicolons between the columns"
        )
    return row[:width] + [""] * (width - len(row))


def from_columns(file: str, columns: Mapping[str, Sequence[object]]) -> Table:
    """A table of JSON values. Its lines are the entries, counted from 1."""
    lengths = {len(values) for values in columns.values()}
    if len(lengths) != 1 or not max(lengths):
        raise InputError(f"{file}: " + ("its lists differ in length" if len(lengths) > 1 else "it holds no values"))
    check_size(file, max(lengths), len(columns))
    texts = [Texts(map(_text, values)) for values in columns.values()]
    return Table(file, list(map(_text, columns)), texts, np.arange(1, max(lengths) + 1))


def _text(value: object) -> str:
    """JSON can hold half of a surrogate pair."""
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def from_records(file: str, records: object, shared: Mapping[str, object] | None = None) -> Table:
    """A table of JSON objects. `shared` holds values for every row."""
    if not isinstance(records, list) or not all(isinstance(record, dict) for record in records):
        raise InputError(f"{file}: expected a list of objects, one for each interval")
    records = [{**(shared or {}), **dict(leaves(record))} for record in records]
    keys = dict.fromkeys(key for record in records for key in record)
    check_size(file, len(records), len(keys))
    return from_columns(file, {key: [record.get(key) for record in records] for key in keys})


def leaves(node: Mapping[str, Any], path: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Each value that is no object or list, named by its keys."""
    for key, value in node.items():
        if isinstance(value, dict) and depth < MOST_DEPTH:
            yield from leaves(value, f"{path}{key} ", depth + 1)
        elif not isinstance(value, dict | list):
            yield path + key, value
