"""Brings one service's history piece by piece, from the folder or else from the service, within its quota."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date
from itertools import groupby

import structlog

from controller.console import progress_bar
from controller.errors import InputError, NoValuesError
from controller.feeds.client import CallError, Client
from controller.feeds.history.folder import HistoryFolder
from controller.feeds.services import Request, Service, stated_licence
from controller.inputs.tables.source import Source
from controller.times import iso

log = structlog.get_logger()

RETRY_PAUSES_S = 2.0, 10.0  # after a failure that may pass
_LONGEST_WAIT_S = 900
_MOST_UNREADABLE = 3  # replies in a row


def pieces(days: Sequence[date], days_per_call: int, yearly_until: int = 0) -> list[list[date]]:
    """Cut at fixed dates, so that a longer range uses the replies that a shorter one got."""

    def piece_of(day: date) -> int:
        return -day.year if day.year <= yearly_until else day.toordinal() // days_per_call

    return [list(piece) for _, piece in groupby(days, piece_of)]


class Fetcher:
    """Once the service has failed for good, it goes on with the replies that are kept, and `problem` says why."""

    def __init__(self, service: Service, client: Client, folder: HistoryFolder, now: Callable[[], float]) -> None:
        self.problem: str | None = None
        self.licence = ""  # as the replies state it
        self._service, self._client, self._folder, self._now = service, client, folder, now
        self._stopped, self._unreadable = False, 0

    def with_progress(self, each: Sequence[list[date]], what: str) -> Iterator[list[date]]:
        """The bar stops where the service fails."""
        with progress_bar(f"{self._service.name}: {what}") as show:
            for done, piece in enumerate(each, 1):
                yield piece
                if not self._stopped:
                    show(done / len(each))

    async def fetch(self, requests: Sequence[Request], first: date, take: Callable[[Source], bool]) -> None:
        """Hands replies to `take`, until it says that the piece is whole. Each request may find a later version."""
        name = f"{self._service.name}'s reply from {first}"
        for request in reversed(requests):
            if kept := self._folder.kept_reply(self._service, request):
                self.licence = stated_licence(kept) or self.licence
                with suppress(InputError):
                    if take(Source(name, kept)):
                        return
                break
        for request in requests:
            if not (reply := await self._call(request)):
                continue
            try:
                whole = take(Source(name, reply))
            except NoValuesError:
                continue
            except InputError as error:
                self._unreadable += 1
                self._fail(str(error), for_good=self._unreadable >= _MOST_UNREADABLE)
                return
            self._folder.keep_reply(self._service, request, reply)
            self._unreadable, self.licence = 0, stated_licence(reply) or self.licence
            if whole:
                return

    async def _call(self, request: Request) -> bytes | None:
        pauses_s = list(RETRY_PAUSES_S)
        while not self._stopped and await self._wait_for_quota():
            try:
                return await self._client.get(request)
            except CallError as error:
                barred = self._client.usage.barred_until_s > self._now()
                spent = not barred and self._client.free_from_s() > self._now()  # on a service that is down
                if error.lasting or spent or not pauses_s:
                    self._fail(str(error), for_good=True)
                else:
                    log.warning("a call failed, and is tried again", feed=self._service.name, why=str(error))
                    await asyncio.sleep(pauses_s.pop(0))
        return None

    async def _wait_for_quota(self) -> bool:
        while (wait_s := self._client.free_from_s() - self._now()) > 0:
            until = iso(self._now() + wait_s + 1)
            if wait_s > _LONGEST_WAIT_S:
                self._fail(f"the quota allows no call until {until}", for_good=True)
                return False
            if wait_s > 5:
                log.info("waiting for the quota", feed=self._service.name, until=until)
            await asyncio.sleep(wait_s)
        return True

    def _fail(self, problem: str, for_good: bool) -> None:
        self.problem, self._stopped = problem, for_good
