"""Changes to the trader's book of trades. Each takes effect at once, and is journalled as one entry."""

from collections.abc import Callable, Iterable
from contextlib import suppress

import structlog

from controller.clock import Clock
from controller.journal import Journal, entries, queries, trades
from controller.journal.records import GateRecord
from controller.plant.envelope import envelope_at
from controller.remote.command_intake import check_position
from controller.remote.commands import Schedule
from controller.service.effects import Effects
from controller.times import HOUR_S
from controller.trading.trader import Trader

log = structlog.get_logger()


class Commitments:
    def __init__(self, trader: Trader, clock: Clock, journal: Journal, effects: Effects) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self._unstored: set[str] = set()  # ids of the schedules that are in force and not on disk

    async def recall(self) -> None:
        """After the clock was set back: the periods that seemed over are still to come."""
        with suppress(OSError):
            self._trader.take_ledgers(await self._journal.read(trades.ledgers, self._clock.now_s() - 2 * HOUR_S))
            self._trader.reconsider()
            self.on_change()

    def store_all(self) -> None:
        """For a new journal that took the place of a damaged one."""
        self._effects.put(entries.book(self._trader.book, self._trader.book.ledgers))

    def note_sent(self, record: GateRecord) -> None:
        """Its bids were handed over in time, and are in the book."""
        self._effects.note_sent(self._trader, record)
        self.on_change()

    async def has_applied(self, schedule: Schedule) -> bool:
        """Raises OSError if the journal cannot tell, or if the schedule is in force and still not on disk."""
        if schedule.id not in self._unstored:
            return await self._journal.read(queries.has_command, schedule.id, schedule.scope)
        await self._effects.flush()
        return True

    async def apply(self, schedule: Schedule) -> None:
        """Raises InputError if it is refused, and OSError if it is not on disk, where it may still be in force."""
        trader, positions_mw = self._trader, schedule.positions_mw
        if schedule.gate:
            await self._reopen(positions_mw)
            self._check_result(schedule)
        trader.take_positions(positions_mw, schedule.gate, schedule.prices_eur_mwh)
        log.info("command applied", topic=schedule.scope, id=schedule.id, gate=schedule.gate)
        self._unstored.add(schedule.id)
        self.on_change()
        payload = schedule.model_dump_json(exclude_none=True)
        entry = entries.command(schedule.id, self._clock.now_s(), schedule.scope, payload)
        self._effects.put(entry + entries.book(trader.book, positions_mw), lambda: self._unstored.discard(schedule.id))
        await self._effects.flush()

    async def _reopen(self, starts_s: Iterable[int]) -> None:
        """The book forgets the periods that are over, and a late result still belongs in their ledgers."""
        running_s = self._trader.core.calendar.period_start_s(self._clock.now_s())
        if (first_s := min(starts_s)) < running_s:
            with suppress(OSError):  # the read tells whether the disk is of any use
                await self._journal.flush()
            self._trader.take_ledgers(await self._journal.read(trades.ledgers, first_s, running_s))

    def _check_result(self, result: Schedule) -> None:
        """Bids that counted on a refused one can leave a position that the plant cannot deliver. It is still a fact."""
        least_mw, most_mw = envelope_at(self._trader.core.site).position_range_mw
        for start_s, position_mw in result.positions_mw.items():
            ledger = self._trader.book.ledgers.get(start_s, ())
            sold_mw, bought_mw = sum(trade.sold_mw for trade in ledger), sum(trade.bought_mw for trade in ledger)
            check_position(start_s, position_mw, min(least_mw, -bought_mw), max(most_mw, sold_mw))
