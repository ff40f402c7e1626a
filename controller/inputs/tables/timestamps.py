"""Dates and times as text. Cells are grouped by their shape, so each way of writing them is matched only once."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.inputs.tables.cells import Cells, Texts, is_number
from controller.series import Bools, Ints
from controller.times import DAY_S, HOUR_S

_LONGEST = 64
_CHUNK_ROWS = 2**16
_LAST_S = 4_102_444_800  # the year 2100
_SPREADSHEET_1970 = 25569  # days since 1899-12-30

_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_MONTHS = {
    name[:3]: number % 12 + 1
    for number, name in enumerate(
        "jan feb mar apr may jun jul aug sep oct nov dec ene feb mar abr may jun jul ago sep oct nov dic".split()  # noqa: SIM905
    )
}
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun|lun|mar|mi[eé]|jue|vie|s[aá]b|dom)[a-zé]*\.?,? )?"
_ZONE = (
    rf" ?\(?(?P<zone>{'|'.join(_OFFSETS_H)})?"
    r"(?:(?P<sign>[+-])(?P<offset_h>\d\d?)(?::?(?P<offset_min>\d\d))?)?\)?"
)
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[ap]))"
    r"(?: ?(?P<half>[ap])\.? ?m\.?| ?h)?" + _ZONE
)
_THEN_CLOCK = rf"(?:(?:t|_|,? +|,? at ){_CLOCK})?"
_FORMS = [
    re.compile(form, re.ASCII)
    for form in (
        rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<first>\d\d?)(?:/|-(?=\d+-\d{{4}}))(?P<other>\d\d?)[-/](?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:[-/ ]| de ){_NAME}(?:[-/ ]|, | de )(?P<year>\d{{4}}|\d\d){_THEN_CLOCK}",
        rf"{_WEEKDAY}{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}}){_THEN_CLOCK}",
        r"(?P<epoch>\d{9,10})(?:[.,]\d+)?",
        r"(?P<epoch>\d{10})(?:\d{3}){1,3}(?:[.,]0+)?",
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
        rf"(?:[t:_ ]?(?P<hour>\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d))?{_ZONE})?",
        r"(?P<serial>\d{5})(?:[.,](?P<fraction>\d{1,9})\d*)?",
    )
]
_COUNTED = re.compile(r"([3-6]\d{4}|[89]\d{8}|[1-3]\d{9}(\d{3}){0,3}|(19|20)\d{6}(\d{4}|\d{6})?)([.,]\d+)?")


class Stamps(NamedTuple):
    """What the clock showed, in seconds since it showed 1970, and its offset from UTC where the text gives one."""

    wall_s: Ints
    offset_s: Ints
    has_offset: Bools


def _match(text: str) -> re.Match[str] | None:
    tidy = re.sub(r"\s", " ", text.lower())
    return next(filter(None, (form.fullmatch(tidy) for form in _FORMS)), None) if len(tidy) <= _LONGEST else None


def is_date(text: str) -> bool:
    """Whether the text is a date in some form, or a range of two. A plain number is not taken for one."""
    first, *ends = re.split(r"\s[-\u2013]\s", text, maxsplit=1)
    return not is_number(text) and _match(first) is not None and all(_match(end) for end in ends)


def is_counted_time(text: str) -> bool:
    """Whether the text is a number that could be a time: epoch seconds, a spreadsheet's days, or 202606011000."""
    return _COUNTED.fullmatch(text) is not None


def is_clock(text: str) -> bool:
    return ":" in text and re.fullmatch(rf"{_CLOCK}(?: ?[-\u2013] ?\d\d?:\d\d(?::\d\d)?)?", text.lower()) is not None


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
        self.year[rows] = field("year") + (2000 if len(found["year"]) == 2 else 0)
        self.month[rows] = _MONTHS[found["name"]] if "name" in found else field("month") + field("other")
        self.day[rows], self.unsettled[rows] = field("day") + field("first"), "first" in found
        hour, minute, second = field("hour"), field("minute"), field("second")
        self.bad[rows] = (minute > 59) | (second > 60) | (hour > (12 if "half" in found else 24))
        if "half" in found:
            hour = hour % 12 + (12 if found["half"] == "p" else 0)
        self.clock_s[rows] = hour * HOUR_S + minute * 60 + second
        offset_s = (field("offset_h") * HOUR_S + field("offset_min") * 60) * (-1 if found.get("sign") == "-" else 1)
        self.offset_s[rows] = offset_s + _OFFSETS_H[found.get("zone", "z")] * HOUR_S
        self.has_offset[rows] = "zone" in found or "sign" in found
        self.bad[rows] |= (np.abs(offset_s) > 14 * HOUR_S) | (self.clock_s[rows] > DAY_S)


def _by_shape(texts: Texts) -> Iterator[tuple[Ints, Ints, str]]:
    """Rows that differ only in their digits: their indices, their digits, and the first one's text."""
    for first in range(0, len(texts), _CHUNK_ROWS):
        chunk = texts[first : first + _CHUNK_ROWS]
        width = int(np.clip(np.strings.str_len(chunk).max(), 1, _LONGEST + 1))
        codes = chunk.astype(f"U{width}").view(np.int32).reshape(-1, width)
        digits = codes - ord("0")
        shapes = np.where((digits >= 0) & (digits <= 9), np.int32(ord("0")), codes)
        groups = [np.arange(len(chunk))]
        if (shapes != shapes[0]).any():
            _, shape_of, counts = np.unique(shapes.view(f"U{width}").ravel(), return_inverse=True, return_counts=True)
            groups = sorted(np.split(shape_of.argsort(kind="stable"), counts.cumsum()[:-1]), key=lambda rows: rows[0])
        for rows in groups:
            yield first + rows.astype(np.int64), digits[rows].astype(np.int64), chunk[rows[0]]


def stamps(columns: Sequence[Cells], day_first: bool | None = None) -> list[Stamps]:
    """Columns are read together, since any of them may show whether the day comes first. Raises InputError."""
    parts = [_parts(cells) for cells in columns]
    if day_first is None:
        day_first = _day_comes_first(columns, parts)
    return [_assembled(cells, each, day_first) for cells, each in zip(columns, parts, strict=True)]


def _parts(cells: Cells) -> _Parts:
    if all(re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d([01]\d|2[0-4])", text) for text in cells.sample() or [""]):
        raise cells.error(0, "could be epoch seconds or a date with its hour; write it as in 2026-06-01T10:00:00Z")
    parts = _Parts(len(cells.texts))
    for rows, digits, text in _by_shape(cells.texts):
        if (match := _match(text)) is None:
            raise cells.error(rows[0], "is not a date and time; write it as in 2026-06-01T10:00:00Z")
        parts.fill(rows, digits, match)
    return parts


def _day_comes_first(columns: Sequence[Cells], parts: list[_Parts]) -> bool:
    if any((each.day[each.unsettled] > 12).any() for each in parts):
        return True
    if any((each.month[each.unsettled] > 12).any() for each in parts):
        return False
    for cells, each in zip(columns, parts, strict=True):
        if (doubtful := each.unsettled & (each.day != each.month)).any():
            cause = "is ambiguous: no date in the file shows whether the day or the month comes first"
            raise cells.error(doubtful.argmax(), f"{cause}; settle it with --day-first or --month-first")
    return True


def _assembled(cells: Cells, parts: _Parts, day_first: bool) -> Stamps:
    swap = parts.unsettled & (not day_first)
    day, month = np.where(swap, parts.month, parts.day), np.where(swap, parts.day, parts.month)
    months = ((parts.year - 1970) * 12 + month - 1).astype("M8[M]")
    first_day, next_first_day = (each.astype("M8[D]").astype(np.int64) for each in (months, months + 1))
    wall_s = (first_day + day - 1) * DAY_S + parts.clock_s
    if (bad := parts.bad | (month < 1) | (month > 12) | (day < 1) | (day > next_first_day - first_day)).any():
        order = f" with the {'day' if day_first else 'month'} first" if parts.unsettled[bad.argmax()] else ""
        raise cells.error(bad.argmax(), f"is not a valid date and time{order}")
    if (outside := (wall_s < 0) | (wall_s >= _LAST_S)).any():
        raise cells.error(outside.argmax(), "is not between the years 1970 and 2100")
    return Stamps(wall_s, parts.offset_s, parts.has_offset)
