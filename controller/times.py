"""Times are UTC seconds since the epoch. These are the conversions at the edges."""

from datetime import UTC, date, datetime, time, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

HOUR_S = 3600
DAY_S = 86400
QUARTER_S = 900
LISBON = "Europe/Lisbon"  # a site on this clock shares Spain's calendar, but has a price of its own


def iso(time_s: float) -> str:
    """The time as in `2026-06-01T10:00:00Z`, rounded down to the second."""
    return datetime.fromtimestamp(int(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def from_iso(text: str) -> int:
    """The inverse of `iso`, for any offset. Raises ValueError for a time without one."""
    moment = datetime.fromisoformat(text)
    if moment.tzinfo is None:
        raise ValueError(f"{text} has no offset: end it with Z for UTC")
    return int(moment.timestamp())


def floor_to(time_s: float, length_s: int) -> int:
    return int(time_s // length_s) * length_s


def ceil_to(time_s: float, length_s: int) -> int:
    return -floor_to(-time_s, length_s)


def local_day(time_s: float, zone: ZoneInfo) -> date:
    return datetime.fromtimestamp(time_s, zone).date()


def wall_time_s(day: date, clock: time, zone: ZoneInfo) -> int:
    """When the local clock shows this time. Of a repeated hour, the first."""
    return int(datetime.combine(day, clock, zone).timestamp())


@lru_cache(maxsize=32)
def day_span_s(day: date, zone: ZoneInfo) -> tuple[int, int]:
    """A local day's start and end, which are 23 or 25 hours apart when the clocks change."""
    return wall_time_s(day, time(0), zone), wall_time_s(day + timedelta(1), time(0), zone)
