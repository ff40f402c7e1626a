"""From a local clock to UTC, through both clock changes."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from controller.errors import InputError
from controller.series import Bools, Ints
from controller.times import DAY_S

Offsets = NDArray[np.int32]

_BLOCK_ROWS = 2**18  # it bounds the memory
DEFAULT_ZONE = "Europe/Madrid"
REGIONS = "(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific)"
_ABBREVIATED = {"(?:ces?t|mes?z)": "Europe/Brussels", "wes?t": "Europe/Lisbon", "ees?t": "Europe/Helsinki"}


def zone_in(text: str) -> tzinfo | None:
    """The zone that a header names: UTC, UTC+1, CET/CEST or Europe/Lisbon."""
    if name := re.search(rf"{REGIONS}/[A-Za-z_/-]+", text, re.I):
        try:
            return ZoneInfo(name[0].title())
        except (ZoneInfoNotFoundError, ValueError, OSError):
            pass
    text = re.sub(r"(?<=[a-z])(?=UTC|GMT)|(?i:(?<=hour|time|date)(?=utc|gmt))", " ", text).lower()
    if fixed := re.search(r"(?<![a-z])(?:utc|gmt)(?: ?([+-]) ?(1[0-4]|0?\d)(?::?([0-5]\d))?)?(?![a-z])", text):
        offset = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    return next(
        (ZoneInfo(zone) for short, zone in _ABBREVIATED.items() if re.search(rf"(?<![a-z]){short}\b", text)), None
    )


def zone_named(name: str) -> tzinfo:
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        if zone := zone_in(name):
            return zone
    raise InputError(f"--timezone {name}: unknown time zone; use a name such as Europe/Madrid, UTC or UTC+1")


def fixed_zone_name(offset_s: float) -> str:
    hours, minutes = divmod(int(abs(offset_s)) // 60, 60)
    return f"UTC{'-' if offset_s < 0 else '+'}{hours:02}:{minutes:02}"


def standard_time(zone: tzinfo) -> tzinfo:
    """A fixed offset: the zone's winter time, all year."""
    return timezone(min(datetime(2025, month, 15, tzinfo=zone).utcoffset() or timedelta() for month in (1, 7)))


def offsets_s(wall_s: Ints, zone: tzinfo) -> tuple[Offsets, Offsets]:
    """Each clock time's offset before and after a change. The first is larger in a repeated hour, less in a skipped."""

    before_s, after_s = np.empty((2, len(wall_s)), np.int32)
    for first in range(0, len(wall_s), _BLOCK_ROWS):
        rows = slice(first, first + _BLOCK_ROWS)
        clock = pd.DatetimeIndex(wall_s[rows].astype("M8[s]"))
        before = clock.tz_localize(zone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_backward")
        after = clock.tz_localize(zone, ambiguous=np.zeros(len(clock), bool), nonexistent="shift_forward")
        before_s[rows], after_s[rows] = (
            (local.tz_localize(None) - local.tz_convert(None)).total_seconds() for local in (before, after)
        )
    return before_s, after_s


def second_pass(wall_s: Ints, repeated: Bools, runs: Ints) -> tuple[Bools, Bools]:
    """Which rows of a repeated hour belong to its second pass, and for which the file's order does not tell.

    The rows of each forecast run are judged apart. A file may be newest first.
    """
    second, unknown = np.zeros((2, len(wall_s)), np.bool_)
    in_run = runs[1:] == runs[:-1]
    newest_first = (in_run & (wall_s[1:] < wall_s[:-1])).sum() > (in_run & (wall_s[1:] > wall_s[:-1])).sum()
    hours: dict[tuple[int, int], list[int]] = {}
    for row in np.flatnonzero(repeated).tolist()[:: -1 if newest_first else 1]:
        hours.setdefault((runs[row], wall_s[row] // DAY_S), []).append(row)
    for rows in hours.values():
        turns = np.flatnonzero(np.diff(wall_s[rows]) <= 0)
        if len(turns) == 1 and (len(rows) == 2 or wall_s[rows[turns[0]]] > wall_s[rows[turns[0] + 1]]):
            second[rows[turns[0] + 1 :]] = True
            continue
        # Sorted by the clock, or with rows missing: a time's first row is its first pass.
        _, first, time_of, counts = np.unique(wall_s[rows], return_index=True, return_inverse=True, return_counts=True)
        second[rows] = ~np.isin(np.arange(len(rows)), first)
        unknown[rows] = counts[time_of] == 1
    return second, unknown
