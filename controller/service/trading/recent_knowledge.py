"""What the plant knows: measurements, weather runs and prices. All are journalled, and the last days held here."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import structlog

from controller.clock import Clock
from controller.journal import Journal, entries, queries
from controller.journal.archive import load_archive
from controller.knowledge import MEMORY_S, Archive, Knowledge, MarketKind, WeatherRun
from controller.series import Series
from controller.service.alarms import Alarms
from controller.service.trading.planner_process import StoredSpan
from controller.signals import Step
from controller.times import DAY_S, floor_to

log = structlog.get_logger()

_RECENT_DAYS = 8  # enough for the bids that need no planner, and for the feeds to see what they lack


def _recent_from_s(now_s: float) -> int:
    return floor_to(now_s, DAY_S) - _RECENT_DAYS * DAY_S


class RecentKnowledge:
    """The feeds' sink. The archive is loaded afresh each day, so it is bounded, and the same as after a restart."""

    def __init__(self, clock: Clock, journal: Journal, alarms: Alarms) -> None:
        self._clock, self._journal, self._alarms = clock, journal, alarms
        self._archive, self.stored = Archive(), StoredSpan(journal.path, _recent_from_s(clock.now_s()))
        self._is_loaded, self._reloads = False, 0
        self._loading: asyncio.Task[None] | None = None
        self._meanwhile: list[Callable[[Archive], None]] | None = None  # what came in during the load

    def add_step(self, step: Step) -> None:
        self._add(lambda archive: archive.add_steps([step]))

    def add_weather(self, run: WeatherRun) -> None:
        self._journal.put(entries.weather([run]))
        self._add(lambda archive: archive.add_weather(run))

    def add_market(self, kind: MarketKind, series: Series, known_s: int) -> None:
        self._journal.put(entries.market(kind, series, known_s))
        self._add(lambda archive: archive.add_market(kind, series, known_s))

    def feed_trouble(self, name: str, problem: str | None) -> None:
        self._alarms.set(f"feed/{name}", problem)

    async def catch_up(self) -> None:
        """Returns once the archive is as the journal has it. The load goes on if the caller stops waiting."""
        if self._loading is None or self._loading.done():
            self._loading = asyncio.create_task(self._load())
        await asyncio.shield(self._loading)

    def as_of(self, now_s: float) -> Knowledge:
        return self._archive.as_of(now_s)

    def reload(self) -> None:
        """Before the next plan."""
        self._reloads += 1

    def stop(self) -> None:
        if self._loading:
            self._loading.cancel()

    def _add(self, change: Callable[[Archive], None]) -> None:
        change(self._archive)
        if self._meanwhile is not None:
            self._meanwhile.append(change)

    async def _load(self) -> None:
        journal, now_s = self._journal, self._clock.now_s()
        try:
            if not self._is_loaded:
                await journal.check()
                with suppress(OSError):  # what is on disk is still better than nothing
                    await journal.flush()
            edition = self._reloads, await journal.read(queries.state_value, "imported_s")
            stored = StoredSpan(journal.path, _recent_from_s(now_s), edition)
            if stored == self.stored:
                return
            self._meanwhile = []
            if self._is_loaded:
                await journal.flush()
            archive = await journal.read(load_archive, now_s, stored.until_s)
            for change in self._meanwhile:
                change(archive)
            self._archive, self.stored, self._is_loaded = archive, stored, True
        except OSError as error:
            log.warning("planning goes on with what is in memory", why=str(error))
            self._archive.forget_before(now_s - MEMORY_S)
        finally:
            self._meanwhile = None
