"""Changes to the trader's book of trades. Each takes effect at once, and is journalled as one entry."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress

import structlog

from controller.clock import Clock
from controller.display.text import printable
from controller.errors import InputError
from controller.journal import Journal, entries, queries, reserves, trades
from controller.journal.database import Entry
from controller.journal.records import GateRecord
from controller.market.book import Ledger, position_before_mw, regridded
from controller.market.gate_ids import gate_with_id
from controller.market.groups import named_trades_mw
from controller.plant.envelope import envelope_at
from controller.remote.command_intake import check_position
from controller.remote.commands import Schedule
from controller.service.alarms import Alarms
from controller.service.effects import Effects
from controller.service.trading.booked_commands import BookedCommands
from controller.times import HOUR_S
from controller.trading.trader import Trader

log = structlog.get_logger()


class Commitments:
    def __init__(self, trader: Trader, clock: Clock, journal: Journal, alarms: Alarms, effects: Effects) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_current: Callable[[], None] = lambda: None  # a schedule for periods to come is about to be applied
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self.commands = BookedCommands(journal, alarms, effects)
        self._lacks_periods = False

    def restore(self, ledgers: Mapping[int, Ledger], period_s: int | None) -> None:
        """Positions from a calendar with another length of period are converted."""
        new_s, entry = self._trader.core.calendar.period_s, Entry()
        if ledgers and period_s and period_s != new_s:
            log.warning("the open positions are converted to the calendar's periods", from_s=period_s, to_s=new_s)
            ledgers = regridded(ledgers, period_s, new_s)
            self._trader.take_ledgers(ledgers)
            entry = entries.without_positions(min(ledgers)) + entries.book(self._trader.book, ledgers)
        self._trader.take_ledgers(ledgers)
        self._effects.put(entry + entries.state(period_s=new_s))

    def note_clock_step(self) -> None:
        """The books hold only the periods around the time that the clock showed before."""
        self._lacks_periods = True

    async def recall(self) -> None:
        """Call it before either book, of trades or of reserves, is traded from or changed. Raises OSError."""
        if self._lacks_periods:
            now_s = self._clock.now_s()
            ledgers = await self._journal.read(trades.ledgers, now_s - 2 * HOUR_S, now_s + queries.BOOK_AHEAD_S)
            offers = await self._journal.read(reserves.offers, now_s, now_s + queries.BOOK_AHEAD_S)
            self._lacks_periods = False
            self._trader.take_ledgers(ledgers)
            self._trader.reserves.restore(offers)
            self._trader.reconsider()
            self.on_change()

    def store_all(self) -> None:
        """For a new journal that took the place of a damaged one."""
        self._effects.put(entries.book(self._trader.book, self._trader.book.ledgers))

    def note_sent(self, record: GateRecord) -> None:
        """Its bids were handed over in time, or may have been, and are in the book."""
        self._effects.note_sent(self._trader, record)
        self.on_change()

    async def apply(self, schedule: Schedule, is_retained: bool = False) -> None:
        """Raises InputError if it is refused, and OSError if it is not on disk, where it may still be in force."""
        trader, positions_mw, traded_mw = self._trader, schedule.positions_mw, dict[int, float]()
        await self.recall()
        if gate := schedule.gate:
            traded_mw = await self._traded_mw(schedule, gate)
            await self._reopen(positions_mw | traded_mw)
            for start_s, mw in traded_mw.items():
                positions_mw[start_s] = round(position_before_mw(trader.book.ledgers.get(start_s, ()), gate) + mw, 6)
            self._check_result(positions_mw)
        elif is_retained and any(trader.book.is_confirmed(s) or trader.book.is_unknown(s) for s in positions_mw):
            raise InputError("a retained schedule may be older than the positions in force: send it again")
        now_s = self._clock.now_s()
        if not is_retained and max(positions_mw) >= trader.core.calendar.period_start_s(now_s):
            self.on_current()
        trader.take_positions(positions_mw, schedule.gate, schedule.prices_eur_mwh, traded_mw)
        log.info("command applied", topic=schedule.scope, id=printable(schedule.id), gate=schedule.gate)
        self.on_change()
        await self.commands.store(schedule, now_s, entries.book(trader.book, positions_mw))

    async def _traded_mw(self, result: Schedule, gate_id: str) -> dict[int, float]:
        """What the gate accepted, for the periods whose position the result does not give itself."""
        listed_mw = result.positions_mw
        traded_mw = dict(listed_mw) if result.as_trades else {}
        if result.blocks is None or not (gate := gate_with_id(self._trader.core.calendar, gate_id)):
            return traded_mw
        record = await self._journal.read(trades.gate, gate.closes_s, gate.name)
        bids = record.bids if record else []
        plain_s = {bid.period_start_s for bid in bids if bid.trade_mw and not bid.group}
        for start_s, mw in named_trades_mw(bids, result.blocks).items():
            if start_s in traded_mw or not (start_s in listed_mw or start_s in plain_s):
                traded_mw[start_s] = traded_mw.get(start_s, 0.0) + mw
        if not (traded_mw or listed_mw):
            raise InputError("periods: each period of the groups also has a plain bid, so give what became of those")
        return traded_mw

    async def _reopen(self, starts_s: Iterable[int]) -> None:
        """The book forgets the periods that are over, and a late result still belongs in their ledgers."""
        running_s = self._trader.core.calendar.period_start_s(self._clock.now_s())
        if (first_s := min(starts_s)) < running_s:
            with suppress(OSError):  # the read tells whether the disk is of any use
                await self._journal.flush()
            self._trader.take_ledgers(await self._journal.read(trades.ledgers, first_s, running_s))

    def _check_result(self, positions_mw: Mapping[int, float]) -> None:
        """Bids that counted on a refused one can leave a position that the plant cannot deliver. It is still a fact."""
        least_mw, most_mw = envelope_at(self._trader.core.site).position_range_mw
        for start_s, position_mw in positions_mw.items():
            ledger = self._trader.book.ledgers.get(start_s, ())
            sold_mw, bought_mw = sum(trade.sold_mw for trade in ledger), sum(trade.bought_mw for trade in ledger)
            check_position(start_s, position_mw, min(least_mw, -bought_mw), max(most_mw, sold_mw))
