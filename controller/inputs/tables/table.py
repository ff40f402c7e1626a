"""A table of text cells, from CSV as people save it or from JSON."""

import csv
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import Cells, Lines, is_number
from controller.inputs.tables.headers import shown, words
from controller.inputs.tables.layout import HEAD_ROWS, PADDING, Layout, find_layout
from controller.inputs.tables.source import MOST_CELLS, MOST_DEPTH, MOST_ROWS, Source
from controller.inputs.tables.texts import Texts
from controller.inputs.tables.timestamps import is_counted_time, is_date
from controller.series import Bools

log = structlog.get_logger()

BLOCK_CELLS = 2**16
_FOOTER_ROWS = 30
_SPARE_CELLS = 100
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
        """A copy with these texts in place of the column at `index`."""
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
    check_size(source.name, rows, 1)
    lines = source.head.split("\n", HEAD_ROWS)[:HEAD_ROWS]
    layouts = {each: layout for each in "\t;|," if (layout := find_layout(list(split(source, lines, each))))}
    if not layouts and not "".join(lines[1:]).strip():
        raise source.error(f"it has no rows, only the line {shown(lines[0])}")
    if not layouts:
        raise source.error(
            "found no rows with a date and a value. A table needs a column of times, as in 2026-06-01T10:00:00Z, "
            f"and commas, semicolons or tabs between its columns; this file starts with {shown(lines[0])}"
        )
    separator, layout = max(layouts.items(), key=lambda each: each[1].score)
    while separator == "," and not layout.headers[-1] and len(layout.headers) > layout.time_column + 1:
        layout.headers.pop()  # or the decimals of 1,5 would pass for a column
    text, width = source.open(), _room_for_cells(source, separator, layout)
    check_size(source.name, rows, width)
    list(islice(split(source, text, separator), layout.first_row))  # past the titles
    try:
        frames = pd.read_csv(
            text,
            sep=separator,
            names=range(width),
            index_col=False,
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            chunksize=max(BLOCK_CELLS // width, 256),
        )
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):  # that cells are dropped
            return build(source.name, frames, layout, _USUAL_MARK.get(separator))
    except (pd.errors.ParserError, pd.errors.ParserWarning):
        raise source.error("a quote is never closed, or a line has more cells than the header") from None


def _room_for_cells(source: Source, separator: str, layout: Layout) -> int:
    """The number of cells in the widest line: a comment or a footer may have more than the header."""
    skeleton = source.data.translate(None, bytes(set(range(256)) - set(f"{separator}\r\n".encode())))
    below_titles = re.split(rb"\r\n?|\n", b"\n" + skeleton, maxsplit=layout.first_row + 1)[-1]
    widths = range(len(layout.headers), len(layout.headers) + _SPARE_CELLS)
    return next((width for width in widths if separator.encode() * width not in below_titles), widths.stop)


def split(source: Source, lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise source.error("a cell is longer than the limit, or a quote is never closed", reader.line_num) from None


def check_size(file: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS or rows * columns > MOST_CELLS:
        raise InputError(f"{file}: it is over the limit of {MOST_ROWS:,} rows or {MOST_CELLS:,} cells; split it")


def build(file: str, frames: Iterable[pd.DataFrame], layout: Layout, usual_mark: str | None) -> Table:
    """The table, from blocks of the lines below its header. Empty rows, comments and repeated headers are dropped."""
    width, column = len(layout.headers), layout.time_column
    again = {title[column] for title in layout.titles[-2:] if len(title) > column and not is_date(title[column])}
    texts, lines = [Texts() for _ in layout.headers], [np.empty(0, np.int32)]
    for frame in frames:
        cells = np.frompyfunc(str.strip, 2, 1)(frame.to_numpy(), PADDING)
        line, filled = frame.index.to_numpy(np.int32) + layout.first_row + 1, cells != ""
        kept = filled[:, :width].any(axis=1) & (cells[:, 0].astype("U1") != "#")
        kept &= ~pd.Index(cells[:, column], dtype=object).isin(again - {""})
        for row in np.flatnonzero(kept & filled[:, width:].any(axis=1)):
            if any(is_date(cell) or is_counted_time(cell) for cell in cells[row, :width]):
                raise InputError(
                    f"{file}: line {line[row]} has {np.flatnonzero(filled[row])[-1] + 1} cells, and the header "
                    f"{width}. Numbers with a decimal comma need quotes, or semicolons between the columns"
                )
        lines.append(line[kept])
        check_size(file, int(line.max(initial=0)), width)
        for index, each in enumerate(texts):
            each.extend(cells[kept, index].tolist())
    return _without_footer(Table(file, layout.headers, texts, np.concatenate(lines), usual_mark, layout.titles), column)


def _without_footer(table: Table, time_column: int) -> Table:
    times, end = table.texts[time_column], len(table.lines)
    while end and len(times) - end < _FOOTER_ROWS and not (times[end - 1][:1].isdigit() or is_date(times[end - 1])):
        end -= 1
    if not end:
        raise InputError(f"{table.file}: found no rows with a date and a value")
    if end == len(times):
        return table
    if table.texts[0][end].partition(":")[0] not in table.headers:  # a legend needs no warning
        line, text = int(table.lines[end]), " ".join(each[end] for each in table.texts)[:60].strip()
        log.warning("left out the last lines, which have no time", file=table.file, line=line, text=text)
    return table.rows(np.arange(len(times)) < end)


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
