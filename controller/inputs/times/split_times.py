"""Puts together dates and times that are split over columns."""

import re
from dataclasses import replace

import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import is_number, whole_number
from controller.inputs.tables.headers import words
from controller.inputs.tables.layout import PARTS, delivery_day
from controller.inputs.tables.table import Table
from controller.inputs.tables.texts import Texts
from controller.inputs.tables.timestamps import is_clock, is_date
from controller.inputs.times.context import Context
from controller.inputs.times.other_years import TYPICAL_YEAR

log = structlog.get_logger()

_HOURS = re.compile(r"^(\d\d?)\s*[-\u2013]\s*(\d\d?)$")


def with_whole_times(table: Table, context: Context) -> tuple[Table, Context]:
    """Joins the columns for year, month, day, hour and minute. Dates with no year are those of a typical year."""
    if (title_day := delivery_day(table.titles)) and not any(is_date(texts[0]) for texts in table.texts):
        table = replace(
            table, headers=[*table.headers, "date"], texts=[*table.texts, Texts(title_day for _ in table.lines)]
        )
    year, month, day, hour, minute = (_numbers_in(table, name) for name in PARTS.values())
    used = []
    if month is not None and day is not None:
        used += [year, month]
        if any(is_date(text) for texts in table.texts for text in texts.sample[:1]):
            used.append(day)
        else:
            years = [str(TYPICAL_YEAR)] * len(table.lines) if year is None else table.texts[year]
            dates = zip(table.texts[day], table.texts[month], years, strict=True)
            table = table.with_column(day, (".".join(map(whole_number, parts)) for parts in dates), "date")
            if year is None and (context.period_s or context.in_runs):
                raise InputError(f"{table.file}: its dates have no year; add a column year")
            if year is None:
                log.info(f"the dates have no year, so it is a typical year, dated {TYPICAL_YEAR}", file=table.file)
                context = replace(context, stated=replace(context.stated, standard_time=True, typical_year=True))
    if hour is not None and minute is not None:
        clocks = zip(map(whole_number, table.texts[hour]), map(whole_number, table.texts[minute]), strict=True)
        table = table.with_column(hour, (f"{hours}:{minutes:0>2}" for hours, minutes in clocks))
        used.append(minute)
    for index, texts in enumerate(table.texts):
        if index in used:
            table = table.with_column(index, ("" for _ in table.lines))
        elif texts.sample and all(map(_HOURS.match, texts.sample)):
            table = table.with_column(index, (_HOURS.sub(r"\1:00 - \2:00", text) for text in texts))
    return table, context


def by_rows(table: Table) -> Table:
    """A table with a row for each day and a column for each of its times, as one with a row for each time."""
    numbered = [re.fullmatch(r"(?:h|hour|hora|stunde|ora|he|q)? ?(\d{1,3})", words(name)) for name in table.headers]
    periods = {index: found[1] for index, found in enumerate(numbered) if found}
    clocks = {index: name for index, name in enumerate(table.headers) if is_clock(name) or _HOURS.match(name)}
    is_day = [*map(int, periods.values())][:23] in ([*range(23)], [*range(1, 24)])
    if len(times := clocks or (periods if is_day else {})) < 23:
        return table
    others = [index for index in range(len(table.headers)) if index not in times]
    if any(":" in text for index in others for text in table.texts[index].sample[:1]):
        return table  # the rows have times of their own, so these are numbered inverters
    cells = (cell for row in zip(*(table.texts[index] for index in times), strict=True) for cell in row)
    texts = [Texts(cell for cell in table.texts[index] for _ in times) for index in others]
    texts += [Texts([*times.values()] * len(table.lines)), Texts(cells)]
    unit = "".join(re.findall(r"[(\[].*[)\]]", " ".join(table.headers[index] for index in others)))
    headers = [*(table.headers[index] for index in others), "time" if clocks else "period", f"value {unit}".strip()]
    long = replace(table, headers=headers, texts=texts, lines=table.lines.repeat(len(times)))
    return long.rows(~texts[-1].among(""))


def _numbers_in(table: Table, name: str) -> int | None:
    index = table.find(rf"(?:{name})(?: (?:utc|gmt|lst|local))?")
    if index is None or not (sample := table.texts[index].sample):
        return None
    return index if is_number(sample[0]) and len(whole_number(sample[0])) <= 4 else None
