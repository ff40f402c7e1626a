"""What a service is asked, and how often it may be asked. None has been tried against the live one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from controller.feeds.market_days import Days
from controller.feeds.quota import Quota
from controller.knowledge import MarketKind

TOKEN = "{token}"  # stands for the secret until the moment of the call


class Request(NamedTuple):
    path: str
    query: Mapping[str, object]
    headers: Mapping[str, str] = {}
    absent: tuple[int, bytes] | None = None  # a status, and words in its reply, that mean "not published yet"


@dataclass(frozen=True, kw_only=True)
class Service:
    name: str  # as in the site file
    base_url: str
    quota: Quota
    token_file: Path | None = None
    pause_s: int = 600  # after a 429 that names no time
    credit: str = ""  # whose data they are, for the files of history


@dataclass(frozen=True, kw_only=True)
class PriceService(Service):
    kinds: tuple[MarketKind, ...]
    history_days: int
    requests: Callable[[MarketKind, Days], list[Request]]  # tried in turn until one finds the days
    days_per_call: int
    yearly_until: int = 0  # day-ahead prices up to this year come as one file a year
    after_the_day: tuple[MarketKind, ...] = ("surplus", "shortfall")  # published only once it is over


@dataclass(frozen=True, kw_only=True)
class ForecastService(Service):
    interval_s: int
    request: Request


@dataclass(frozen=True, kw_only=True)
class PastWeatherService(Service):
    request: Callable[[Days], Request]
    days_per_call: int


def stated_licence(reply: bytes) -> str:
    """Energy-Charts states it in each reply, as it differs by zone. Its published list of open zones may lag."""
    found = re.search(rb'"license_info"\s*:\s*"([^"]{1,1000})', reply)
    return found[1].decode(errors="replace") if found else ""


def is_restricted(licence: str) -> bool:
    return bool(licence) and not licence.startswith("CC BY 4.0")
