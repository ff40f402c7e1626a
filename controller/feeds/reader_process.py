"""Reads what reaches the daemon in a short-lived process, so that no file can stall control or swell its memory."""

import asyncio
import pickle
import sys
from contextlib import suppress
from typing import Any, Protocol

from controller.config import Site
from controller.errors import InputError
from controller.knowledge import Knowledge, MarketKind, WeatherRun, auction_kind
from controller.market.calendar import load_calendar
from controller.series import Series

MOST_FEED_BYTES = 4_000_000
_DEADLINE_S = 60
_MARKETS = "prices", "intraday_prices", "imbalance_prices"
_READING = "controller.feeds.reading"
_AUCTION_TOPIC = "auction_prices/"  # and the gate's name
_RESERVE_TOPIC = "reserve_prices/"  # and the product
_CHILD = f"from controller.console import prepare; prepare(); from {_READING} import serve; serve()"


class Sink(Protocol):
    """Where prices and forecasts go. No method may block."""

    def add_weather(self, run: WeatherRun) -> None: ...

    def add_market(self, kind: MarketKind, series: Series, known_s: int) -> None: ...

    def as_of(self, now_s: float) -> Knowledge:
        """What it holds, so that nothing is fetched twice."""

    def feed_trouble(self, name: str, problem: str | None) -> None:
        """What is wrong with a feed now, or None."""


def topics_of(site: Site) -> list[str]:
    """What can be sent to this site: each is a folder of the inbox, and an MQTT topic under `feeds/`."""
    gates = load_calendar(site.market.calendar).intraday_names
    reserves = [_RESERVE_TOPIC + product for product in site.reserves.products] if site.reserves else []
    return [*_MARKETS, *(_AUCTION_TOPIC + gate for gate in gates), *reserves, "forecast"]


async def deliver(topic: str, name: str, data: bytes, site: Site, sink: Sink, now_s: float) -> None:
    """Hands a file of one of the topics to the sink, as known from now. Raises InputError."""
    known_s = int(now_s)
    if topic == "forecast":
        sink.add_weather(await in_child(f"{_READING}:read_run", name, data, site, known_s))
        return
    if topic.startswith(_AUCTION_TOPIC):
        kind = auction_kind(topic.removeprefix(_AUCTION_TOPIC))
        market = {kind: await parse_prices(name, data, site, kind)}
    elif topic.startswith(_RESERVE_TOPIC):
        market = await in_child(f"{_READING}:read_reserve", name, data, site, topic.removeprefix(_RESERVE_TOPIC))
    else:
        market = await in_child(f"{_READING}:read_topic", name, data, site, topic)
    for kind, series in market.items():
        sink.add_market(kind, series, known_s)


async def parse_prices(name: str, data: bytes, site: Site, kind: MarketKind) -> Series:
    """Raises InputError."""
    series: Series = await in_child(f"{_READING}:read_prices", name, data, site, kind)
    return series


async def in_child(work: str, name: str, data: bytes, *arguments: object) -> Any:
    """Calls `module:function` with the file and the arguments, in a process of its own. Raises InputError.

    The function is named, so that its module is never imported here.
    """
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", _CHILD, stdin=pipe, stdout=pipe)
    except OSError as error:
        raise InputError(f"{name}: no process could be started to read it: {error.strerror}") from None
    try:
        async with asyncio.timeout(_DEADLINE_S):
            reply, _ = await child.communicate(pickle.dumps((work, name, data, *arguments)))
    except TimeoutError:
        raise InputError(f"{name}: reading it took longer than {_DEADLINE_S} s") from None
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    if child.returncode:
        raise InputError(f"{name}: the process that read it failed with status {child.returncode}")
    answer = pickle.loads(reply)
    if isinstance(answer, InputError):
        raise answer
    return answer
