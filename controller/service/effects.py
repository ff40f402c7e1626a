"""All that the daemon changes in the world, or that a later run would obey. `Live` does it, and `DryRun` skips it.

Neither inherits from the other, so an effect that a dry run has no answer to is a type error, and never a write.
"""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from pathlib import Path

import structlog

from controller.config import Site
from controller.devices.plant import Plant, ReadOnlyPlant
from controller.feeds.drop_folder import DropFolder, ReadOnlyFolder
from controller.feeds.running import prune_inboxes
from controller.journal import Journal, entries
from controller.journal.database import Entry
from controller.journal.orders_file import OrdersCopy, write_orders_file
from controller.journal.records import GateRecord, Outcome
from controller.market.bids import Dispatch
from controller.remote.mqtt.session import Identity
from controller.service.alarms import Alarms
from controller.times import iso
from controller.trading.trader import Trader

log = structlog.get_logger()


class Live:
    dry_run = False  # for reports alone
    plant = Plant
    drop_folder = DropFolder
    identity = Identity()
    planned: Outcome = "pending"

    def __init__(self, journal: Journal) -> None:
        self._journal = journal

    def put(self, entry: Entry, when_stored: Callable[[], None] | None = None) -> None:
        """For entries that bind a later run. Mere records, such as steps and alarms, go straight to the journal."""
        self._journal.put(entry, when_stored)

    async def flush(self) -> None:
        await self._journal.flush()

    async def file_orders(self, folder: Path, copy: OrdersCopy) -> None:
        await asyncio.to_thread(write_orders_file, folder, copy)

    async def mark_gate(self, closes_s: int) -> None:
        await self._journal.mark_gate(closes_s)

    async def hand_over(self, attempt: Callable[[], Awaitable[Dispatch]]) -> Dispatch:
        return await attempt()

    def note_sent(self, trader: Trader, record: GateRecord) -> None:
        starts_s = {bid.period_start_s for bid in record.bids}
        self.put(entries.gate(record) + entries.book(trader.book, starts_s))
        log.info(
            "bids handed over",
            outcome=record.outcome,
            gate=record.name,
            closes=iso(record.closes_s),
            bids=len(record.bids),
        )

    def note_missed(self, alarms: Alarms, record: GateRecord, cause: str) -> None:
        self.put(entries.gate(record))
        alarms.notice("gate_missed", f"the gate {record.name} closed at {iso(record.closes_s)}: {cause}")

    def prune_inboxes(self, site: Site, now_s: float) -> None:
        """A share that hangs must hold up neither control nor a stop."""
        threading.Thread(target=prune_inboxes, args=(site, now_s), name="pruning", daemon=True).start()


class DryRun:
    """Orders and positions live in memory only, so no later run can take them for real."""

    dry_run = True
    plant = ReadOnlyPlant
    drop_folder = ReadOnlyFolder
    identity = Identity("-dry-run", resumes=False)  # the real daemon keeps its session, and the commands in it
    planned: Outcome = "dry run"

    def put(self, entry: Entry, when_stored: Callable[[], None] | None = None) -> None: ...

    async def flush(self) -> None: ...

    async def file_orders(self, folder: Path, copy: OrdersCopy) -> None: ...

    async def mark_gate(self, closes_s: int) -> None: ...

    async def hand_over(self, attempt: Callable[[], Awaitable[Dispatch]]) -> Dispatch:
        return "sent"

    def note_sent(self, trader: Trader, record: GateRecord) -> None:
        """The bids count as accepted: nobody will confirm them, and there would be nothing to decide."""
        held_mw = trader.book.held_mw
        trader.take_positions({bid.period_start_s: held_mw[bid.period_start_s] for bid in record.bids})
        event = "bids made, and not sent in a dry run"
        log.info(event, gate=record.name, closes=iso(record.closes_s), bids=len(record.bids))

    def note_missed(self, alarms: Alarms, record: GateRecord, cause: str) -> None: ...

    def prune_inboxes(self, site: Site, now_s: float) -> None: ...


Effects = Live | DryRun
