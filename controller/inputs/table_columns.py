"""From a table of text to columns of values over intervals."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from controller.errors import InputError
from controller.inputs.tables.cells import is_missing, is_number, numbers
from controller.inputs.tables.columns import Column
from controller.inputs.tables.currency import FOREIGN_PRICE, PRICE, is_foreign
from controller.inputs.tables.headers import Unit, says, shown, unit_in, unit_named, words
from controller.inputs.tables.table import Table
from controller.inputs.times.context import Context
from controller.inputs.times.intervals import Timeline
from controller.inputs.times.split_times import by_rows, with_whole_times
from controller.inputs.times.time_columns import Roles

_MARKS = {"point": ".", "comma": ",", None: None}
_AREA = r"\w*(?:area|zone|zona|gebiet)|bzn|region|country|pais|land|plant|planta|anlage|impianto|site|series"
_UNIT = "units?|unidad(?:es)?|einheit|eenheid|unita(?: di misura)?"
_CURRENCY = "currency|moneda|divisa|wahrung|waehrung|valuta"
_NUMBER_AND_UNIT = re.compile(r"[\W\d]{0,20}\d\s?([^\d\s.,].{0,20})")
_MOST_AREAS = 200


def columns_of(table: Table, context: Context) -> list[Column]:
    """The columns that hold no times. Those that hold no numbers are optional.

    A long table, with a row for each time and area, gives its columns once for each area.
    """
    table, context = with_whole_times(by_rows(table), context)
    roles = Roles(table)
    table = _with_units_out_of_cells(table, roles)
    if context.period_s is None and (index := _area_column(table, roles)) is not None:
        names = dict.fromkeys(table.texts[index])
        if len(names) <= _MOST_AREAS:
            return [
                replace(column, header=f"{name} {column.header}", area=name, number=None)
                for name in names
                for column in columns_of(table.rows(table.texts[index].among(name)), context)
                if column.number != index + 1
            ]
    timeline = Timeline(table, roles, context)
    start_s, end_s = timeline.intervals_s()
    areas = (set(table.texts[index].sample) for index, name in enumerate(table.headers) if says(name, _AREA))
    area = " ".join(names.pop() for names in areas if len(names) == 1)
    samples = {index: table.texts[index].sample for index in roles.values}
    numeric = [sample for sample in samples.values() if any(map(is_number, sample))]
    columns = [
        Column(
            table.file,
            table.headers[index] or f"column {index + 1}",
            start_s,
            end_s,
            partial(numbers, table.column(index), _MARKS[context.hints.decimal], table.usual_mark),
            number=index + 1,
            lines=table.lines,
            issued_s=timeline.issued_s,
            optional=all(map(is_missing, sample)) or not (unit_in(table.headers[index]) or any(map(is_number, sample))),
            area=area,
            typical_year=context.stated.typical_year,
            labels_end=timeline.labels_end,
            is_identifier=not unit_in(table.headers[index]) and _is_identifier(sample, numeric),
        )
        for index, sample in samples.items()
    ]
    if not columns:
        raise InputError(f"{table.file}: the table has times, but no column of values")
    return _with_units(table, columns)


def _with_units_out_of_cells(table: Table, roles: Roles) -> Table:
    """Reads `4.2 MW` if the header names the same unit, or the table has no other values. Else it is a note."""
    has_values = any(unit_in(table.headers[at]) or any(map(is_number, table.texts[at].sample)) for at in roles.values)
    for index in roles.values:
        header, cells = table.headers[index], table.texts[index]
        name = next((found[1] for found in map(_NUMBER_AND_UNIT.fullmatch, cells.sample) if found), "")
        if unit_named(name) and (unit_in(header) == unit_in(name) if unit_in(header) else not has_values):
            ending = re.compile(rf"(?<=\d)\s?{re.escape(name)}$")
            header = header if unit_in(header) else f"{header} ({name})"
            table = table.with_column(index, (ending.sub("", cell) for cell in cells), header)
    return table


def _is_identifier(sample: list[str], numeric: list[list[str]]) -> bool:
    """Whether a column is a meter's id: one whole number in every row, which is long or stands beside real values."""
    if len(numeric) < 2 or len(set(sample)) != 1 or not re.fullmatch(r"0*[1-9]\d*", sample[0]):
        return False
    return len(sample[0]) > 4 or any(len(set(other)) > 1 for other in numeric)


def _area_column(table: Table, roles: Roles) -> int | None:
    """The column of names that tells apart rows with the same time. It is tested on the first, middle and last row."""

    def holds_names(header: str, sample: list[str]) -> bool:
        is_text = not any(is_number(cell) or is_missing(cell) for cell in sample)
        return bool(sample) and not unit_in(header) and (is_text or says(header, f"{_AREA}|id|meter|ean|serial"))

    candidates = [index for index in roles.values if holds_names(table.headers[index], table.texts[index].sample)]
    if not candidates or not roles.taken:
        return None
    telling = []
    for row in (0, len(table.lines) // 2, len(table.lines) - 1):
        same = np.logical_and.reduce([table.texts[index].among(table.texts[index][row]) for index in roles.taken])
        rows = np.flatnonzero(same)[:_MOST_AREAS]
        telling += [index for index in candidates if len({table.texts[index][each] for each in rows}) > 1]
    found = [index for index in candidates if telling.count(index) >= 2]
    return max(found, key=lambda index: says(table.headers[index], f"{_AREA}|name"), default=None)


def _with_units(table: Table, columns: list[Column]) -> list[Column]:
    """Finds each unit in the header, in a title or in a column of units. A column of currencies can overrule it."""
    units = {FOREIGN_PRICE if is_foreign(text) else unit_in(text) for text in _values(table, _UNIT)}
    if len(units) > 1 and not all(each.unit or each.optional for each in columns):
        raise InputError(f"{table.file}: its rows are in several units: {shown(', '.join(_values(table, _UNIT)))}")
    shared = next(iter(units), None) or _unit_in_titles(table)
    currencies = {words(text) for text in _values(table, _CURRENCY)}
    foreign = bool(currencies - {"eur", "euro", "euros"})
    found = []
    for column in columns:
        header = re.sub("(?i)currency", "EUR", column.header) if currencies else column.header
        noted = (unit_named(note) for note in table.notes(column.header))
        unit = unit_in(header) or next(filter(None, noted), None) or shared
        if foreign and (unit is None or unit.quantity == "price"):
            unit = FOREIGN_PRICE
        found.append(replace(column, given_unit=unit))
    return found


def _values(table: Table, header: str) -> list[str]:
    index = table.find(rf"(?:\w+ )?(?:{header})")
    return [] if index is None else [text for text in dict.fromkeys(table.texts[index]) if not is_missing(text)]


def _unit_in_titles(table: Table) -> Unit | None:
    """The unit of a title such as `Prices [EUR/MWh]`, `All values in kW` or `Unit: kWh`, but not `Size in kW: 8`."""
    units: set[Unit | None] = set()
    for row in table.titles[:-1]:
        title = " ".join(filter(None, row))
        without_amounts = re.sub(r"\d[\d.,]*\s*\S*/\S+", "", title)
        if says(title, PRICE) and is_foreign(without_amounts):
            units.add(FOREIGN_PRICE)
        elif (unit := unit_in(without_amounts)) and unit.quantity == "price":
            units.add(unit)
        elif found := re.search(rf"(?:\bin|\ben|^(?:meta\w* )?(?:{_UNIT})) ((?:(?!\bin\b).)+)$", words(title)):
            of_one_column = any(table.notes(header) for header in table.headers)
            units.add(None if of_one_column else unit_named(found[1]))
    units.discard(None)
    return units.pop() if len(units) == 1 else None
