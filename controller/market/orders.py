"""Operators' active orders, which override the market."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

DEFAULT_SOURCE = "operator"  # of a limit that names none
UNKNOWN_SOURCE = "unknown"  # of a limit that was found on the devices, and is not on record
SITE_FILE = "site file"  # the id of its outages


class Limit(NamedTuple):
    """One party's cap on export."""

    source: str
    mw: float
    until_s: int | None = None  # when it ends by itself
    exclusive: bool = False  # it came by a way that is this source's alone, and only that way can change it
    from_device: bool = False  # it was read from the device of that name, and no command can change it
    margin_mw: float = 0.0  # how far below it the plant stays
    extended_s: int = 0  # how much of `until_s` makes up for a clock that has jumped ahead

    def extended(self, by_s: float) -> "Limit":
        """The limit with its end moved by a step of the clock, but never to before the ordered end."""
        if self.until_s is None:
            return self
        extended_s = max(self.extended_s + round(by_s), 0)
        return self._replace(until_s=self.until_s - self.extended_s + extended_s, extended_s=extended_s)

    def holds_at(self, time_s: float) -> bool:
        return self.until_s is None or time_s < self.until_s


class Outage(NamedTuple):
    """A planned outage of a device, or of all devices of one kind."""

    id: str  # of its command
    device: str  # a kind of device, or one's name
    from_s: int
    until_s: int
    available_pct: float = 0.0  # what remains of its power and energy
    by: str | None = None
    reason: str | None = None

    def touches(self, time_s: float, span_s: float = 0.0) -> bool:
        """Whether it holds at this moment, or begins inside the span that starts there."""
        return time_s < self.until_s and (self.from_s <= time_s or self.from_s < time_s + span_s)


class ManualSetpoint(NamedTuple):
    """The battery's power, as set by hand."""

    battery_mw: float
    until_s: int
    device: str | None = None  # this battery alone, while the others rest
    by: str | None = None
    reason: str | None = None
    is_test: bool = False  # a capacity test turns it round


@dataclass(frozen=True)
class Orders:
    idle: bool = False  # hold the safe state
    limits: tuple[Limit, ...] = ()  # one for each source, lowest first
    idle_until_s: int | None = None
    outages: tuple[Outage, ...] = ()  # also those that are over, which the forecasts must not learn from
    setpoint: ManualSetpoint | None = None
    shelves: tuple[tuple[str, int], ...] = ()  # alarms' keys, and until when they are shelved

    def __post_init__(self) -> None:
        limits = sorted(self.limits, key=lambda limit: (limit.mw, -(limit.until_s or inf), limit.source))
        object.__setattr__(self, "limits", tuple(limits))

    def limit_at(self, time_s: float) -> Limit | None:
        """The lowest limit that holds at this time."""
        for limit in self.limits:
            if limit.holds_at(time_s):
                return limit
        return None

    def limit_mw(self, site_limit_mw: float, time_s: float) -> float:
        """The export limit to keep at this time."""
        limit = self.limit_at(time_s)
        return site_limit_mw if limit is None else min(site_limit_mw, max(limit.mw - limit.margin_mw, 0.0))

    def active_at(self, time_s: float) -> "Orders":
        """Without the limits that have ended."""
        return replace(self, limits=tuple(limit for limit in self.limits if limit.holds_at(time_s)))

    def idle_at(self, time_s: float) -> bool:
        return self.idle and (self.idle_until_s is None or time_s < self.idle_until_s)

    def setpoint_at(self, time_s: float) -> ManualSetpoint | None:
        return self.setpoint if self.setpoint and time_s < self.setpoint.until_s else None

    def lapsed_at(self, time_s: float) -> "Orders":
        """Without a mode, a setpoint or a shelf whose time is up."""
        idle, shelves = self.idle_at(time_s), tuple(each for each in self.shelves if time_s < each[1])
        until_s = self.idle_until_s if idle else None
        return replace(self, idle=idle, idle_until_s=until_s, setpoint=self.setpoint_at(time_s), shelves=shelves)

    def limit_of(self, source: str, from_device: bool = False) -> Limit | None:
        return next((each for each in self.limits if (each.source, each.from_device) == (source, from_device)), None)

    def lifted(self, source: str, from_device: bool = False) -> "Orders":
        own = self.limit_of(source, from_device)
        return replace(self, limits=tuple(limit for limit in self.limits if limit is not own))

    def limited(self, limit: Limit) -> "Orders":
        """The orders with this limit in place of its source's earlier one."""
        others = self.lifted(limit.source, limit.from_device)
        return replace(others, limits=(*others.limits, limit))
