"""The reader process's side. The control process never imports it, as the readers bring pandas."""

import pickle
import pkgutil
import sys
from contextlib import suppress
from pathlib import Path

from controller.config import Site
from controller.errors import InputError
from controller.feeds.market_days import label
from controller.feeds.reader_process import MOST_FEED_BYTES
from controller.inputs import Hints, read_market, read_weather
from controller.inputs.merging import all_reserve_prices, joined
from controller.inputs.prices import Market, read_auction
from controller.inputs.tables.source import Source
from controller.knowledge import MarketKind, WeatherRun, auction_kind
from controller.series import Series
from controller.times import DAY_S, iso

_MOST_ANSWER_BYTES = 8_000_000  # some nine years of quarter-hour prices
_MARKETS: dict[str, Market] = {"intraday_prices": "intraday", "imbalance_prices": "imbalance"}


def read_topic(source: Source, site: Site, topic: str) -> dict[MarketKind, Series]:
    return read_market(source, site, market=_MARKETS.get(topic))


def read_prices(source: Source, site: Site, kind: MarketKind) -> Series:
    """Of a file that should hold this kind. Raises InputError."""
    if kind.startswith(auction_kind("")):
        return read_auction(source, kind.removeprefix(auction_kind("")), site)
    if (series := read_market(source, site).get(kind)) is None:
        raise source.error(f"it holds no {label(kind)}")
    return series


def read_reserve(source: Source, site: Site, product: str) -> dict[MarketKind, Series]:
    return all_reserve_prices({product: [source]}, site, Hints())


def read_run(source: Source, site: Site, now_s: int) -> WeatherRun:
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


def work_on(work: str, name: str, data: bytes, *arguments: object) -> object:
    return pkgutil.resolve_name(work)(Source(name, data, MOST_FEED_BYTES), *arguments)


def serve() -> None:
    """Under memory pressure, the kernel is asked to end this process before any other."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    work, name, *arguments = pickle.load(sys.stdin.buffer)
    try:
        reply = pickle.dumps(work_on(work, name, *arguments))
        if len(reply) > _MOST_ANSWER_BYTES:
            raise InputError(f"{name}: it holds too many rows for a running plant; history goes in with firmsun import")
    except InputError as error:
        reply = pickle.dumps(error)
    sys.stdout.buffer.write(reply)
