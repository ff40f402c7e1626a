"""Asks each of a site's feeds for the days of a backtest, and writes the files."""

from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import partial

import structlog

from controller.config import Site, with_settings
from controller.config.feeds import OpenMeteoFeed
from controller.feeds.client import open_client
from controller.feeds.history.fetcher import Fetcher, pieces
from controller.feeds.history.folder import HistoryFolder
from controller.feeds.history.weather import ARCHIVE, PREVIOUS_RUNS, PastWeather
from controller.feeds.market_days import Days, auction_of, doubts, is_whole, label, usable_part
from controller.feeds.price_services import free_price_feed, price_services
from controller.feeds.quota import CallLog
from controller.feeds.reading import read_prices
from controller.feeds.running import check_feeds
from controller.feeds.services import PastWeatherService, PriceService, Service, is_restricted
from controller.feeds.weather_services import open_meteo_archive, open_meteo_previous_runs
from controller.inputs.csv_output import price_lines, series_lines, weather_lines
from controller.inputs.tables.source import Source
from controller.knowledge import MarketKind
from controller.market.calendar import load_calendar
from controller.series import EMPTY, Series

log = structlog.get_logger()

PV, FORECAST, PRICES, INTRADAY, IMBALANCE = "pv.csv", "forecast.csv", "prices.csv", "intraday.csv", "imbalance.csv"
SOURCES = "SOURCES.txt"

_FIRST_IDA_DAY = date(2024, 6, 14)  # before it, Iberia's files of the same numbers hold other auctions
_ARCHIVE_NOTE = (
    "A weather model's hourly irradiance, not a measurement. It hides single clouds, and shares errors with the "
    "forecast, so firming looks better than it is."
)


@dataclass(frozen=True)
class Table:
    """A file that was written, with the backtest's option for it."""

    option: str
    gate: str = ""


@dataclass
class Outcome:
    tables: dict[str, Table] = field(default_factory=dict)  # by the file's name
    problems: list[str] = field(default_factory=list)  # failures, which a second run may get past


async def fetch_history(site: Site, days: Sequence[date], folder: HistoryFolder, now: Callable[[], float]) -> Outcome:
    """From the site's feeds, or from free ones if none of them keeps history. Raises InputError."""
    if not (price_services(site) or _weather_feed(site)):
        site = with_settings(site, free_price_feed(site) | {"feeds.open_meteo": {}})
    check_feeds(site)
    gathering = _Gathering(site, days, folder, now)
    await gathering.run()
    return gathering.outcome


def _weather_feed(site: Site) -> OpenMeteoFeed | None:
    return site.feeds.open_meteo if site.generation_mw else None


class _Gathering:
    def __init__(self, site: Site, days: Sequence[date], folder: HistoryFolder, now: Callable[[], float]) -> None:
        self.outcome = Outcome()
        self._site, self._days, self._folder, self._now = site, days, folder, now
        self._calendar = load_calendar(site.market.calendar)
        self._call_log = CallLog(site.site.state_dir / "feeds.json")
        self._market: dict[MarketKind, Series] = {}
        self._credits: dict[str, list[str]] = {}  # by the file's name

    async def run(self) -> None:
        site, feed = self._site, _weather_feed(self._site)
        services = sorted(price_services(site), key=lambda service: -service.days_per_call)  # the quickest first
        kinds = list(dict.fromkeys(kind for service in services for kind in service.kinds))
        self._folder.prepare({SOURCES, *map(self._file_of, kinds), *([PV, FORECAST] if feed else [])})

        if feed:
            past = PastWeather(site, ARCHIVE)
            await self._fetch_weather(open_meteo_archive(feed, site, list(past.variables())), past, PV, "irradiance")
            if len((columns := past.at_lead(0)).get("ghi_w_m2", EMPTY)):
                self._write(PV, Table("--pv"), series_lines(columns))
                self._credits[PV].append(_ARCHIVE_NOTE)
            past = PastWeather(site, PREVIOUS_RUNS)
            previous_runs = open_meteo_previous_runs(feed, site, list(past.variables()))
            await self._fetch_weather(previous_runs, past, FORECAST, "weather forecasts")
            if runs := past.runs():
                self._write(FORECAST, Table("--forecast"), weather_lines(runs))
        for service in services:
            await self._fetch_prices(service)
        self._write_prices(kinds)
        if self.outcome.tables:
            self._folder.write(SOURCES, self._sources())
        if self._call_log.problem:
            log.warning(self._call_log.problem)

    async def _fetch_weather(self, service: PastWeatherService, past: PastWeather, name: str, what: str) -> None:
        async with self._fetcher(service) as fetcher:
            for piece in fetcher.with_progress(pieces(self._days, service.days_per_call), what):
                days = Days.of(self._calendar, piece[0], piece[-1])
                await fetcher.fetch([service.request(days)], days.first, partial(past.take, days))
        self._credits[name] = [f"From {service.credit}."]
        _warn_of_gaps(what, [day for day in self._days if not past.has(Days.of(self._calendar, day))])

    async def _fetch_prices(self, service: PriceService) -> None:
        """Only what the services before it left open."""
        async with self._fetcher(service) as fetcher:
            for kind in service.kinds:
                traded_days = self._days
                if auction_of(self._calendar, kind):
                    traded_days = [day for day in self._days if day >= _FIRST_IDA_DAY]
                cut = pieces(traded_days, service.days_per_call, service.yearly_until if kind == "day_ahead" else 0)
                wanted = [piece for piece in cut if self._lacking(kind, piece)]
                for piece in fetcher.with_progress(wanted, label(kind)) if wanted else ():
                    days = Days.of(self._calendar, piece[0], piece[-1])
                    await fetcher.fetch(service.requests(kind, days), days.first, partial(self._take, kind, piece))
                credit = f"From {service.credit}. {fetcher.licence}".strip()
                if wanted and credit not in self._credits.setdefault(self._file_of(kind), []):
                    self._credits[self._file_of(kind)].append(credit)
        if is_restricted(fetcher.licence):
            log.warning("these prices are not under an open licence", feed=service.name, licence=fetcher.licence)

    def _take(self, kind: MarketKind, piece: list[date], reply: Source) -> bool:
        days = Days.of(self._calendar, piece[0], piece[-1])
        series = read_prices(reply, self._site, kind).between(days.start_s, days.end_s)
        usable, wrong = usable_part(self._calendar, kind, series)
        for doubt in wrong:
            log.warning(f"{doubt.text}, so they are left out", file=reply.name)
        self._market[kind] = self._market.get(kind, EMPTY).updated(usable)
        return not self._lacking(kind, piece)

    def _lacking(self, kind: MarketKind, days: Sequence[date]) -> bool:
        held = self._market.get(kind, EMPTY)
        return not all(is_whole(self._calendar, kind, held, day) for day in days)

    def _write_prices(self, kinds: Sequence[MarketKind]) -> None:
        files: dict[str, dict[MarketKind, Series]] = {}
        for kind in kinds:
            held = self._market.get(kind, EMPTY)
            _warn_of_gaps(label(kind), [day for day in self._days if not is_whole(self._calendar, kind, held, day)])
            if odd := list(doubts(self._calendar, kind, held)):
                log.warning(f"{odd[0].text}; they are kept, but check them", such_days=len(odd))
            if len(held):
                files.setdefault(self._file_of(kind), {})[kind] = held
        options = {PRICES: "--prices", INTRADAY: "--intraday-prices", IMBALANCE: "--imbalance-prices"}
        for name, market in files.items():
            kind = next(iter(market))
            if auction := auction_of(self._calendar, kind):
                table = Table("--auction-prices", auction.name)
                self._write(name, table, series_lines({"price_eur_mwh": market[kind]}))
            else:
                self._write(name, Table(options[name]), price_lines(market))

    def _file_of(self, kind: MarketKind) -> str:
        """The national forecasts stand beside the day-ahead prices."""
        if auction := auction_of(self._calendar, kind):
            return f"{auction.name.lower()}.csv"
        return {"intraday": INTRADAY, "surplus": IMBALANCE, "shortfall": IMBALANCE}.get(kind, PRICES)

    def _write(self, name: str, table: Table, lines: Iterable[str]) -> None:
        self._folder.write(name, lines)
        self.outcome.tables[name] = table

    def _sources(self) -> Iterator[str]:
        yield f"Fetched by firmsun for the days from {self._days[0]} to {self._days[-1]}, and rewritten as tables.\n"
        for name in self.outcome.tables:
            yield "\n  ".join([f"\n{name}", *self._credits[name]]) + "\n"

    @asynccontextmanager
    async def _fetcher(self, service: Service) -> AsyncIterator[Fetcher]:
        async with open_client(service, self._call_log, self._now) as client:
            fetcher = Fetcher(service, client, self._folder, self._now)
            yield fetcher
        if fetcher.problem:
            self.outcome.problems.append(f"{service.name}: {fetcher.problem}")


def _warn_of_gaps(what: str, days: Sequence[date]) -> None:
    if days:
        log.warning(f"some days lack their {what}", days=len(days), first=str(days[0]), last=str(days[-1]))
