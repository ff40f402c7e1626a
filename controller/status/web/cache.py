"""The web thread's view of the daemon. However many clients ask, the daemon is asked only now and then."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from datetime import date
from typing import Any, Generic, TypeVar

import structlog

from controller.market.calendar import Calendar
from controller.status.model import Status
from controller.status.text import verdict
from controller.status.web.market_day import Day, day_of
from controller.status.web.source import Source

log = structlog.get_logger()

Answer = TypeVar("Answer")

_STATUS_KEEP_S, _STATUS_WAIT_S = 0.25, 3.0
_DAY_KEEP_S, _DAY_WAIT_S, _TOTALS_WAIT_S = 2.0, 8.0, 1.0
_MOST_DAYS = 8  # under way at once
_REST_S, _REST_FACTOR = 0.1, 4  # after a day is loaded, so that loading takes at most a fifth of the time


class StatusCache:
    """Every method answers None if the daemon does not answer in time."""

    def __init__(self, calendar: Calendar, source: Source, control: asyncio.AbstractEventLoop) -> None:
        self._calendar, self._source, self._control = calendar, source, control
        self._status: _Question[Status] | None = None
        self._days: dict[date, _Question[Day]] = {}
        self._loading, self._rested_s = asyncio.Lock(), 0.0

    async def status(self) -> Status | None:
        if self._status is None or self._status.expired:
            self._status = _Question(self._ask_status, _STATUS_KEEP_S)
        return await self._status.answer(_STATUS_WAIT_S)

    async def full_status(self) -> Status | None:
        """With the verdict, and with today's totals unless the journal is slow."""
        if (status := await self.status()) is None:
            return None
        today = await self.day(self.today(status), _TOTALS_WAIT_S)
        return status.model_copy(
            update={"today": today and today.totals, "verdict": verdict(status, self._source.site)}
        )

    def today(self, status: Status) -> date:
        return self._calendar.day_of(status.time.timestamp())

    async def day(self, day: date, wait_s: float = _DAY_WAIT_S) -> Day | None:
        self._days = {each: question for each, question in self._days.items() if not question.expired}
        if day not in self._days:
            if sum(question.pending for question in self._days.values()) >= _MOST_DAYS:
                return None
            self._days[day] = _Question(lambda: self._load(day), _DAY_KEEP_S)
        return await self._days[day].answer(wait_s)

    async def _ask_status(self) -> Status:
        async def ask() -> Status:
            return self._source.status()

        return await self._on_control(ask())

    async def _load(self, day: date) -> Day:
        async with self._loading:
            await asyncio.sleep(self._rested_s - time.monotonic())
            began_s = time.process_time()
            try:
                records = await self._on_control(self._source.records(*self._calendar.day_span_s(day)))
                return day_of(self._source.site, self._calendar, day, records)
            finally:
                self._rested_s = time.monotonic() + _REST_S + min(_REST_FACTOR * (time.process_time() - began_s), 5)

    async def _on_control(self, work: Coroutine[Any, Any, Answer]) -> Answer:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._control))


class _Question(Generic[Answer]):
    """Asked once for all who wait. It is not asked again while unanswered, so nothing piles up on a stuck loop."""

    def __init__(self, ask: Callable[[], Coroutine[Any, Any, Answer]], keep_s: float) -> None:
        self._expires_s = float("inf")
        self._task = asyncio.create_task(self._asked(ask, keep_s))

    @property
    def pending(self) -> bool:
        return not self._task.done()

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self._expires_s

    async def answer(self, wait_s: float) -> Answer | None:
        await asyncio.wait([self._task], timeout=wait_s)
        return None if self.pending else self._task.result()

    async def _asked(self, ask: Callable[[], Coroutine[Any, Any, Answer]], keep_s: float) -> Answer | None:
        try:
            return await ask()
        except Exception:
            log.exception("the status page got no data")
            keep_s = _DAY_KEEP_S  # a lasting fault must not flood the log
            return None
        finally:
            self._expires_s = time.monotonic() + keep_s
