"""Changes to the books of trades and of reserves. Each takes effect at once, and is journalled as one entry."""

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
from controller.remote.commands import Reserve, Schedule, repeats
from controller.service.alarms import Alarms, id_taken
from controller.service.effects import Effects
from controller.times import HOUR_S
from controller.trading.reserve_checks import check_awards
from controller.trading.trader import Trader

log = structlog.get_logger()


class Commitments:
    def __init__(self, trader: Trader, clock: Clock, journal: Journal, alarms: Alarms, effects: Effects) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_current: Callable[[], None] = lambda: None  # a schedule for periods to come is about to be applied
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self._alarms = alarms
        self._unstored: dict[tuple[str, str], str] = {}  # commands that are in force and not on disk, by id and scope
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
        """Call it before either book is traded from or changed. Raises OSError."""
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
        book, offers = self._trader.book, self._trader.reserves.offers
        self._effects.put(entries.book(book, book.ledgers) + reserves.offers_entry(offers, handed_over=True))

    def note_sent(self, record: GateRecord) -> None:
        """Its bids were handed over in time, or may have been, and are in the book."""
        self._effects.note_sent(self._trader, record)
        self.on_change()

    async def has_applied(self, command: Schedule | Reserve) -> bool:
        """Raises InputError if another had its id.

        Raises OSError if the journal cannot tell, or if the command is in force and still not on disk.
        """
        key = command.id, command.scope
        payload = self._unstored.get(key) or await self._journal.read(queries.command_payload, *key)
        if payload and not repeats(command, payload):
            raise id_taken(command, self._alarms)
        if key in self._unstored:
            await self._effects.flush()
        return payload is not None

    async def apply(self, command: Schedule | Reserve, is_retained: bool = False) -> None:
        """Raises InputError if it is refused, and OSError if it is not on disk, where it may still be in force."""
        await self.recall()
        if isinstance(command, Reserve):
            changes = self._take_awards(command, is_retained)
        else:
            changes = await self._take_schedule(command, is_retained)
        self.on_change()
        key = command.id, command.scope
        self._unstored[key] = payload = command.model_dump_json(exclude_defaults=True)

        def when_stored() -> None:
            self._unstored.pop(key, None)

        record = entries.command(command.id, self._clock.now_s(), command.scope, payload)
        self._effects.put(record + changes, when_stored)
        await self._effects.flush()

    def _take_awards(self, command: Reserve, is_retained: bool) -> Entry:
        book, now_s, awards = self._trader.reserves, self._clock.now_s(), command.as_awards()
        check_awards(self._trader.core.site, book, awards, now_s)
        steps = (step for award in awards for step in book.steps(award.product, award.start_s))
        if is_retained and any(step.awarded_mw is not None for step in steps):
            raise InputError("a retained award may be older than the one in force: send it again")
        self._trader.take_awards(answered := book.answers(awards, now_s), now_s)
        log.info("command applied", topic=command.scope, id=printable(command.id), awards=len(awards))
        return reserves.offers_entry(answered, handed_over=True)

    async def _take_schedule(self, schedule: Schedule, is_retained: bool) -> Entry:
        trader, positions_mw, traded_mw = self._trader, schedule.positions_mw, dict[int, float]()
        if gate := schedule.gate:
            traded_mw = await self._traded_mw(schedule, gate)
            await self._reopen(positions_mw | traded_mw)
            for start_s, mw in traded_mw.items():
                positions_mw[start_s] = round(position_before_mw(trader.book.ledgers.get(start_s, ()), gate) + mw, 6)
            self._check_result(positions_mw)
        elif is_retained and any(trader.book.is_confirmed(s) or trader.book.is_unknown(s) for s in positions_mw):
            raise InputError("a retained schedule may be older than the positions in force: send it again")
        if not is_retained and max(positions_mw) >= trader.core.calendar.period_start_s(self._clock.now_s()):
            self.on_current()
        trader.take_positions(positions_mw, schedule.gate, schedule.prices_eur_mwh, traded_mw)
        log.info("command applied", topic=schedule.scope, id=printable(schedule.id), gate=schedule.gate)
        return entries.book(trader.book, positions_mw)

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
