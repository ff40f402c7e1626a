"""Feeds that someone else sends: files in the inbox, and the watch for a sender that has gone quiet."""

from collections.abc import Callable
from pathlib import Path

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.feeds.drop_folder import DropFolder, Dropped
from controller.feeds.reader_process import MOST_FEED_BYTES, Sink, deliver
from controller.times import DAY_S, HOUR_S, iso

log = structlog.get_logger()

_WATCH_S = 300
_PRICES_AHEAD_S = 6 * HOUR_S  # tomorrow's prices are out by 14:00, so by 18:00 they are late
_OLDEST_FORECAST_S = 30 * HOUR_S  # one run a day, and a margin
_FORGET_S = 30 * DAY_S  # a kind of data that has not come for so long is no longer expected


class InboxFeed:
    """One subfolder of the inbox, whose name is its topic."""

    def __init__(self, folder: Path, site: Site, sink: Sink, now: Callable[[], float], dry_run: bool) -> None:
        self.name = f"inbox/{folder.name}"
        self._path, self._site, self._sink, self._now = folder, site, sink, now
        self._folder = DropFolder(folder, self._take, dry_run)

    async def poll(self) -> str | None:
        try:
            await self._folder.take_settled_files()
        except OSError as error:
            return f"no file can be taken from {self._path}: {error.strerror}"
        return self._folder.refusal and f"a file was refused: {self._folder.refusal}"

    async def _take(self, file: Dropped) -> str | None:
        try:
            data = await file.read(MOST_FEED_BYTES)
            await deliver(self._path.name, file.name, data, self._site, self._sink, self._now())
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
