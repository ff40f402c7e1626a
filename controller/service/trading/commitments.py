"""Changes to the core's book and standing orders. Each takes effect at once, and is journalled as one entry."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict

import structlog

from controller.clock import Clock
from controller.control.core import Core
from controller.journal import Journal, entries, queries
from controller.journal.database import Entry
from controller.journal.orders_file import write_orders_file
from controller.journal.records import GateRecord
from controller.market.bids import Bid
from controller.remote.commands import Command, Schedule
from controller.times import HOUR_S, iso

log = structlog.get_logger()

WARNING_S = 900  # before its period, an unconfirmed bid raises an alarm
_TOLERANCE_MW = 1e-6


class Commitments:
    """In a dry run, positions and orders live in memory only, so no later run can take them for real."""

    def __init__(self, core: Core, clock: Clock, journal: Journal, dry_run: bool) -> None:
        self.on_change: Callable[[bool], None] = lambda surprise: None  # told whether the plan did not expect it
        self._core, self._clock, self._journal, self._dry_run = core, clock, journal, dry_run
        self._unstored: set[str] = set()  # ids of the commands that are in force and not on disk

    def restore(self, positions: queries.Positions) -> None:
        """What is in memory is newer, and stays."""
        book = self._core.book
        known = book.committed_mw.keys() | book.unconfirmed_mw.keys()
        self._core.take_schedule({s: mw for s, mw in positions.committed_mw.items() if s not in known})
        for start_s, mw in positions.unconfirmed_mw.items():
            if start_s not in known:
                trade_mw = mw - book.committed_mw.get(start_s, 0.0)
                book.add_bids([Bid(0, "restored", 0, start_s, mw, trade_mw, 0.0)])

    async def recall(self) -> None:
        """After the clock was set back: the periods that seemed over are still to come."""
        with suppress(OSError):
            self.restore(await self._journal.read(queries.positions, self._clock.now_s() - 2 * HOUR_S))
            self.on_change(True)

    def store_all(self) -> None:
        """For a new journal that took the place of a damaged one."""
        book = self._core.book
        if not self._dry_run:
            starts_s = list(book.committed_mw | book.unconfirmed_mw)
            self._journal.put(self._positions(starts_s) + entries.state(orders=asdict(self._core.orders)))

    def count_bids(self, record: GateRecord) -> None:
        """They were handed over in time."""
        self._core.take_bids(record.bids)
        if self._dry_run:  # nobody will confirm them, and there would be nothing to decide
            self._core.take_schedule({bid.period_start_s: bid.position_mw for bid in record.bids})
        else:
            starts_s = [bid.period_start_s for bid in record.bids]
            self._journal.put(entries.gate_outcome(record, "sent") + self._positions(starts_s))
        self.on_change(False)

    async def has_applied(self, command_id: str) -> bool:
        """Raises OSError if the journal cannot tell, or if the command is in force and still not on disk."""
        if command_id not in self._unstored:
            return await self._journal.read(queries.has_command, command_id)
        if not self._dry_run:
            await self._journal.flush()
        return True

    async def apply(self, command: Command) -> None:
        """Raises OSError if it is not on disk. It is in force even then: a full disk must not block an export limit."""
        core, surprise = self._core, True
        if isinstance(command, Schedule):
            expected_mw = core.book.committed_mw | core.book.unconfirmed_mw
            surprise = any(expected_mw.get(start_s) != mw for start_s, mw in command.positions_mw.items())
            core.take_schedule(command.positions_mw)
            entry = self._positions(list(command.positions_mw))
        else:
            core.orders = command.applied_to(core.orders)
            entry = entries.state(orders=asdict(core.orders))
        log.info("command applied", topic=command.topic, id=command.id)
        self._unstored.add(command.id)
        self.on_change(surprise)
        if not self._dry_run:
            entry += entries.command(command.id, self._clock.now_s(), command.topic, command.model_dump_json())
            self._journal.put(entry, lambda: self._unstored.discard(command.id))
            await self._journal.flush()
            if not isinstance(command, Schedule):
                await asyncio.to_thread(write_orders_file, core.site.site.state_dir, core.orders)

    def unconfirmed_warning(self, now_s: float) -> str | None:
        book, period_s = self._core.book, self._core.calendar.period_s
        near_s = [
            start_s
            for start_s, bid_mw in book.unconfirmed_mw.items()
            if now_s - period_s < start_s <= now_s + WARNING_S
            and abs(bid_mw - book.committed_mw.get(start_s, 0.0)) > _TOLERANCE_MW
        ]
        if not near_s:
            return None
        bid = f"{book.unconfirmed_mw[min(near_s)]:g} MW for {iso(min(near_s))}"
        return f"no schedule has confirmed the bid of {bid}, so the plant does not follow it"

    def _positions(self, starts_s: list[int]) -> Entry:
        return entries.positions(starts_s, self._core.book.committed_mw, self._core.book.unconfirmed_mw)
