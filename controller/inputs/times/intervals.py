"""Works out the interval of each row of a table, in UTC."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import Cells, numbers
from controller.inputs.tables.headers import says, shown
from controller.inputs.tables.layout import DATE_FORMAT
from controller.inputs.tables.table import Table
from controller.inputs.tables.texts import Texts
from controller.inputs.tables.timestamps import RANGE, Stamps, is_clock, stamps
from controller.inputs.times.context import Context
from controller.inputs.times.durations import row_durations_s, stated_durations_s, until_ends_s
from controller.inputs.times.local_time import offsets_s
from controller.inputs.times.other_years import as_one_year_s
from controller.inputs.times.table_zone import TableZone
from controller.inputs.times.time_columns import Roles
from controller.series import Ints
from controller.times import DAY_S, HOUR_S, QUARTER_S, iso

log = structlog.get_logger()

_CLOCK_RANGE = re.compile(rf"{RANGE.pattern}|\u2013|(?<=^\d\d:\d\d)-|(?<=^\d:\d\d)-|(?<=^\d\d:\d\d:\d\d)-")
_LABELS_IN_TITLES = {
    "start": "(?:start|beginning) of (?:the )?(?:period|interval)",
    "middle": "top of hour|(?:middle|cent(?:re|er)) of (?:the )?(?:period|interval)",
    "end": "end of (?:the )?(?:period|interval)",
}
_START = r"start\w*|begin\w*|from|von|van|anfang|inicio|desde|inizio"


def rows_by_run(issued_s: Ints) -> list[Ints]:
    order = issued_s.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(issued_s[order])) + 1)


class Timeline:
    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        if not roles.starts and roles.end is None:
            raise InputError(f"{table.file}: found no rows with a date and time, as in 2026-06-01T10:00:00Z")
        self._table, self._roles, self._context = table, roles, context
        self._clock = TableZone(table, roles, context)
        self._dated = _halves(table.column(roles.starts[0] if roles.starts else roles.end or 0), RANGE)
        if roles.starts and roles.end is not None:
            self._dated = [self._dated[0], table.column(roles.end)]
        self._time = self._dated[0]
        self._day_first = context.hints.day_first if context.stated.day_first is None else context.stated.day_first
        if form := re.search(DATE_FORMAT, self._time.header):
            self._day_first = form[1] is not None
        self.issued_s: Ints | None = None
        self._runs = np.broadcast_to(np.int64(0), len(table.lines))
        self._label = "start"
        self.labels_end = False

    def intervals_s(self) -> tuple[Ints, Ints]:
        """Each row's start and end. It also sets `issued_s` and `labels_end`."""
        roles, (start, *ends) = self._roles, self._stamps()
        self._check_other_times(start)
        self._label = "start" if ends else self._label_of_rows()
        self.labels_end = bool(ends) or self._label == "end"
        if self._context.stated.typical_year and not ends:
            start = start._replace(wall_s=as_one_year_s(start.wall_s, self._label == "end"))
        if roles.numbered is not None and not (start.wall_s % DAY_S).any():
            return self._numbered_s(start, self._table.column(roles.numbered))
        start = self._clock.with_offsets(start)
        times_s = self._clock.utc_s(self._time, start, self._runs, self._label == "end")
        if roles.duration is not None:
            lasts_s = stated_durations_s(self._table.column(roles.duration))
        elif ends:
            lasts_s = until_ends_s(self._time, start, ends.pop(), times_s)
        else:
            del start  # ten years of minutes are 40 MiB an array
            lasts_s = self._spacing_s(times_s)
        times_s += self._context.stated.late_s
        if self._label != "start":
            times_s -= lasts_s if self._label == "end" else lasts_s // 2
        return times_s, times_s + lasts_s

    def _stamps(self) -> list[Stamps]:
        """The times that label the rows, then any ends."""
        roles, issue = self._roles, []
        if self._context.in_runs and roles.issue is not None:
            issue = [_issue_cells(self._table, roles.issue, roles.issue_clock)]
        dated = [self._time, *(cells for cells in self._dated[1:] if not is_clock(cells.texts[0]))]
        read = stamps(dated + issue, self._day_first)
        if issue:
            self._runs = self.issued_s = self._clock.issued_s(issue[0], read.pop())
        if len(dated) < len(self._dated):  # as in 01.06.2026 10:00 - 11:00
            return [read[0], _ends(read[0], read[0].wall_s // DAY_S * DAY_S, self._dated[1])]
        clocks = [self._table.column(index) for index in (roles.clock, roles.end_clock) if index is not None]
        if not clocks or (read[0].wall_s % DAY_S).any():
            return read
        if len(clocks) == 1:
            clocks = _halves(clocks[0], _CLOCK_RANGE)
        self._time = replace(self._time, texts=_side_by_side(self._time, clocks[0]))
        days_s, (start,) = read[0].wall_s, stamps(clocks[:1], day="1970-01-01")
        start.wall_s[:] += days_s
        return [start, *(_ends(start, days_s, cells) for cells in clocks[1:])]

    def _label_of_rows(self) -> str:
        """Whether a row's one time is its start, its middle or its end. The file's word comes before the user's."""
        roles, table, hints = self._roles, self._table, self._context.hints
        titles = " ".join(cell for row in table.titles[:-1] for cell in row)
        labels = [
            "end" if not roles.starts or (roles.clock is None and roles.end_clock is not None) else None,
            "start" if says(self._time.header, _START) and roles.numbered is None else None,
            *(label for label, pattern in _LABELS_IN_TITLES.items() if says(titles, pattern)),
            self._context.stated.label,
        ]
        if stated := next(filter(None, labels), None):
            if hints.label not in (None, stated):
                note = f"the file's times are the {stated} of each row, so {hints.option('label')} does not apply to it"
                log.warning(note, file=table.file)
            return stated
        if not hints.label and any(re.search(r"[T ]24:00", text) for text in islice(self._time.texts, 1500)):
            log.info("the times run up to 24:00, so each is read as the end of its row", file=table.file)
            return "end"
        return hints.label or "start"

    def _check_other_times(self, start: Stamps) -> None:
        """Refuses a second column of times, unless it only repeats the first in another zone or as a date."""
        for index in self._roles.starts[1:]:
            other = _halves(self._table.column(index), RANGE)[0]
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

    def _spacing_s(self, times_s: Ints) -> Ints:
        """Each row's duration, from the spacing of the rows of its run."""
        signed_s, period_s = -times_s if self._label == "end" else times_s, self._context.period_s
        if (lasts_s := row_durations_s(signed_s, HOUR_S)) is None:
            if period_s is None:
                raise self._time.error(0, "is the only time, so the row's length is unknown; add a column duration_s")
            return np.full(len(times_s), period_s)
        if period_s is not None:
            traded = np.isin(lasts_s, (QUARTER_S, 2 * QUARTER_S, HOUR_S))
            return np.where(traded, lasts_s, np.minimum(lasts_s, period_s))
        if self.issued_s is not None:
            for rows in rows_by_run(self.issued_s):
                if len(rows) > 1 and (own_s := row_durations_s(signed_s[rows], 6 * HOUR_S)) is not None:
                    lasts_s[rows] = own_s
        elif (changes := (lasts_s[1:] >= 2 * lasts_s[:-1]) | (2 * lasts_s[1:] <= lasts_s[:-1])).any():
            log.info("the length of the rows changes", file=self._table.file, first=iso(times_s[changes.argmax() + 1]))
        return lasts_s

    def _numbered_s(self, days: Stamps, cells: Cells) -> tuple[Ints, Ints]:
        """Hours 0 to 23 are the clock's. Periods from 1 count the time since midnight, as OMIE's do."""
        values, label = numbers(cells, "."), self._context.stated.label or self._context.hints.label
        if (odd := ~np.isin(values, np.arange(101))).any():
            raise cells.error(odd.argmax(), "is not the number of an hour or a quarter-hour")
        counts = values.astype(np.int64)
        if counts.max() <= 23 and (counts.min() == 0 or label == "start"):
            start_s = self._clock.utc_s(cells, days._replace(wall_s=days.wall_s + counts * HOUR_S), self._runs)
            return start_s, start_s + HOUR_S
        edges_s = days.wall_s, days.wall_s + DAY_S
        midnight_s, next_s = (wall_s - offsets_s(wall_s, self._clock.zone)[0] for wall_s in edges_s)
        day_s, most = next_s - midnight_s, pd.Series(counts).groupby(days.wall_s).transform("max").to_numpy()
        whole = (most * HOUR_S == day_s) | (most * QUARTER_S == day_s)
        if counts.min() == 0 or not (whole.any() or label == "end"):
            option = self._context.hints.option("label")
            raise cells.error(
                0, f"is unclear: for hours from 0 give {option} start, and for periods from 1 {option} end"
            )
        step_s = np.where((most > 25) | (~whole & (counts.max() > 25)), QUARTER_S, HOUR_S)
        if (late := counts * step_s > day_s).any():
            raise cells.error(
                late.argmax(), "lies past the end of its day; if the days are in another zone, give it with --timezone"
            )
        self.labels_end = True
        return midnight_s + (counts - 1) * step_s, midnight_s + counts * step_s


def _issue_cells(table: Table, index: int, clock: int | None) -> Cells:
    """A forecast with only a day of issue counts from the end of that day."""
    cells = table.column(index)
    if clock is not None:
        return replace(cells, texts=_side_by_side(cells, table.column(clock)))
    if re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", cells.texts[0]) and max(map(len, cells.texts)) <= 10:
        log.warning("the forecast gives only its day of issue, so it counts from that day's end", file=table.file)
        return replace(cells, texts=Texts(f"{text} 24:00" for text in cells.texts))
    return cells


def _side_by_side(dates: Cells, clocks: Cells) -> Texts:
    return Texts(map(" ".join, zip(dates.texts, clocks.texts, strict=True)))


def _halves(cells: Cells, dash: re.Pattern[str]) -> list[Cells]:
    """The starts and the ends of cells such as `10:00 - 11:00`, or other cells as they are."""
    if not dash.search(cells.texts[0]):
        return [cells]
    starts, ends = Texts(), Texts()
    for _, block in cells.texts.blocks():
        parts = [[*dash.split(text, maxsplit=1), ""] for text in block]
        starts.extend([part[0].strip() for part in parts])
        ends.extend([part[1].strip() for part in parts])
    return [replace(cells, texts=starts), replace(cells, texts=ends)]


def _ends(start: Stamps, days_s: Ints, clocks: Cells) -> Stamps:
    """Each row's end, from a column of clock times. One that lies well before its start is on the next day."""
    (end,) = stamps([clocks], day="1970-01-01")
    end.wall_s[:] += days_s
    end.wall_s[end.wall_s <= start.wall_s - 2 * HOUR_S] += DAY_S
    return end
