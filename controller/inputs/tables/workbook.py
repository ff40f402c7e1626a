"""The table in an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import chain, islice
from typing import Any

import pandas as pd

from controller.errors import InputError
from controller.inputs.tables.headers import shown, words
from controller.inputs.tables.layout import HEAD_ROWS, find_layout
from controller.inputs.tables.source import ZIP_FAULTS, Source
from controller.inputs.tables.table import BLOCK_CELLS, Table, build

_SHEET_ROWS = 2**20


def read_workbook(source: Source, sheet_name: str | None) -> Table:
    import openpyxl  # slow to import, and seldom needed. Unlike pandas.read_excel it streams, so the limits hold

    try:
        _refuse_entities(source)
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            workbook = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            return _only_table(source, workbook.worksheets, sheet_name)
    except (*ZIP_FAULTS, SyntaxError, LookupError, TypeError, AttributeError) as error:
        raise source.error(f"it is not an xlsx workbook that can be read: {shown(str(error))}") from None


def _refuse_entities(source: Source) -> None:
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        for name in archive.namelist():
            with archive.open(name) as part:
                if name.endswith((".xml", ".rels")) and re.search(rb"<!(DOCTYPE|ENTITY)", part.read(4096)):
                    raise source.error("its XML declares a DTD or entities, which are refused")


def _only_table(source: Source, sheets: list[Any], sheet_name: str | None) -> Table:
    found = {}
    for sheet in sheets:
        rows = _rows(source, sheet)
        head = list(islice(rows, HEAD_ROWS))
        if layout := find_layout(head):
            found[sheet.title] = chain(head, rows), layout
    if not found:
        raise source.error("no sheet has rows with a date and a value")
    names = [name for name in found if sheet_name is None or len(sheets) == 1 or words(name) == words(sheet_name)]
    if len(names) != 1:
        raise InputError(f"{source.name}: choose a sheet with --sheet: {', '.join(map(shown, found))}")
    rows, layout = found[names[0]]
    frames = _frames(islice(rows, layout.first_row, None), len(layout.headers))
    return build(source.name, frames, layout, usual_mark=".")


def _frames(rows: Iterator[list[str]], width: int) -> Iterator[pd.DataFrame]:
    """Cells beyond the header are notes."""
    numbered = enumerate((row + [""] * width)[:width] for row in rows)
    while block := dict(islice(numbered, BLOCK_CELLS // width + 1)):
        yield pd.DataFrame.from_dict(block, "index", object)


def _rows(source: Source, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        if line > _SHEET_ROWS:
            raise source.error(f"a sheet is over the format's limit of {_SHEET_ROWS:,} rows")
        yield [_text(value) for value in row]


def _text(value: object) -> str:
    """A spreadsheet keeps times as fractions of a day, so they are rounded to the second."""
    if isinstance(value, datetime):
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, time):
        value = timedelta(hours=value.hour, minutes=value.minute, seconds=value.second, microseconds=value.microsecond)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return "" if value is None else str(value)
