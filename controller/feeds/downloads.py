"""When to download: a forecast at intervals, and each market day's prices from when they are published."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager
from datetime import date, time, timedelta
from math import inf

import structlog

from controller.config import Site
from controller.errors import InputError, NoValuesError
from controller.feeds.client import CallError, Client, open_client
from controller.feeds.market_days import Days, Doubt, auction_of, doubt_of, is_whole, usable_part
from controller.feeds.quota import CallLog
from controller.feeds.reader_process import Sink, deliver, parse_prices
from controller.feeds.services import ForecastService, PriceService, Service, is_restricted, stated_licence
from controller.knowledge import MarketKind
from controller.market.calendar import load_calendar
from controller.series import EMPTY, Series
from controller.times import DAY_S, HOUR_S, iso, wall_time_s

log = structlog.get_logger()

Wanted = tuple[MarketKind, Days]

_FIRST_RETRY_S, _LAST_RETRY_S = 60, 900
_LOOK_S = 60  # between two looks at which days are missing
_ASK_AGAIN_S = 600  # for a day that is not published yet
_GIVE_UP_S = 3 * DAY_S  # after its end; auctions fail, and then never have prices
_PUBLISHED_AT: dict[MarketKind, time] = {"day_ahead": time(12, 55), "intraday": time(15, 20)}  # on the day before
_AUCTION_TAKES_S = 1200
_FORECASTS_AT = time(10, 30)
_OVERDUE_AT = time(15)


class _Download(ABC):
    """Waits longer after each failure. One failure that may pass is no alarm; a second is."""

    def __init__(self, service: Service, client: Client, site: Site, sink: Sink, now: Callable[[], float]) -> None:
        self.name, self._quota = service.name, service.quota
        self._client, self._site, self._sink, self._now = client, site, sink, now
        self._failures, self._failed_s, self._pause_s = 0, 0.0, 0.0
        self._problem: str | None = None

    async def poll(self) -> str | None:
        if self._client.free_from_s() <= self._now() and abs(self._now() - self._failed_s) >= self._pause_s:
            try:
                if await self._fetch():
                    self._failures, self._problem = 0, None
            except (CallError, InputError) as error:
                self._fail(str(error), lasting=isinstance(error, CallError) and error.lasting)
        return self._problem or self._overdue() or self._client.call_log.problem

    def _fail(self, problem: str, lasting: bool) -> None:
        self._failures, self._failed_s = self._failures + 1, self._now()
        self._pause_s = (
            _LAST_RETRY_S if lasting else min(_FIRST_RETRY_S * 2 ** min(self._failures - 1, 9), _LAST_RETRY_S)
        )
        if lasting or self._failures > 1 or self._client.free_from_s() > self._now() + _LAST_RETRY_S:
            self._problem = problem
            self._pause_s = max(self._pause_s, self._quota.window_s / self._quota.calls)  # make the quota last
        log.warning("a download failed", feed=self.name, why=problem, next_in_s=round(self._pause_s))

    @abstractmethod
    async def _fetch(self) -> bool:
        """Fetches what is due. Returns whether the feed is in order, which it may be with nothing left to fetch."""

    @abstractmethod
    def _overdue(self) -> str | None:
        """What should have come by now, though no call has failed."""


class ForecastDownload(_Download):
    def __init__(
        self, service: ForecastService, client: Client, site: Site, sink: Sink, now: Callable[[], float]
    ) -> None:
        super().__init__(service, client, site, sink, now)
        self._request = service.request
        self._interval_s = max(service.interval_s, service.quota.window_s / service.quota.calls)

    async def _fetch(self) -> bool:
        usage = self._client.usage
        if self._now() - usage.fetched_s < self._interval_s:
            return False
        reply = await self._client.get(self._request)
        await deliver("forecast", f"{self.name}'s reply", reply or b"", self._site, self._sink, self._now())
        usage.fetched_s = self._now()
        await self._client.call_log.save()
        log.info("fetched a forecast", feed=self.name)
        return True

    def _overdue(self) -> str | None:
        """After a restart, a spent quota makes no call, and so no failure."""
        free_s = self._client.free_from_s()
        if free_s > self._now() + _LAST_RETRY_S and self._now() - self._client.usage.fetched_s > 2 * self._interval_s:
            return f"the quota allows no call until {iso(free_s)}"
        return None


class PriceDownload(_Download):
    """A day is wanted until all of it is held, from whichever feed, and nothing speaks against its prices."""

    def __init__(self, service: PriceService, client: Client, site: Site, sink: Sink, now: Callable[[], float]) -> None:
        super().__init__(service, client, site, sink, now)
        self._service, self._calendar = service, load_calendar(site.market.calendar)
        self._missing: list[Wanted] = []  # the most urgent first
        self._settled: set[Wanted] = set()  # of the past, of which the sink forgets all but the last days
        self._doubts: dict[Wanted, Doubt] = {}
        self._asked_s: dict[Wanted, float] = {}  # in vain
        self._tries: Counter[Wanted] = Counter()  # that failed
        self._looked_s, self._licence = -inf, ""

    async def _fetch(self) -> bool:
        if abs(self._now() - self._looked_s) >= _LOOK_S:
            self._look()
        # A request that keeps failing goes to the back, so that it cannot hold up the others.
        wanted = min(filter(self._is_due, self._missing), key=lambda each: self._tries[each], default=None)
        if wanted is None:
            return all(day.end_s < self._now() for _, day in self._missing)
        self._tries[wanted] += 1
        for request in self._service.requests(*wanted):
            if self._client.free_from_s() > self._now():
                return False
            if (reply := await self._client.get(request)) and await self._take(wanted, reply):
                break
        self._asked_s[wanted], self._tries[wanted] = self._now(), 0
        self._look()
        return True

    async def _take(self, wanted: Wanted, reply: bytes) -> bool:
        """False sends the next request: OMIE publishes a correction as a further version of its file."""
        kind, day = wanted
        try:
            series = await parse_prices(f"{self.name}'s reply for {day.first}", reply, self._site, kind)
        except NoValuesError:
            return False
        except InputError:
            if day.end_s < self._now():  # a spoilt file of the past is given up in time, like an absent one
                self._asked_s[wanted] = self._now()
            raise
        if is_restricted(licence := stated_licence(reply)) and licence != self._licence:
            self._licence = licence
            log.warning("these prices are not under an open licence", feed=self.name, licence=licence)
        usable, _ = usable_part(self._calendar, kind, series)
        if len(usable):
            self._sink.add_market(kind, usable, int(self._now()))
            log.info("fetched a day", feed=self.name, series=kind, day=str(day.first))
        doubted_before = wanted in self._doubts
        if doubt := self._doubt(wanted, self._held(kind).updated(series)):
            self._note(wanted, doubt)
        return doubt is None or (doubt.usable and not doubted_before)

    def _doubt(self, wanted: Wanted, series: Series) -> Doubt | None:
        """Prices that are only odd are let be once their day is over."""
        kind, day = wanted
        doubt = doubt_of(self._calendar, kind, series, day.first)
        return None if doubt and doubt.usable and day.end_s < self._now() else doubt

    def _note(self, wanted: Wanted, doubt: Doubt) -> None:
        if self._doubts.get(wanted) != doubt:
            self._doubts[wanted] = doubt
            log.warning(f"{doubt.text}, so they are asked for again", feed=self.name, used=doubt.usable)
            if doubt.usable:
                self._asked_s[wanted] = self._now()

    def _is_due(self, wanted: Wanted) -> bool:
        if (asked_s := self._asked_s.get(wanted)) is None:
            return True
        end_s = wanted[1].end_s
        wait_s = _ASK_AGAIN_S if asked_s < end_s else 3 * HOUR_S
        return asked_s < end_s + _GIVE_UP_S and abs(self._now() - asked_s) >= wait_s

    def _look(self) -> None:
        self._looked_s = self._now()
        held = {kind: self._held(kind) for kind in self._service.kinds}
        published = [
            (kind, day) for day in self._days() for kind in held if self._published_s(kind, day) <= self._looked_s
        ]
        self._missing = [each for each in published if each not in self._settled and self._lacks(each, held[each[0]])]
        self._settled = {each for each in published if each[1].end_s < self._looked_s} - set(self._missing)
        self._doubts = {each: self._doubts[each] for each in self._missing if each in self._doubts}
        self._asked_s = {each: self._asked_s[each] for each in self._missing if each in self._asked_s}
        self._tries = Counter({each: self._tries[each] for each in self._missing})

    def _held(self, kind: MarketKind) -> Series:
        return self._sink.as_of(self._now()).market.get(kind, EMPTY)

    def _lacks(self, wanted: Wanted, held: Series) -> bool:
        kind, day = wanted
        if not is_whole(self._calendar, kind, held, day.first):
            return True
        if (doubt := self._doubt(wanted, held)) and wanted not in self._doubts:
            self._note(wanted, doubt)
        return doubt is not None

    def _days(self) -> Iterator[Days]:
        today = self._calendar.day_of(self._now())
        for ahead in (0, 1, *range(-1, -self._service.history_days - 1, -1)):
            yield Days.of(self._calendar, today + timedelta(ahead))

    def _published_s(self, kind: MarketKind, day: Days) -> int:
        if kind in self._service.after_the_day:
            return day.end_s + HOUR_S
        if auction := auction_of(self._calendar, kind):
            closes_on = day.first - timedelta(auction.days_before)
            return wall_time_s(closes_on, auction.closes, self._calendar.zone) + _AUCTION_TAKES_S
        return self._on_the_eve_s(day.first, _PUBLISHED_AT.get(kind, _FORECASTS_AT))

    def _on_the_eve_s(self, day: date, clock: time) -> int:
        return wall_time_s(day - timedelta(1), clock, self._calendar.zone)

    def _overdue(self) -> str | None:
        now_s = self._now()
        barred = self._client.usage.barred_until_s > now_s
        for kind, day in self._missing:
            doubt = self._doubts.get((kind, day))
            if doubt and not doubt.usable and now_s < day.end_s:
                return f"{doubt.text}; a correction is awaited"
            late = self._on_the_eve_s(day.first, _OVERDUE_AT) <= now_s < day.end_s
            if kind == "day_ahead" and late and not doubt and (barred or (kind, day) in self._asked_s):
                return f"the day-ahead prices of {day.first} are overdue"
        return None


@asynccontextmanager
async def open_download(
    service: PriceService | ForecastService, site: Site, sink: Sink, now: Callable[[], float], call_log: CallLog
) -> AsyncIterator[_Download]:
    async with open_client(service, call_log, now) as client:
        if isinstance(service, PriceService):
            yield PriceDownload(service, client, site, sink, now)
        else:
            yield ForecastDownload(service, client, site, sink, now)
