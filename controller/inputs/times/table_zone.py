"""The clock that a table's times were read from."""

from datetime import tzinfo
from functools import cached_property

import numpy as np
import structlog

from controller.inputs.tables.cells import Cells, is_number
from controller.inputs.tables.headers import says
from controller.inputs.tables.table import Table
from controller.inputs.tables.timestamps import Stamps
from controller.inputs.times.local_time import offsets_s, second_pass, zone_in, zone_named
from controller.inputs.times.time_columns import Roles
from controller.series import Bools, Ints

log = structlog.get_logger()

_ZONE_NOTE = r"time ?zone|zona horaria|huso|times? (are )?in|horas? en"


class TableZone:
    def __init__(self, table: Table, roles: Roles, given_zone: str | None, usual_zone: str) -> None:
        self._table, self._roles, self._given_zone, self._usual_zone = table, roles, given_zone, usual_zone

    @cached_property
    def _stated_zone(self) -> tzinfo | None:
        """The zone that the user names, or a header of the times, a line above the header, or a column."""
        if self._given_zone:
            return zone_named(self._given_zone)
        table, roles = self._table, self._roles
        used = *roles.starts[:1], roles.end, roles.clock, roles.end_clock, roles.numbered
        notes = [table.headers[index] for index in used if index is not None]
        notes += [text for title in table.titles if says(text := " ".join(title), _ZONE_NOTE)]
        if (index := table.find("time ?zone|tz|zona horaria")) is not None and len({*roles.samples[index]}) == 1:
            notes.append(roles.samples[index][0])
        return next(filter(None, map(zone_in, notes)), None)

    @cached_property
    def zone(self) -> tzinfo:
        if self._stated_zone is None:
            note = f"times without an offset are read as {self._usual_zone}; --timezone changes that"
            log.info(note, file=self._table.file)
        return self._stated_zone or zone_named(self._usual_zone)

    def issued_s(self, cells: Cells, stamp: Stamps) -> Ints:
        """A run issued in the repeated hour counts from its later pass, so that it is never known too soon."""
        if stamp.has_offset.all():
            return stamp.wall_s - stamp.offset_s
        offset_s = np.minimum(*offsets_s(stamp.wall_s, zone_in(cells.header) or self.zone))
        return stamp.wall_s - np.where(stamp.has_offset, stamp.offset_s, offset_s)

    def utc_s(self, cells: Cells, stamp: Stamps, runs: Ints, labels_end: bool = False) -> Ints:
        """`runs` tells apart the rows of each issue of a forecast."""
        if stamp.has_offset.all():
            return stamp.wall_s - stamp.offset_s
        if stamp.has_offset.any() and self._stated_zone is None:
            raise cells.error((~stamp.has_offset).argmax(), "has no offset, unlike other rows; give --timezone")
        before_s, after_s = offsets_s(stamp.wall_s, self.zone)
        if labels_end and self._ends_by_old_clock(stamp.wall_s, before_s < after_s, runs):
            before_s, after_s = offsets_s(stamp.wall_s - 1, self.zone)
        for row in np.flatnonzero((before_s < after_s) & ~stamp.has_offset).tolist():
            if any(is_number(cell) for at, cell in enumerate(self._table.cells[row]) if at not in self._roles.taken):
                cause = f"does not exist in {self.zone}, whose clocks skip that hour"
                raise cells.error(row, f"{cause}; give the file's zone, as in --timezone UTC")
        second, unknown = second_pass(stamp.wall_s, (before_s > after_s) & ~stamp.has_offset, runs)
        if unknown.any():
            note = "a time that the clocks repeat comes only once, and is read as the first; is --timezone UTC missing?"
            log.warning(note, file=cells.file, line=int(cells.lines[unknown.argmax()]))
        return stamp.wall_s - np.where(stamp.has_offset, stamp.offset_s, np.where(second, after_s, before_s))

    def _ends_by_old_clock(self, wall_s: Ints, skipped: Bools, runs: Ints) -> bool:
        """Whether a row that ends as the clocks change is labelled by the clock as it was: 02:00 in spring."""
        before_s, after_s = offsets_s(wall_s - 1, self.zone)
        repeated = before_s > after_s
        hour_ends = repeated & (wall_s % 3600 == 0)
        pairs = np.column_stack([runs, wall_s])[hour_ends]
        return bool(skipped.any()) or len(np.unique(pairs, axis=0)) < len(pairs)
