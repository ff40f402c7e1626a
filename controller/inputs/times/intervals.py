"""Works out the interval of each row of a table, in UTC."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.tables.cells import TEXT, Cells, is_missing, is_number, numbers
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import says, shown, unit_in, unit_named, words
from controller.inputs.tables.table import Table
from controller.inputs.tables.timestamps import Stamps, stamps
from controller.inputs.times.durations import durations_s
from controller.inputs.times.local_time import DEFAULT_ZONE, offsets_s
from controller.inputs.times.table_zone import TableZone
from controller.inputs.times.time_columns import Roles
from controller.series import Ints
from controller.times import DAY_S, HOUR_S, QUARTER_S, iso

log = structlog.get_logger()

_MARKS = {"point": ".", "comma": ",", None: None}
_DASH = r"\s[-\u2013]\s"


@dataclass(frozen=True)
class Context:
    """What the user says, and what is assumed where neither the user nor the file says."""

    hints: Hints
    zone: str = DEFAULT_ZONE
    period_s: int | None = None  # of a schedule, whose rows may stand far apart
    in_runs: bool = False  # a forecast, whose rows belong to the time when they were issued


def columns_of(table: Table, context: Context) -> list[Column]:
    """The columns that hold no times. Those that hold no numbers are optional."""
    roles = Roles(table)
    timeline = _Timeline(table, roles, context)
    start_s, end_s = timeline.intervals_s()
    samples, units = roles.samples, table.find("units?|unidad(es)?")
    unit = unit_named(samples[units][0]) if units is not None and len(set(samples[units])) == 1 else None
    columns = [
        Column(
            table.file,
            header or f"column {index + 1}",
            start_s,
            end_s,
            partial(numbers, table.column(index), _MARKS[context.hints.decimal], table.usual_mark),
            number=index + 1,
            lines=table.lines,
            issued_s=timeline.issued_s,
            optional=all(map(is_missing, samples[index]))
            or not (unit_in(header) or any(map(is_number, samples[index]))),
            given_unit=unit_in(header) or unit,
        )
        for index, header in enumerate(table.headers)
        if index not in roles.taken
    ]
    if not columns:
        raise InputError(f"{table.file}: the table has times, but no column of values")
    return columns


def rows_by_run(issued_s: Ints) -> list[Ints]:
    order = issued_s.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(issued_s[order])) + 1)


class _Timeline:
    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        if not roles.starts and roles.end is None:
            raise InputError(f"{table.file}: found no rows with a date and time, as in 2026-06-01T10:00:00Z")
        self._table, self._roles, self._context = table, roles, context
        self._clock = TableZone(table, roles, context.hints.timezone, context.zone)
        dated = _halves(table.column(roles.starts[0] if roles.starts else roles.end or 0))
        if roles.starts and roles.end is not None:
            dated = [dated[0], table.column(roles.end)]
        issue = []
        if context.in_runs and roles.issue is not None:
            issue = [_issue_cells(table, roles.issue, roles.issue_clock)]
        self._time = dated[0]
        self._day_first = True if says(self._time.header, "mtu") else context.hints.day_first  # ENTSO-E's export
        read = stamps(dated + issue, self._day_first)
        self._stamps = self._with_clocks(read[: len(dated)])  # the times that label the rows, then any ends
        self.issued_s = self._clock.issued_s(issue[0], read[-1]) if issue else None
        self._runs = np.zeros(len(table.lines), np.int64) if self.issued_s is None else self.issued_s
        only_ends = not roles.starts or (roles.clock is None and roles.end_clock is not None)
        if not only_ends and len(self._stamps) == 1 and not context.hints.label and _has_24_00(self._time):
            log.info("the times run up to 24:00, so each is read as the end of its row", file=table.file)
            only_ends = True
        label = context.hints.label or ("end" if only_ends else "start")
        self._labels_end = label == "end" and len(self._stamps) == 1

    def intervals_s(self) -> tuple[Ints, Ints]:
        roles, (start, *ends) = self._roles, self._stamps
        self._check_other_times(start)
        if roles.numbered is not None and not (start.wall_s % DAY_S).any():
            return self._numbered_s(start, self._table.column(roles.numbered))
        times_s = self._clock.utc_s(self._time, start, self._runs, self._labels_end)
        if roles.duration is not None:
            lasts_s = _stated_s(self._table.column(roles.duration))
        else:
            lasts_s = self._until_s(start, ends[0], times_s) if ends else self._spacing_s(times_s)
        return (times_s - lasts_s, times_s) if self._labels_end else (times_s, times_s + lasts_s)

    def _with_clocks(self, dated: list[Stamps]) -> list[Stamps]:
        """Adds the time of day, where it has a column of its own."""
        roles, days = self._roles, dated[0]
        clocks = [self._table.column(index) for index in (roles.clock, roles.end_clock) if index is not None]
        if not clocks or (days.wall_s % DAY_S).any():
            return dated
        if len(clocks) == 1:
            clocks = _halves(clocks[0], rf"{_DASH}|\u2013|(?<=^\d\d:\d\d)-|(?<=^\d:\d\d)-")
        self._time = replace(self._time, texts=self._time.texts + " " + clocks[0].texts)
        try:
            read = stamps([replace(cells, texts="1970-01-01 " + cells.texts) for cells in clocks])
        except InputError as error:
            raise InputError(str(error).replace("1970-01-01 ", "")) from None
        start, *ends = (clock._replace(wall_s=days.wall_s + clock.wall_s) for clock in read)
        overnight = [DAY_S * (end.wall_s <= start.wall_s - 2 * HOUR_S) for end in ends]
        return [start, *(end._replace(wall_s=end.wall_s + add_s) for end, add_s in zip(ends, overnight, strict=True))]

    def _check_other_times(self, start: Stamps) -> None:
        """A second column of times may repeat the first in another zone or as a date. Anything else is a doubt."""
        for index in self._roles.starts[1:]:
            other = _halves(self._table.column(index))[0]
            try:
                apart_s = np.abs(stamps([other], self._day_first)[0].wall_s - start.wall_s)
            except InputError:
                continue
            has_clock = ":" in other.texts[0]
            if apart_s.max() > DAY_S + 2 * HOUR_S or (has_clock and np.ptp(apart_s) > 2 * HOUR_S):
                raise InputError(
                    f"{other.file}: the columns {shown(self._time.header)} and {shown(other.header)} hold different "
                    "times; call the start of each row time, and a forecast's time of issue issued_at"
                )

    def _until_s(self, start: Stamps, end: Stamps, times_s: Ints) -> Ints:
        known = start.has_offset & end.has_offset
        lasts_s: Ints = end.wall_s - start.wall_s - np.where(known, end.offset_s - start.offset_s, 0)
        lasts_s += lasts_s % 60 == 59  # 10:00:00 to 10:59:59
        if (changes := np.diff(start.wall_s - times_s) != 0).any():  # a clock change adds an hour to a row, or takes it
            beside, spacing_s = np.append(changes, False) | np.append(False, changes), self._spacing_s(times_s)
            lasts_s = np.where(beside & ~known & (np.abs(lasts_s - spacing_s) == HOUR_S), spacing_s, lasts_s)
        if (lasts_s <= 0).any():
            raise self._time.error((lasts_s <= 0).argmax(), "is not before the end of its row")
        return lasts_s

    def _spacing_s(self, times_s: Ints) -> Ints:
        """Each row's duration, from the spacing of the rows of its run."""
        signed_s, period_s = -times_s if self._labels_end else times_s, self._context.period_s
        distinct_s, row_of = np.unique(signed_s, return_inverse=True)
        if len(distinct_s) == 1:
            if period_s is None:
                raise self._time.error(0, "is the only time, so the row's length is unknown; add a column duration_s")
            return np.full(len(times_s), period_s)
        lasts_s = durations_s(distinct_s)[row_of]
        if period_s is not None:
            traded = np.isin(lasts_s, (QUARTER_S, 2 * QUARTER_S, HOUR_S))
            return np.where(traded, lasts_s, np.minimum(lasts_s, period_s))
        if self.issued_s is not None:
            for rows in rows_by_run(self.issued_s):
                if len(rows) > 1 and len(distinct_s := np.unique(signed_s[rows])) > 1:
                    lasts_s[rows] = durations_s(distinct_s, 6 * HOUR_S)[distinct_s.searchsorted(signed_s[rows])]
        elif len(changes := np.flatnonzero(np.abs(np.diff(np.log2(lasts_s))) >= 1)):
            log.info("the length of the rows changes", file=self._table.file, first=iso(times_s[changes[0] + 1]))
        return lasts_s

    def _numbered_s(self, days: Stamps, cells: Cells) -> tuple[Ints, Ints]:
        """Hours 0 to 23 are the clock's. Periods from 1 count the time since midnight, as OMIE's do."""
        if self._table.find("min|minutes?|minutos?") is not None:
            raise cells.error(0, "has its minutes in another column; write the two as one time, such as 10:15")
        values, label = numbers(cells, "."), self._context.hints.label
        if (odd := ~np.isin(values, np.arange(101))).any():
            raise cells.error(odd.argmax(), "is not the number of an hour or a quarter-hour")
        counts = values.astype(np.int64)
        if counts.max() <= 23 and (counts.min() == 0 or label == "start"):
            start_s = self._clock.utc_s(cells, days._replace(wall_s=days.wall_s + counts * HOUR_S), self._runs)
            return start_s, start_s + HOUR_S
        edges_s = days.wall_s, days.wall_s + DAY_S
        midnight_s, next_s = (wall_s - offsets_s(wall_s, self._clock.zone)[0] for wall_s in edges_s)
        day_s, day_of = next_s - midnight_s, np.unique(days.wall_s, return_inverse=True)[1]
        most = np.zeros(day_of.max() + 1, np.int64)
        np.maximum.at(most, day_of, counts)
        whole = (most[day_of] * HOUR_S == day_s) | (most[day_of] * QUARTER_S == day_s)
        if counts.min() == 0 or not (whole.any() or label == "end"):
            option = self._context.hints.option("label")
            raise cells.error(
                0, f"is unclear: for hours from 0 give {option} start, and for periods from 1 {option} end"
            )
        step_s = np.where((most[day_of] > 25) | (~whole & (counts.max() > 25)), QUARTER_S, HOUR_S)
        if (late := counts * step_s > day_s).any():
            raise cells.error(late.argmax(), "lies past the end of its day; if the days are UTC, give --timezone UTC")
        return midnight_s + (counts - 1) * step_s, midnight_s + counts * step_s


def _issue_cells(table: Table, index: int, clock: int | None) -> Cells:
    """A forecast with only a day of issue counts from the end of that day."""
    cells = table.column(index)
    if clock is not None:
        return replace(cells, texts=cells.texts + " " + table.column(clock).texts)
    if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cells.texts[0]) and (np.strings.str_len(cells.texts) <= 10).all():
        log.warning("the forecast gives only its day of issue, so it counts from that day's end", file=table.file)
        return replace(cells, texts=cells.texts + " 24:00")
    return cells


def _has_24_00(cells: Cells) -> bool:
    return any(re.search(r"[T ]24:00", text) for text in cells.texts[:1500].tolist())


def _halves(cells: Cells, dash: str = _DASH) -> list[Cells]:
    """The starts and the ends of cells such as `10:00 - 11:00`, or other cells as they are."""
    if not re.search(dash, cells.texts[0]):
        return [cells]
    parts = [[*re.split(dash, text, maxsplit=1), ""] for text in cells.texts.tolist()]
    return [replace(cells, texts=np.array([part[side].strip() for part in parts], TEXT)) for side in (0, 1)]


def _stated_s(cells: Cells) -> Ints:
    texts, scale = cells.texts.tolist(), 60 if says(cells.header, r"min\w*") else 1
    known, has_unit = {}, " " in words(cells.header)
    for text in dict.fromkeys(texts):
        if iso_form := re.fullmatch(r"PT([0-9]{1,4})([HMS])", text.upper()):
            known[text] = int(iso_form[1]) * {"H": HOUR_S, "M": 60, "S": 1}[iso_form[2]]
        elif has_unit and (whole := re.fullmatch(r"([0-9]{1,7})([.,]0{1,2})?", text)):
            known[text] = int(whole[1]) * scale
        if not known.get(text):
            raise cells.error(texts.index(text), "is no duration; write PT15M, or 900 in a column duration_s")
    return np.array([known[text] for text in texts], np.int64)
