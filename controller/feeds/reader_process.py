"""Reads what reaches the daemon in a short-lived process, so that no file can stall control or swell its memory."""

import asyncio
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Protocol, TypeVar

from controller.config import Site
from controller.errors import InputError
from controller.feeds.market_days import label
from controller.inputs.forecasts import read_weather
from controller.inputs.hints import Hints
from controller.inputs.merging import joined
from controller.inputs.prices import Market, read_auction, read_market
from controller.inputs.tables.source import Source
from controller.knowledge import Knowledge, MarketKind, WeatherRun, auction_kind
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import DAY_S, iso

Result = TypeVar("Result")

MOST_FEED_BYTES = 4_000_000
_DEADLINE_S = 60
_MOST_ANSWER_BYTES = 8_000_000  # some nine years of quarter-hour prices
_MARKETS: dict[str, Market | None] = {"prices": None, "intraday_prices": "intraday", "imbalance_prices": "imbalance"}
_AUCTION_TOPIC = "auction_prices/"  # and the gate's name
_CHILD = "from controller.console import prepare; prepare(); from controller.feeds.reader_process import serve; serve()"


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
    return [*_MARKETS, *(_AUCTION_TOPIC + gate for gate in gates), "forecast"]


async def deliver(topic: str, name: str, data: bytes, site: Site, sink: Sink, now_s: float) -> None:
    """Hands a file of one of the topics to the sink, as known from now. Raises InputError."""
    source, known_s = Source(name, data), int(now_s)
    if topic == "forecast":
        sink.add_weather(await in_child(_one_run, source, site, known_s))
        return
    if topic.startswith(_AUCTION_TOPIC):
        kind = auction_kind(topic.removeprefix(_AUCTION_TOPIC))
        market = {kind: await parse_prices(name, data, site, kind)}
    else:
        market = await in_child(read_market, source, site, Hints(), _MARKETS[topic])
    for kind, series in market.items():
        sink.add_market(kind, series, known_s)


async def parse_prices(name: str, data: bytes, site: Site, kind: MarketKind) -> Series:
    """Raises InputError."""
    return await in_child(read_prices, Source(name, data), site, kind)


def read_prices(source: Source, site: Site, kind: MarketKind) -> Series:
    """Of a file that should hold this kind, in this process. Raises InputError."""
    if kind.startswith(auction_kind("")):
        return read_auction(source, kind.removeprefix(auction_kind("")), site)
    if (series := read_market(source, site).get(kind)) is None:
        raise source.error(f"it holds no {label(kind)}")
    return series


def _one_run(source: Source, site: Site, now_s: int) -> WeatherRun:
    """Whenever a forecast was issued, this plant knows it from now."""
    runs = read_weather(source, site, Hints(issued_at=iso(now_s)))
    fields = (
        joined(getattr(run, name) for run in runs).between(now_s - DAY_S, now_s + 16 * DAY_S)
        for name in ("ghi_w_m2", "power_mw", "temp_air_c", "wind_speed_m_s")
    )
    run = WeatherRun(now_s, *fields)
    if not any(len(series) and series.end_s[-1] > now_s for series in (run.ghi_w_m2, run.power_mw)):
        raise source.error("the forecast says nothing of the days ahead; past forecasts go in with firmsun import")
    return run


async def in_child(work: Callable[..., Result], source: Source, *arguments: object) -> Result:
    """`work(source, *arguments)`, in a process of its own. Raises InputError."""
    pipe = asyncio.subprocess.PIPE
    try:
        child = await asyncio.create_subprocess_exec(sys.executable, "-P", "-c", _CHILD, stdin=pipe, stdout=pipe)
    except OSError as error:
        raise source.error(f"no process could be started to read it: {error.strerror}") from None
    try:
        async with asyncio.timeout(_DEADLINE_S):
            reply, _ = await child.communicate(pickle.dumps((work, source, arguments)))
    except TimeoutError:
        raise source.error(f"reading it took longer than {_DEADLINE_S} s") from None
    finally:
        if child.returncode is None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()
    if child.returncode:
        raise source.error(f"the process that read it failed with status {child.returncode}")
    answer: Result | InputError = pickle.loads(reply)
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve() -> None:
    """The child's side. Under memory pressure, the kernel is asked to end this process before any other."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    work, source, arguments = pickle.load(sys.stdin.buffer)
    try:
        reply = pickle.dumps(work(source, *arguments))
        if len(reply) > _MOST_ANSWER_BYTES:
            raise source.error("it holds too many rows for a running plant; history goes in with firmsun import")
    except InputError as error:
        reply = pickle.dumps(error)
    sys.stdout.buffer.write(reply)
