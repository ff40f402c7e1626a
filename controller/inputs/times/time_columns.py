"""Which of a table's columns hold times, and what each time means."""

import re

from controller.inputs.tables.headers import says, unit_in, words
from controller.inputs.tables.layout import NUMBERED, TIME_WORDS
from controller.inputs.tables.table import Table
from controller.inputs.tables.timestamps import OFFSETS_H, is_clock, is_counted_time, is_date
from controller.inputs.times.local_time import REGIONS

_ISSUE = r"issued?\w*|run|init\w*|reference|ref|created|published|made|emision|emitid[oa]|submitted|updated|clos\w+"
_END = r"end|ending|endtime|to|until|fin|final|hasta|bis|tot|ende|fine"
_DURATION = r"duration|duracion|(duration|duracion|interval|intervalo|resolution|period) (s|seconds|segundos|min\w*)"
ZONE = re.compile(rf"(?i){'|'.join(OFFSETS_H)}|(utc|gmt)?[+-]\d\d?:\d\d|(utc|gmt)[+-]\d\d?|{REGIONS}/.+")
_TIME_ZONE = r"^(?:time ?zone|tz|zeitzone|zona horaria|fuso orario)$"


class Roles:
    """Each role is a column's index, or None."""

    def __init__(self, table: Table) -> None:
        self._headers, self._texts = table.headers, table.texts
        kinds = [self._kind(index) for index in range(len(table.headers))]
        dates, clocks = ([index for index, each in enumerate(kinds) if each == kind] for kind in ("date", "clock"))
        self.taken = {index for index, kind in enumerate(kinds) if kind}
        self.values = [index for index, kind in enumerate(kinds) if not kind]  # all the other columns
        self.duration = kinds.index("duration") if "duration" in kinds else None
        self.numbered = kinds.index("numbered") if "numbered" in kinds else None  # the hour or period of the day
        zones = [index for index, kind in enumerate(kinds) if kind == "zone"]
        self.zone = next(iter(self._parted(zones, _END)[0] or zones), None)

        others, issues = self._parted(dates, _ISSUE)
        self.issue = issues[0] if issues and others else None
        self.starts, ends = self._parted(sorted(others or issues, key=self._is_local), _END)
        self.end = next(iter(ends), None)
        clocks, issue_clocks = self._parted(clocks, _ISSUE)
        self.issue_clock = next(iter(issue_clocks), None)
        self.clock, self.end_clock = (next(iter(part), None) for part in self._parted(clocks, _END))

    def _kind(self, index: int) -> str | None:
        header, sample = self._headers[index], self._texts[index].sample
        if not sample:
            return None
        named = says(header, f"{TIME_WORDS}|{_ISSUE}") or index == 0
        unit = unit_in(header)
        counts_time = named and is_counted_time(sample[0]) and (unit is None or says(header, "ms"))
        if counts_time or any(map(is_date, sample[:5])):
            return "date"
        if re.fullmatch(_DURATION, words(header)) or re.fullmatch(r"PT\d+[HMS]", sample[0].upper()):
            return "duration"
        if says(header, _TIME_ZONE) or (says(header, "zone|zona|offset") and all(map(ZONE.fullmatch, sample))):
            return "zone"
        if any(map(is_clock, sample[:5])):
            return "clock"
        return "numbered" if re.fullmatch(NUMBERED, words(header)) else None

    def _parted(self, indices: list[int], pattern: str) -> tuple[list[int], list[int]]:
        """Those whose headers do not say this, and those that do."""
        saying = [index for index in indices if says(self._headers[index], pattern)]
        return [index for index in indices if index not in saying], saying

    def _is_local(self, index: int) -> bool:
        text = self._texts[index].sample[0]
        has_offset = re.search(r":\d\d(\.\d+)? ?([zZ]|[+-]\d\d:?\d*)$|^\d{10}$", text)
        return not (has_offset or says(self._headers[index], r"\w*(?:utc|gmt)"))
