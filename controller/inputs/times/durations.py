"""How long each row lasts: by the spacing of the rows, a stated duration or a stated end."""

import re

import numpy as np
import structlog

from controller.inputs.tables.cells import Cells
from controller.inputs.tables.headers import says, words
from controller.inputs.tables.timestamps import Stamps
from controller.series import Ints
from controller.times import HOUR_S

log = structlog.get_logger()

_SHORTEST_COARSE_S = 12 * HOUR_S


def _durations_s(times_s: Ints, coarsest_s: int) -> Ints:
    """Each row's length, from two or more distinct starts in order.

    The resolution may change, as when hourly prices give way to quarter-hours. A longer spacing counts as a new
    resolution only if it is kept up and at most `coarsest_s`; otherwise it is a gap, and no value is stretched over it.
    """
    gaps_s = np.diff(times_s).clip(max=2**30).astype(np.int32)  # half the memory
    first = np.flatnonzero(np.append(True, gaps_s[1:] != gaps_s[:-1]))  # of each stretch of equal gaps
    counts, steps_s = np.diff(first, append=len(gaps_s)), gaps_s[first]
    usual_s = int(np.sort(gaps_s)[(len(gaps_s) - 1) // 2])
    steady = (counts >= 3) | ((counts == 2) & ((first == 0) | (first + counts == len(gaps_s))))
    steady &= steps_s <= max(coarsest_s, usual_s)
    finest_s = np.where(steady, steps_s, np.iinfo(np.int32).max)
    finer_around_s = np.maximum(np.minimum.accumulate(finest_s), np.minimum.accumulate(finest_s[::-1])[::-1])
    steady &= (steps_s <= finer_around_s) | (steps_s * counts >= _SHORTEST_COARSE_S)
    if steady.any():
        latest = np.maximum.accumulate(np.where(steady, np.arange(len(first)), steady.argmax()))
        step_s = np.repeat(steps_s[latest], counts)
    else:
        step_s = np.full(len(gaps_s), usual_s if (gaps_s % 60).any() else gaps_s.min())
    lasts_s = np.where(gaps_s - step_s < (step_s + 3) // 4, gaps_s, step_s)  # a logger's clock wavers by a few seconds
    return np.append(lasts_s, lasts_s[-1] if lasts_s[-1] % 300 == 0 else step_s[-1]).astype(np.int64)


def row_durations_s(times_s: Ints, coarsest_s: int) -> Ints | None:
    """Each row's length, from starts in any order, which may repeat. None if they are all the same."""
    if len(times_s) > 1 and (times_s[1:] > times_s[:-1]).all():
        return _durations_s(times_s, coarsest_s)
    distinct_s = np.sort(times_s)
    distinct_s = distinct_s[np.append(True, distinct_s[1:] != distinct_s[:-1])]
    return _durations_s(distinct_s, coarsest_s)[distinct_s.searchsorted(times_s)] if len(distinct_s) > 1 else None


def stated_durations_s(cells: Cells) -> Ints:
    texts, scale = cells.texts, 60 if says(cells.header, r"min\w*") else 1
    known, has_unit = {}, " " in words(cells.header)
    for text in dict.fromkeys(texts):
        if iso_form := re.fullmatch(r"PT([0-9]{1,4})([HMS])", text.upper()):
            known[text] = int(iso_form[1]) * {"H": HOUR_S, "M": 60, "S": 1}[iso_form[2]]
        elif has_unit and (whole := re.fullmatch(r"([0-9]{1,7})([.,]0{1,2})?", text)):
            known[text] = int(whole[1]) * scale
        if not known.get(text):
            raise cells.error(texts.first_row(text), "is no duration; write PT15M, or 900 in a column duration_s")
    return np.fromiter(map(known.get, texts), np.int64, len(texts))


def until_ends_s(cells: Cells, start: Stamps, end: Stamps, times_s: Ints) -> Ints:
    """Each row's length, from its stated end. `times_s` are the starts in UTC. To save memory it overwrites `end`."""
    known, lasts_s = start.has_offset & end.has_offset, end.wall_s
    lasts_s -= start.wall_s
    lasts_s -= known * (end.offset_s - start.offset_s)
    lasts_s += lasts_s % 60 == 59  # 10:00:00 to 10:59:59
    # A clock change adds an hour to a row, or takes it. SMARD even ends that row on the day before.
    offset_s = (start.wall_s - times_s).astype(np.int32)
    for change in np.flatnonzero(offset_s[1:] != offset_s[:-1]).tolist():
        first = max(change - 4, 0)
        if (spacing_s := row_durations_s(times_s[first : change + 6], HOUR_S)) is None:
            continue
        earlier = change + int(times_s[change + 1] < times_s[change])
        for row in (change, change + 1) if spacing_s.max() <= HOUR_S else (earlier,):
            off_s = lasts_s[row] - spacing_s[row - first]
            if not known[row] and (abs(off_s) == HOUR_S or (lasts_s[row] <= 0 and off_s % HOUR_S == 0)):
                lasts_s[row] -= off_s
    for row in (np.flatnonzero(lasts_s[1:-1] - HOUR_S == lasts_s[2:]) + 1).tolist():
        if lasts_s[row - 1] == lasts_s[row + 1] == abs(times_s[row + 1] - times_s[row - 1]) / 2:
            line = int(cells.lines[row])
            log.warning("a row ends an hour late, so it is cut at the next", file=cells.file, line=line)
            lasts_s[row] -= HOUR_S
    if (lasts_s <= 0).any():
        raise cells.error((lasts_s <= 0).argmax(), "is not before the end of its row")
    return lasts_s
