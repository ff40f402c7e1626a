"""The journal as the daemon uses it: entries queue up in memory, and a thread of its own puts them on disk."""

import asyncio
import sqlite3
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import islice
from pathlib import Path
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar

import structlog

from controller.clock import Clock
from controller.config import Site
from controller.errors import InputError
from controller.journal.commit_marker import (
    COUNT_COMMIT,
    has_marker,
    is_unmarked,
    lost_counters,
    mark_gate,
    marked_gate_s,
    write_marker,
)
from controller.journal.database import (
    RESTORED,
    Entry,
    is_backup,
    is_damage,
    is_sound,
    open_for_writing,
    reading,
    set_aside,
    sole_writer,
    write,
)
from controller.journal.entries import state
from controller.journal.identity import ForeignJournalError, refuse_foreign
from controller.journal.migrations import migrate
from controller.journal.queries import gap
from controller.journal.records import Gap

log = structlog.get_logger()

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")

MOST_WAITING = 10_000  # entries: more than a week's
_BATCH = 500
_RETRY_S = 5.0
_DISK_TIMEOUT_S = 5.0  # a disk that takes longer counts as failing


class _Waiting(NamedTuple):
    entry: Entry
    when_stored: Callable[[], None] | None


class Journal:
    """While the disk fails, entries wait in order and are tried again. Only `flush` and `read` wait for it."""

    def __init__(self, path: Path, clock: Clock) -> None:
        self.path, self._clock = path, clock
        self.trouble: str | None = None  # why it cannot be written
        self.losses: list[str] = []  # what damage has cost, until somebody raises the alarm
        self.gap: Gap | None = None  # as found at the start
        self.knows_seq = False  # despite that gap
        self.marked_gate_s = marked_gate_s(path)
        self.is_sealed = False  # it could not be read at the start, so this run leaves it as it is
        self._waiting: deque[_Waiting] = deque()
        self._flushes: list[asyncio.Future[None]] = []
        self._work, self._is_damaged, self._dropped = asyncio.Event(), False, 0
        self._generation = 0  # rises with each file that is set aside
        self._thread = ThreadPoolExecutor(1, "journal")
        self._db: sqlite3.Connection | None = None  # for that thread alone

    async def open(self, site: Site, query: Callable[[sqlite3.Connection], Answer]) -> Answer:
        """The first read, for which it may set a damaged journal aside. One that cannot be read answers as empty.

        Raises InputError if it is another site's.
        """
        self.gap = RESTORED if is_backup(self.path) else None
        try:
            await self.read(refuse_foreign, site)
        except ForeignJournalError:
            raise
        except (OSError, InputError):
            pass  # what follows deals with it
        for _ in range(2):
            try:
                await self._store([])
                await self._look_for_gap()
                return await self.read(query)
            except (OSError, InputError) as error:
                cause = error
        self.is_sealed = True
        self.trouble = f"{cause}. Until a restart can read it, nothing is recorded and no bid is made"
        with closing(sqlite3.connect(":memory:")) as empty:
            migrate(empty)
            return query(empty)

    def put(self, entry: Entry, when_stored: Callable[[], None] | None = None) -> None:
        if len(self._waiting) >= MOST_WAITING + _BATCH:
            del self._waiting[_BATCH]  # the oldest that is not being written
            self._dropped += 1
        self._waiting.append(_Waiting(entry, when_stored))
        if not self.trouble:
            self._work.set()

    async def flush(self) -> None:
        """Returns once all that was put is on disk. Raises OSError if it is not."""
        if self.is_sealed:
            raise OSError(self.trouble)
        if not self._waiting and not self._is_damaged:
            return
        self._flushes.append(flushed := asyncio.get_running_loop().create_future())
        self._work.set()
        try:
            async with asyncio.timeout(_DISK_TIMEOUT_S):
                await flushed
        except TimeoutError:
            raise OSError(f"{self.path} cannot be written: the disk does not answer") from None

    async def mark_gate(self, closes_s: int) -> None:
        """For bids that must leave although they could not be stored. Raises OSError."""
        async with asyncio.timeout(_DISK_TIMEOUT_S):
            await asyncio.to_thread(mark_gate, self.path, closes_s)

    async def read(
        self,
        query: Callable[Concatenate[sqlite3.Connection, Arguments], Answer],
        *arguments: Arguments.args,
        **options: Arguments.kwargs,
    ) -> Answer:
        """Runs a query in a thread, on what is stored by now. Raises OSError."""

        def ask() -> Answer:
            with reading(self.path) as db:
                return query(db, *arguments, **options)

        if self.is_sealed:
            raise OSError(self.trouble)
        generation = self._generation
        try:
            return await asyncio.to_thread(ask)
        except (sqlite3.Error, ValueError, TypeError) as error:  # the last two: a stored value makes no sense
            if is_damage(error) and generation == self._generation:
                self._mark_damaged()
            raise OSError(f"{self.path} cannot be read: {error}") from None

    async def check(self) -> None:
        """Reads the whole file, and has it set aside if it is damaged."""
        with suppress(OSError):
            if not await self.read(is_sound):
                self._mark_damaged()

    async def run(self) -> None:
        """Until it is cancelled."""
        while not self.is_sealed:
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRY_S if self.trouble else None):
                    await self._work.wait()
            self._work.clear()
            await self._drain()
            for flushed in self._flushes:
                if flushed.done():
                    continue
                if self.trouble:
                    flushed.set_exception(OSError(self.trouble))
                else:
                    flushed.set_result(None)
            self._flushes.clear()

    async def close(self) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.wrap_future(self._thread.submit(self._leave)), _DISK_TIMEOUT_S)
        self._thread.shutdown(wait=False)

    async def _look_for_gap(self) -> None:
        """What it finds is noted in the journal, where it stays until the daemon has acted on it."""
        counters = await self.read(lost_counters, self.path)
        self.gap = self.gap or await self.read(gap, self.marked_gate_s)
        if self.losses:
            self.gap = Gap("the journal was damaged", is_at_end=False)
        elif counters and self.gap != RESTORED:
            self.losses.append("the journal has lost its latest entries, or is an older copy")
            self.gap = Gap(self.losses[0])
        elif not self.gap and await self.read(is_unmarked, self.path):
            self.gap = Gap("the journal is a copy")
        if self.gap:
            self.knows_seq = bool(counters) or (not self.gap.is_at_end and has_marker(self.path))
            await self._store([state(**counters, gap=self.gap)])

    def _mark_damaged(self) -> None:
        self._is_damaged = True
        self._work.set()

    async def _drain(self) -> None:
        while self._waiting or self._is_damaged or self.trouble:
            batch = list(islice(self._waiting, _BATCH))
            if not await self._store([waiting.entry for waiting in batch]):
                return
            for _ in batch:
                if when_stored := self._waiting.popleft().when_stored:
                    when_stored()
        if self._dropped:
            log.error("entries were lost while the journal could not be written", count=self._dropped)
            self._dropped = 0

    async def _store(self, entries: list[Entry]) -> bool:
        try:
            writing = asyncio.wrap_future(self._thread.submit(self._write, entries))
            if not (await asyncio.wait([writing], timeout=_DISK_TIMEOUT_S))[0]:
                self.trouble = f"{self.path} cannot be written: the disk does not answer"
            await writing
        except (sqlite3.Error, OSError) as error:
            self.trouble = f"{self.path} cannot be written: {error}"
            return False
        self.trouble = None
        return True

    def _write(self, entries: list[Entry]) -> None:
        with sole_writer(self.path):
            self._write_alone(entries)

    def _write_alone(self, entries: list[Entry]) -> None:
        try:
            if self._is_damaged:
                self._replace_damaged()
            try:
                self._commit(entries)
            except sqlite3.Error as error:
                if not is_damage(error):
                    raise
                self._replace_damaged()
                self._commit(entries)
        except sqlite3.Error:
            self._disconnect()
            raise

    def _commit(self, entries: list[Entry]) -> None:
        db = self._db = self._db or open_for_writing(self.path)
        if entries:
            write(db, [*entries, COUNT_COMMIT])
            write_marker(db, self.path)

    def _replace_damaged(self) -> None:
        self._disconnect()
        aside = set_aside(self.path, self._clock.now_s())
        self.losses.append(f"the journal was damaged and is set aside as {aside}: what could be read was kept")
        self._is_damaged, self._generation = False, self._generation + 1

    def _leave(self) -> None:
        if self._db:
            with suppress(OSError), sole_writer(self.path):  # closing makes a checkpoint
                self._disconnect()

    def _disconnect(self) -> None:
        if self._db:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db = None
