"""Feeds that someone else sends: files in the inbox, and the watches for a sender gone quiet or wrong."""

from collections.abc import Callable
from pathlib import Path

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.feeds.drop_folder import DropFolder, Dropped
from controller.feeds.market_days import Doubt, doubts
from controller.feeds.reader_process import MOST_FEED_BYTES, Sink, deliver
from controller.market.calendar import load_calendar
from controller.times import DAY_S, HOUR_S, iso

log = structlog.get_logger()

_WATCH_S = 300
_PRICES_AHEAD_S = 6 * HOUR_S  # tomorrow's prices are out by 14:00, so by 18:00 they are late
_OLDEST_FORECAST_S = 30 * HOUR_S  # one run a day, and a margin
_FORGET_S = 30 * DAY_S  # a kind of data that has not come for so long is no longer expected


class InboxFeed:
    """One subfolder of the inbox, whose name is its topic."""

    def __init__(
        self, inbox: Path, topic: str, site: Site, sink: Sink, now: Callable[[], float], drop_folder: type[DropFolder]
    ) -> None:
        self.name, self._topic, self._path = f"inbox/{topic}", topic, inbox / topic
        self._site, self._sink, self._now = site, sink, now
        self._folder = drop_folder(self._path, self._take)

    async def poll(self) -> str | None:
        try:
            await self._folder.take_settled_files()
        except OSError as error:
            return f"no file can be taken from {self._path}: {error.strerror}"
        return self._folder.refusal and f"a file was refused: {self._folder.refusal}"

    async def _take(self, file: Dropped) -> str | None:
        try:
            data = await file.read(MOST_FEED_BYTES)
            await deliver(self._topic, file.name, data, self._site, self._sink, self._now())
        except InputError as error:
            return str(error)
        log.info("took a file", feed=self.name, file=file.name)
        return None


class Silence:
    """A sender that stops gives no error, so this looks at the age of what is held."""

    name = "silence"

    def __init__(self, sink: Sink, now: Callable[[], float]) -> None:
        self._sink, self._now = sink, now
        self._looked_s, self._problem = 0.0, ""

    async def poll(self) -> str | None:
        now_s = self._now()
        if abs(now_s - self._looked_s) >= (10 if self._problem else _WATCH_S):
            known, late = self._sink.as_of(now_s), []
            prices = known.market.get("day_ahead")
            if prices and now_s - _FORGET_S < prices.end_s[-1] < now_s + _PRICES_AHEAD_S:
                late.append(f"the day-ahead prices end at {iso(prices.end_s[-1])}")
            if known.weather and _OLDEST_FORECAST_S < now_s - known.weather[-1].issued_s < _FORGET_S:
                late.append(f"the last forecast came at {iso(known.weather[-1].issued_s)}")
            self._looked_s, self._problem = now_s, " and ".join(late)
        return self._problem or None


class SuspectPrices:
    """What is sent is used, as only its sender can correct it. This tells of it, for today and the days ahead."""

    name = "suspect_prices"

    def __init__(self, site: Site, sink: Sink, now: Callable[[], float]) -> None:
        self._calendar, self._sink, self._now = load_calendar(site.market.calendar), sink, now
        self._looked_s = 0.0
        self._doubts: list[Doubt] = []

    async def poll(self) -> str | None:
        now_s = self._now()
        if abs(now_s - self._looked_s) >= 10:
            today, found = self._calendar.day_of(now_s), list[Doubt]()
            for kind, series in self._sink.as_of(now_s).market.items():
                near = series.between(now_s - 2 * DAY_S, now_s + 2 * DAY_S)
                found += [doubt for doubt in doubts(self._calendar, kind, near) if doubt.day >= today]
            for doubt in set(found) - set(self._doubts):
                log.warning(f"{doubt.text}; if that is wrong, send them again")
            self._looked_s, self._doubts = now_s, found
        return next((f"{doubt.text}; send a correction" for doubt in self._doubts if not doubt.usable), None)
