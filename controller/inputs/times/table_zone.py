"""The time zone of a table's times, and their conversion to UTC."""

import re
from datetime import tzinfo
from functools import cached_property

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.tables.cells import Cells, is_number
from controller.inputs.tables.headers import says
from controller.inputs.tables.table import Table
from controller.inputs.tables.timestamps import Stamps, stamps
from controller.inputs.times.context import Context
from controller.inputs.times.local_time import DEFAULT_ZONE, offsets_s, second_pass, standard_time, zone_in, zone_named
from controller.inputs.times.time_columns import ZONE, Roles
from controller.series import Bools, Ints
from controller.times import HOUR_S

log = structlog.get_logger()

_ZONE_NOTE = (
    r"time ?zone|zona horaria|huso|zeitzone|fuso orario|(?:time(?:stamp)?s?|hours|zeit\w*|orari) (?:are )?in|horas? en|"
    r"cet cest|eet eest|wet west|mez mesz|\d\d \d\d \d{4} \d\d \d\d \d\d \d\d \d{4} \d\d \d\d utc"
)
_WINTER = r"(?i)\b(?:[cew]et|mez)\b(?!\W*(?:[cew]est|mesz))"
_MARK = r"(?i)\b(?:[cew]es?t|mes?z)\b"


class TableZone:
    def __init__(self, table: Table, roles: Roles, context: Context) -> None:
        self._table, self._roles, self._context = table, roles, context
        used = *roles.starts[:1], roles.end, roles.clock, roles.end_clock, roles.numbered
        self._time_columns = [index for index in used if index is not None]

    @cached_property
    def _note(self) -> str | None:
        """Where the file names its zone: a header of the times, a title, a column, or a mark beside a clock change."""
        table = self._table
        headers = [table.headers[index] for index in self._time_columns]
        notes = [*headers, *(note.strip().partition(" ")[0] for header in headers for note in table.notes(header))]
        if self._roles.zone is not None:
            notes.append(re.sub("^(?=[+-])", "UTC", table.texts[self._roles.zone].sample[0]))
        notes.append(self._context.stated.zone or "")
        notes += [text for title in table.titles if says(text := " ".join(title), _ZONE_NOTE)]
        return next(filter(zone_in, notes), None)

    @cached_property
    def zone(self) -> tzinfo:
        """The file's word comes before the user's. CET alone is winter time all year, if the user says so."""
        context, file = self._context, self._table.file
        given = zone_named(context.hints.timezone) if context.hints.timezone else None
        if self._note and (stated := zone_in(self._note)):
            if given and given == standard_time(stated) and re.search(_WINTER, self._note):
                return given
            if given and given != stated:
                log.warning(f"the file's times are in {stated}, so --timezone does not apply to it", file=file)
            return stated
        if context.stated.standard_time or any(says(self._table.headers[index], "lst") for index in self._time_columns):
            if given is None and context.site_zone is None:
                raise InputError(f"{file}: its times are the plant's standard time; give its zone with --timezone")
            zone = standard_time(given or zone_named(context.site_zone or DEFAULT_ZONE))
            log.info(f"its clock keeps standard time all year, and is read as {zone}", file=file)
            return zone
        if given is None and self._roles.zone is not None:
            raise self._table.column(self._roles.zone).error(0, "is no known time zone; give it with --timezone")
        if given is None:
            name = context.site_zone or DEFAULT_ZONE
            log.info(f"times without an offset are read as {name}; --timezone changes that", file=file)
            return zone_named(name)
        return given

    def with_offsets(self, stamp: Stamps) -> Stamps:
        """Adds the offsets from a column that names each row's zone, such as CEST or CET."""
        if self._roles.zone is None or stamp.has_offset.any():
            return stamp
        cells = self._table.column(self._roles.zone)
        if len(names := set(cells.texts)) == 1 or not all(map(ZONE.fullmatch, names)):
            return stamp
        (marks,) = stamps([cells], day="1970-01-02 00:00")
        return stamp._replace(offset_s=marks.offset_s, has_offset=marks.has_offset)

    def issued_s(self, cells: Cells, stamp: Stamps) -> Ints:
        """A run issued in the repeated hour counts from its later pass, so that it is never known too soon."""
        if stamp.has_offset.all():
            return stamp.wall_s - stamp.offset_s
        offset_s = np.minimum(*offsets_s(stamp.wall_s, zone_in(cells.header) or self.zone))
        return stamp.wall_s - np.where(stamp.has_offset, stamp.offset_s, offset_s)

    def utc_s(self, cells: Cells, stamp: Stamps, runs: Ints, labels_end: bool = False) -> Ints:
        """The times in UTC. `runs` tells apart the rows of each issue of a forecast."""
        if stamp.has_offset.all():
            return stamp.wall_s - stamp.offset_s
        if stamp.has_offset.any() and self._note is None:
            if mark := re.search(_MARK, cells.texts[stamp.has_offset.argmax()]):
                self._note = mark[0]
            elif not self._context.hints.timezone:
                raise cells.error((~stamp.has_offset).argmax(), "has no offset, unlike other rows; give --timezone")
        before_s, after_s = offsets_s(stamp.wall_s, self.zone)
        if labels_end and self._ends_by_old_clock(stamp.wall_s, before_s < after_s, runs):
            before_s, after_s = offsets_s(stamp.wall_s - 1, self.zone)
        values = [self._table.texts[index] for index in self._roles.values]
        for row in np.flatnonzero((before_s < after_s) & ~stamp.has_offset).tolist():
            if any(is_number(texts[row]) for texts in values):
                cause = f"does not exist in {self.zone}, whose clocks skip that hour"
                if self._note and not re.search(_WINTER, self._note):
                    raise cells.error(row, f"{cause}, yet the file states that zone; correct the file")
                raise cells.error(row, f"{cause}; find out which clock the file keeps, and give it with --timezone")
        second, unknown = second_pass(stamp.wall_s, (before_s > after_s) & ~stamp.has_offset, runs)
        if unknown.any():
            note = "a time that the clocks repeat comes only once, and is read as the first; is --timezone UTC missing?"
            log.warning(note, file=cells.file, line=int(cells.lines[unknown.argmax()]))
        return stamp.wall_s - np.where(stamp.has_offset, stamp.offset_s, np.where(second, after_s, before_s))

    def _ends_by_old_clock(self, wall_s: Ints, skipped: Bools, runs: Ints) -> bool:
        """Whether a row that ends as the clocks change is labelled by the clock as it was: 02:00 in spring."""
        before_s, after_s = offsets_s(wall_s - 1, self.zone)
        repeated = before_s > after_s
        hour_ends = repeated & (wall_s % HOUR_S == 0)
        pairs = np.column_stack([runs[hour_ends], wall_s[hour_ends]])
        return bool(skipped.any()) or len(np.unique(pairs, axis=0)) < len(pairs)
