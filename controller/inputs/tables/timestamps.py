"""Dates and times as text. Cells are grouped by their shape, so each way of writing them is matched only once."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.inputs.tables.cells import Cells, is_number
from controller.series import Bools, Ints
from controller.times import DAY_S, HOUR_S

_LONGEST = 64
_LAST_S = 4_102_444_800  # the year 2100
_SPREADSHEET_1970 = 25569  # days since 1899-12-30

OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
OFFSETS_H |= {"mez": 1, "mesz": 2}
_MONTH_NAMES = (
    "jan ene gen,feb,mar mär mrz,apr abr,may mai mag,jun giu,jul lug,aug ago,sep set,oct okt ott,nov,dec dic dez"
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES.split(","), 1) for name in names.split()}
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mo|tue|wed|thu|fr|s[aáo]|sun|lun|mar|mi|jue|vie|do|di|gio|ven)[a-zéì]*\.?,? )?"
_ZONE = (
    rf" ?\(?(?:(?P<zone>{'|'.join(OFFSETS_H)})|[a-z]{{2,4}}t(?=[+-]\d{{4}}))?"
    r"(?:(?P<sign>[+-])(?P<offset_h>\d\d?)(?::?(?P<offset_min>\d\d))?)?\)?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?h| uhr)?" + _ZONE
)
_THEN_CLOCK = rf"(?:(?:t|_|,? +|,? at ){_CLOCK})?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?:/|-(?=\d+-\d{{4}}))(?P<other>\d\d?)[-/](?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:[-/ ]|\. | de ){_NAME}(?:[-/ ]|, | de )(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}}){_THEN_CLOCK}",
        r"(?P<epoch>\d{9,10})(?:[.,]\d+)?",
        r"(?P<epoch>\d{10})(?:\d{3}){1,3}(?:[.,]0+)?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        rf"(?:[t:_ ]?(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d))?{_ZONE})?",
        r"(?P<serial>\d{5})(?:[.,](?P<fraction>\d{1,9})\d*)?",
    )
]
# Between a start and its end: a dash, an arrow, a word, or the slash of ISO 8601.
RANGE = re.compile(r"\s(?:[-\u2013]|to|bis)\s|\s?(?:-+>|=>|[~\u2014\u2192])\s?|(?<=[\dZ])/(?=\d{4}-)")
_COUNTED = re.compile(r"([3-6]\d{4}|[89]\d{8}|[1-3]\d{9}(\d{3}){0,3}|(19|20)\d{6}(\d{4}|\d{6})?)([.,]\d+)?")


class Stamps(NamedTuple):
    """Wall-clock times as seconds since 1970, and their offsets from UTC where the text gives one."""

    wall_s: Ints
    offset_s: NDArray[np.int32]
    has_offset: Bools


def _match(text: str) -> re.Match[str] | None:
    tidy = re.sub(r"\s", " ", text.lower())
    return next(filter(None, (form.fullmatch(tidy) for form in _FORMS)), None) if len(tidy) <= _LONGEST else None


def is_date(text: str) -> bool:
    """Whether the text is a date in some form, or a range of two. A plain number is not taken for one."""
    first, *ends = RANGE.split(text, maxsplit=1)
    return not is_number(text) and _match(first) is not None and all(_match(end) or is_clock(end) for end in ends)


def is_counted_time(text: str) -> bool:
    """Whether the text is a number that could be a time: epoch seconds, a spreadsheet's days, or 202606011000."""
    return _COUNTED.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    until = rf"(?:{RANGE.pattern}|\s?[-\u2013]\s?)\d\d?:\d\d(?::\d\d)?"
    return ":" in text and re.fullmatch(rf"{_CLOCK}(?:{until})?", text.lower()) is not None


class _Parts:
    """The fields of every cell. Where `unsettled`, the day and the month may be the wrong way round."""

    def __init__(self, count: int) -> None:
        self.year, self.month, self.day = np.full(count, 1970), np.ones(count, np.int64), np.ones(count, np.int64)
        self.clock_s, self.offset_s = np.zeros(count, np.int64), np.zeros(count, np.int64)
        self.has_offset, self.unsettled, self.bad = np.zeros((3, count), np.bool_)

    def fill(self, rows: Ints, digits: Ints, match: re.Match[str]) -> None:
        found = {name: text for name, text in match.groupdict().items() if text}

        def field(name: str) -> Ints:
            start, end = match.span(name) if name in found else (0, 0)
            return digits[:, start:end] @ 10 ** np.arange(end - start - 1, -1, -1)

        if "epoch" in found:
            self.clock_s[rows], self.has_offset[rows] = field("epoch"), True
            return
        if "serial" in found:
            seconds = np.rint(field("fraction") / 10 ** len(found.get("fraction", "")) * DAY_S)
            self.clock_s[rows] = (field("serial") - _SPREADSHEET_1970) * DAY_S + seconds
            return
        year = field("year")
        self.year[rows] = year + (np.where(year < 70, 2000, 1900) if len(found["year"]) == 2 else 0)
        self.month[rows] = _MONTHS[found["name"]] if "name" in found else field("month") + field("other")
        self.day[rows], self.unsettled[rows] = field("day") + field("first"), "first" in found
        hour, minute, second = field("hour"), field("minute"), field("second")
        self.bad[rows] = (minute > 59) | (second > 60) | (hour > (12 if "half" in found else 24))
        if "half" in found:
            hour = hour % 12 + (12 if found["half"] == "p" else 0)
        self.clock_s[rows] = hour * HOUR_S + minute * 60 + second
        offset_s = (field("offset_h") * HOUR_S + field("offset_min") * 60) * (-1 if found.get("sign") == "-" else 1)
        self.offset_s[rows] = offset_s if "sign" in found else OFFSETS_H[found.get("zone", "z")] * HOUR_S
        self.has_offset[rows] = "zone" in found or "sign" in found
        self.bad[rows] |= (np.abs(offset_s) > 14 * HOUR_S) | (self.clock_s[rows] > DAY_S)


def _by_shape(texts: list[str]) -> Iterator[tuple[Ints, Ints]]:
    """Groups the texts that differ only in their digits. Yields each group's row numbers and digits."""
    width = min(max(1, *map(len, texts)), _LONGEST + 1)
    codes = np.array(texts, f"U{width}").view(np.int32).reshape(-1, width)
    digits = codes - ord("0")
    shapes = np.where((digits >= 0) & (digits <= 9), np.int32(ord("0")), codes)
    groups = [np.arange(len(texts))]
    if (shapes != shapes[0]).any():
        _, shape_of, counts = np.unique(shapes.view(f"U{width}").ravel(), return_inverse=True, return_counts=True)
        groups = sorted(np.split(shape_of.argsort(kind="stable"), counts.cumsum()[:-1]), key=lambda rows: rows[0])
    for rows in groups:
        yield rows.astype(np.int64), digits[rows].astype(np.int64)


def stamps(columns: Sequence[Cells], day_first: bool | None = None, day: str = "") -> list[Stamps]:
    """The times in each column. Any of them may show whether the day comes first. Raises InputError.

    With `day`, the cells are times of that day.
    """
    shown_first = cache(lambda: _day_comes_first(columns) if day_first is None else day_first)
    read = []
    for cells in columns:
        count = len(cells.texts)
        whole = Stamps(np.empty(count, np.int64), np.empty(count, np.int32), np.empty(count, np.bool_))
        for rows, parts in _parts(cells, day):
            whole.wall_s[rows] = _wall_s(cells, rows.start, parts, not parts.unsettled.any() or shown_first())
            whole.offset_s[rows], whole.has_offset[rows] = parts.offset_s, parts.has_offset
        read.append(whole)
    return read


def _parts(cells: Cells, day: str = "") -> Iterator[tuple[slice, _Parts]]:
    sample = cells.texts.sample or [""]
    if all(re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])", text) for text in sample):
        raise cells.error(0, "could be epoch seconds or a date with its hour; write it as in 2026-06-01T10:00:00Z")
    for block, texts in cells.texts.blocks():
        texts, parts = [f"{day} {text}" for text in texts] if day else texts, _Parts(len(texts))
        for rows, digits in _by_shape(texts):
            if (match := _match(texts[rows[0]])) is None:
                raise cells.error(block.start + rows[0], "is not a date and time; write it as in 2026-06-01T10:00:00Z")
            parts.fill(rows, digits, match)
        yield block, parts


def _day_comes_first(columns: Sequence[Cells]) -> bool:
    doubts = []
    for cells in columns:
        for rows, parts in _parts(cells):
            if (parts.day[parts.unsettled] > 12).any():
                return True
            if (parts.month[parts.unsettled] > 12).any():
                return False
            if (doubtful := parts.unsettled & (parts.day != parts.month)).any():
                doubts.append((cells, rows.start + doubtful.argmax()))
    for cells, row in doubts:
        cause = "is ambiguous: no date in the file shows whether the day or the month comes first"
        raise cells.error(row, f"{cause}; settle it with --day-first or --month-first")
    return True


def _wall_s(cells: Cells, first_row: int, parts: _Parts, day_first: bool) -> Ints:
    swap = parts.unsettled & (not day_first)
    day, month = np.where(swap, parts.month, parts.day), np.where(swap, parts.day, parts.month)
    months = ((parts.year - 1970) * 12 + month - 1).astype("M8[M]")
    first_day, next_first_day = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    wall_s: Ints = (first_day + day - 1) * DAY_S + parts.clock_s
    if (bad := parts.bad | (month < 1) | (month > 12) | (day < 1) | (day > next_first_day - first_day)).any():
        order = f" with the {'day' if day_first else 'month'} first" if parts.unsettled[bad.argmax()] else ""
        raise cells.error(first_row + bad.argmax(), f"is not a valid date and time{order}")
    if (outside := (wall_s < 0) | (wall_s >= _LAST_S)).any():
        raise cells.error(first_row + outside.argmax(), "is not between the years 1970 and 2100")
    return wall_s
