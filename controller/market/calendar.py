"""Market calendars: which gate closes when, and which periods it trades. The rules are TOML data."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cache, lru_cache
from itertools import accumulate
from math import ceil, floor, inf
from operator import attrgetter
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.errors import InputError
from controller.schema import Section, ZoneName, read_toml, suggestion, validated
from controller.times import HOUR_S, day_span_s, floor_to, local_day, wall_time_s

FOLDER = Path(__file__).parent / "calendars"
GateKind = Literal["day-ahead", "auction", "continuous"]
ImbalancePricing = Literal["dual", "single"]


@dataclass(frozen=True, order=True)
class Gate:
    """One chance to trade the periods from `first_s` up to `end_s`."""

    closes_s: int
    name: str
    kind: GateKind
    first_s: int
    end_s: int


_IN_ORDER = attrgetter("closes_s", "name", "first_s")  # as gates compare, but several times as fast


class Auction(Section):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]*$")
    closes: time
    """Wall-clock time."""
    days_before: int = Field(0, ge=0, le=1)
    """1 if it closes on the day before delivery."""
    delivery_from: time = time(0)
    """It trades from this wall-clock time to the end of the delivery day."""
    delivery_days: int = Field(1, ge=1, le=2)
    """2 if it also trades all of the following day."""


class Continuous(Section):
    closes_before_min: int = Field(ge=1, le=360)
    round_min: Literal[15, 30, 60]
    """This much delivery time closes at once."""


class BidLimits(Section):
    """What one kind of gate takes. Prices and steps that are left out are not limited."""

    min_price_eur_mwh: float = -inf
    max_price_eur_mwh: float = inf
    price_tick_eur_mwh: float | None = Field(None, ge=0.0001)
    max_steps: int | None = Field(None, ge=1)
    """For one period."""
    max_blocks: int = Field(24, ge=1)
    """In one exclusive group."""

    @model_validator(mode="after")
    def _prices_are_ordered(self) -> Self:
        if self.min_price_eur_mwh >= self.max_price_eur_mwh:
            raise ValueError("min_price_eur_mwh must be below max_price_eur_mwh")
        return self

    def limit_price(self, price_eur_mwh: float, sells: bool) -> float:
        """The nearest limit price that the gate takes. Between two ticks, a sale asks more and a purchase bids less."""
        if tick := self.price_tick_eur_mwh:
            ticks = round(price_eur_mwh / tick, 6)
            price_eur_mwh = round((ceil(ticks) if sells else floor(ticks)) * tick, 6)
        return min(max(price_eur_mwh, self.min_price_eur_mwh), self.max_price_eur_mwh)


class Published(Section):
    """When data is out, for history that does not say. The defaults are late, so that no backtest looks ahead."""

    day_ahead_at: time = time(14)
    """The auction's prices, on the day before delivery."""
    forecasts_at: time = time(18)
    """The system operator's forecasts, on the day before. Regulation 543/2013, article 14, allows until 18:00."""
    imbalance_after_h: int = Field(60 * 24, ge=0)
    """From a period's end to its imbalance price."""


class Calendar(Section):
    description: str = ""
    unconfirmed: tuple[str, ...] = ()
    """Rules that no official text confirms. `check` prints them."""
    bidding_zones: tuple[str, ...] = ()
    """Where it applies, as in `DE-LU`. `check` warns of a price feed for another."""
    timezone: ZoneName
    """That of the market day, which in Europe's coupled markets is Central European time."""
    period_min: Literal[15, 30, 60]
    tick_mw: float = Field(0.1, ge=0.001)
    day_ahead_closes: time = time(12)
    hourly_day_ahead_until: date | None = None
    """Up to this delivery day, the day-ahead auction trades whole hours."""
    imbalance_pricing: ImbalancePricing = "dual"
    published: Published = Published()
    auctions: tuple[Auction, ...] = ()
    continuous: Continuous | None = None
    day_ahead_limits: BidLimits = BidLimits()
    auction_limits: BidLimits = BidLimits()
    continuous_limits: BidLimits = BidLimits()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.continuous and self.continuous.round_min < self.period_min:
            raise ValueError("continuous.round_min must be at least period_min")
        if len({"day-ahead", "continuous", *(auction.name for auction in self.auctions)}) < len(self.auctions) + 2:
            raise ValueError("auctions need different names, other than day-ahead and continuous")
        for gate in _gates_for(self, date(2026, 1, 15)):
            if gate.first_s % self.period_s:
                raise ValueError(f"gate {gate.name} does not start on a UTC multiple of period_min")
            if gate.closes_s >= gate.first_s:
                raise ValueError(f"gate {gate.name} closes after its delivery starts: is days_before = 1 missing?")
        return self

    def __hash__(self) -> int:
        """Calendars are the keys of caches that each plan looks into, and a hash of all the fields takes long."""
        return hash((self.description, self.period_min))

    @property
    def period_s(self) -> int:
        return self.period_min * 60

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    def day_of(self, time_s: float) -> date:
        return local_day(time_s, self.zone)

    def day_span_s(self, day: date) -> tuple[int, int]:
        return day_span_s(day, self.zone)

    def gates(self, after_s: float, until_s: float, continuous: bool = True) -> list[Gate]:
        """The gates that close after the first time and no later than the second, in order."""
        first, gates_for = self.day_of(after_s), _gates_for if continuous else _auctions_for
        days = (first + timedelta(count) for count in range((self.day_of(until_s) - first).days + 2))
        gates = [gate for day in days for gate in gates_for(self, day) if after_s < gate.closes_s <= until_s]
        return sorted(gates, key=_IN_ORDER)

    def day_ahead_from_s(self, now_s: float) -> int:
        """The start of the first day whose day-ahead auction closes after `now_s`."""
        today = self.day_of(now_s)
        is_open = now_s < wall_time_s(today, self.day_ahead_closes, self.zone)
        return wall_time_s(today + timedelta(1 if is_open else 2), time(0), self.zone)

    def locked_until_s(self, now_s: float) -> int:
        """The start of the first period that a gate closing after `now_s` still trades."""
        closes_s, first_s = _first_open(self, self.day_of(now_s))
        return first_s[bisect_right(closes_s, now_s)]

    def period_start_s(self, time_s: float) -> int:
        return floor_to(time_s, self.period_s)

    def product_s(self, gate: Gate) -> int:
        """The length of what this gate trades, counted from its `first_s`: a period, or a whole hour of them."""
        until = self.hourly_day_ahead_until
        hourly = gate.kind == "day-ahead" and until is not None and self.day_of(gate.first_s) <= until
        return HOUR_S if hourly else self.period_s

    def limits(self, kind: GateKind) -> BidLimits:
        if kind == "day-ahead":
            return self.day_ahead_limits
        return self.auction_limits if kind == "auction" else self.continuous_limits

    @property
    def intraday_names(self) -> list[str]:
        """The names of the gates after the day-ahead auction."""
        return [auction.name for auction in self.auctions] + (["continuous"] if self.continuous else [])

    def check_intraday_name(self, name: str, where: str) -> None:
        """Raises InputError unless an intraday gate has this name. The message starts with `where`."""
        if name == "day-ahead":
            raise InputError(f"{where}: give the day-ahead prices with --prices FILE")
        if name not in (names := self.intraday_names):
            advice = suggestion(name, names) if names else "it has only the day-ahead auction"
            raise InputError(f"{where}: the site's calendar has no gate {name!r}: {advice}")


@lru_cache(maxsize=32)
def _gates_for(calendar: Calendar, day: date) -> tuple[Gate, ...]:
    """The gates whose delivery starts on this day."""
    gates = _auctions_for(calendar, day)
    if calendar.continuous:
        # Each round trades only the periods that close with it: the others lose nothing by waiting for their own.
        before_s, round_s = calendar.continuous.closes_before_min * 60, calendar.continuous.round_min * 60
        for first_s in range(*calendar.day_span_s(day), round_s):
            gates.append(Gate(first_s - before_s, "continuous", "continuous", first_s, first_s + round_s))
    return tuple(gates)


def _auctions_for(calendar: Calendar, day: date) -> list[Gate]:
    def at(clock: time, days_before: int = 0) -> int:
        return wall_time_s(day - timedelta(days_before), clock, calendar.zone)

    gates = [Gate(at(calendar.day_ahead_closes, 1), "day-ahead", "day-ahead", *calendar.day_span_s(day))]
    for auction in calendar.auctions:
        closes_s, until_s = at(auction.closes, auction.days_before), at(time(0), -auction.delivery_days)
        gates.append(Gate(closes_s, auction.name, "auction", at(auction.delivery_from), until_s))
    return gates


@lru_cache(maxsize=8)
def _first_open(calendar: Calendar, day: date) -> tuple[list[int], list[int]]:
    """Gate closures from this day on, and the first period that each or any later gate trades."""
    gates = sorted(gate for count in range(3) for gate in _gates_for(calendar, day + timedelta(count)))
    return [gate.closes_s for gate in gates], list(accumulate((gate.first_s for gate in reversed(gates)), min))[::-1]


@cache
def calendar_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def load_calendar(name_or_path: str) -> Calendar:
    """A built-in calendar by name, or a user's file. Raises InputError."""
    path = FOLDER / f"{name_or_path}.toml" if name_or_path in calendar_names() else Path(name_or_path)
    return validated(Calendar, read_toml(path), path)
