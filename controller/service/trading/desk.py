"""Does what the trader says is due: it has the worker plan, journals the bids, and hands them over.

Bids are journalled before they leave. A restart therefore hands over the same bids again, and never plans new ones.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import structlog

from controller.clock import Clock
from controller.journal import Journal, entries, trades
from controller.journal.records import GateRecord
from controller.market.bids import Bid, bids_of
from controller.market.calendar import Gate
from controller.service.alarms import Alarms
from controller.service.effects import Effects
from controller.service.trading.commitments import Commitments
from controller.service.trading.planning import Planning
from controller.trading.trader import GateMissed, HandOverDue, PlanDue, Trader

log = structlog.get_logger()

HandOver = Callable[[Gate, Sequence[Bid]], Awaitable[bool]]

_LAST_BIDS_S = 2.0


class TradingDesk:
    def __init__(
        self,
        trader: Trader,
        clock: Clock,
        journal: Journal,
        alarms: Alarms,
        planning: Planning,
        commitments: Commitments,
        effects: Effects,
        hand_over: HandOver,
    ) -> None:
        """`hand_over` makes one attempt."""
        self.task: asyncio.Task[None] | None = None
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self._alarms, self._planning, self._commitments, self._hand_over = alarms, planning, commitments, hand_over
        self._handing_over = asyncio.Lock()
        self._records: dict[Gate, GateRecord] = {}  # of recent gates, in case the journal cannot be written

    def poll(self, now_s: float) -> None:
        """Starts what is due, in the background."""
        if (self.task is None or self.task.done()) and self._trader.due(now_s):
            self.task = asyncio.create_task(self._work())

    async def stop(self) -> None:
        """Bids that are on their way get a moment to arrive, or nobody would know whether they count."""
        if self.task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._handing_over.acquire(), _LAST_BIDS_S)
            self.task.cancel()
            await asyncio.wait([self.task])

    async def _work(self) -> None:
        try:
            while (due := self._trader.due(self._clock.now_s())) and due.gate:
                if not await self._serve(due, due.gate):
                    return
            if due:
                await self._planning.between_gates()
            self._records = {gate: each for gate, each in self._records.items() if gate.end_s > self._clock.now_s()}
        except Exception as error:  # it is tried again in the next cycle, and control goes on
            if "planner" not in self._alarms.active:
                log.exception("planning failed")
            self._alarms.set("planner", f"planning failed: {error!r}")

    async def _serve(self, due: PlanDue | HandOverDue | GateMissed, gate: Gate) -> bool:
        """False if its bids could not be handed over yet."""
        record = self._records.get(gate) or await self._journalled(gate)
        if record and record.outcome == "sent":
            self._trader.pass_gate(gate)
        elif isinstance(due, GateMissed):
            self._miss(gate, record)
        elif record and isinstance(due, HandOverDue):
            return await self._send(due, record)
        elif record := record if record and record.reasons else await self._plan(gate):
            self._records[gate] = record
            self._trader.offer(gate, record.bids)
        return True

    async def _journalled(self, gate: Gate) -> GateRecord | None:
        with suppress(OSError):  # a bid's id is the same each time, so even planning twice adds no volume
            record = await self._journal.read(trades.gate, gate.closes_s, gate.name)
            if record and record.outcome != "dry run":
                return record
        return None

    async def _plan(self, gate: Gate) -> GateRecord | None:
        if record := await self._planning.for_gate(gate):
            self._journal.put(entries.gate(record._replace(outcome=self._effects.planned)))
            with suppress(OSError):  # a failing disk must not cost a gate
                async with asyncio.timeout((gate.closes_s - self._clock.now_s()) / 2):
                    await self._journal.flush()
        return record

    async def _send(self, due: HandOverDue, record: GateRecord) -> bool:
        async with self._handing_over:
            if not await self._effects.hand_over(lambda: self._hand_over(due.gate, bids_of(due.offers))):
                return False
        self._records[due.gate] = record._replace(outcome="sent")
        self._trader.handed_over(due)
        self._commitments.note_sent(record)
        return True

    def _miss(self, gate: Gate, record: GateRecord | None) -> None:
        self._trader.give_up(gate)
        if record and record.outcome == "missed":
            return
        if record is None:
            record, cause = GateRecord(gate.closes_s, gate.name, "missed", None, []), "no bids were made"
        elif gate in self._records:
            cause = "its bids could not be handed over, and do not count"
        else:
            cause = "the daemon stopped while handing over its bids; they do not count, so check whether they arrived"
        self._records[gate] = record = record._replace(outcome="missed")
        self._effects.note_missed(self._alarms, record, cause)
