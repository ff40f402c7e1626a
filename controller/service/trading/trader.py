"""Takes each gate from its plan to its hand-over, one at a time, so that each plan sees the bids before it.

Bids are journalled before they leave. A restart therefore hands over the same bids again, and never plans new ones.
"""

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from math import inf

import structlog

from controller.clock import Clock
from controller.journal import Journal, entries, trades
from controller.journal.records import GateRecord
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.service.alarms import Alarms
from controller.service.trading.commitments import Commitments
from controller.service.trading.planning import Planning
from controller.times import DAY_S, iso

log = structlog.get_logger()

HandOver = Callable[[Gate, Sequence[Bid]], Awaitable[bool]]

_LAST_BIDS_S = 2.0
_LOOK_BACK_S = 2 * DAY_S  # a gate that closed earlier has no period left to deliver


class Trader:
    def __init__(
        self,
        calendar: Calendar,
        lead_s: int,
        clock: Clock,
        journal: Journal,
        alarms: Alarms,
        planning: Planning,
        commitments: Commitments,
        hand_over: HandOver | None,
    ) -> None:
        """`hand_over` makes one attempt. A dry run has none."""
        self.task: asyncio.Task[None] | None = None
        self._calendar, self._lead_s, self._clock, self._journal = calendar, lead_s, clock, journal
        self._alarms, self._planning, self._commitments, self._hand_over = alarms, planning, commitments, hand_over
        self._gates: deque[Gate] = deque()  # those not dealt with, up to two days ahead
        self._listed_until_s, self._handing_over = clock.now_s(), asyncio.Lock()
        self._records: dict[Gate, GateRecord] = {}  # of recent gates, in case the journal cannot be written

    def rewind(self, time_s: float) -> None:
        """Deals with every gate that closes after this time: at a start, and after a step of the clock."""
        self._gates, self._listed_until_s = deque(), time_s

    def poll(self, now_s: float) -> None:
        """Starts what is due, in the background."""
        if self._listed_until_s < now_s + DAY_S:
            from_s, self._listed_until_s = max(self._listed_until_s, now_s - _LOOK_BACK_S), now_s + 2 * DAY_S
            self._gates += self._calendar.gates(from_s, self._listed_until_s)
            self._records = {gate: each for gate, each in self._records.items() if gate.closes_s > now_s}
        if (self.task is None or self.task.done()) and now_s >= min(self._gate_due_s(), self._planning.due_s):
            self.task = asyncio.create_task(self._work())

    async def stop(self) -> None:
        """Bids that are on their way get a moment to arrive, or nobody would know whether they count."""
        if self.task:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._handing_over.acquire(), _LAST_BIDS_S)
            self.task.cancel()
            await asyncio.wait([self.task])

    def _gate_due_s(self) -> float:
        return self._gates[0].closes_s - self._lead_s if self._gates else inf

    async def _work(self) -> None:
        try:
            while self._clock.now_s() >= self._gate_due_s():
                gates = self._gates
                if not await self._serve(gates[0]):
                    return
                gates.popleft()
            if (now_s := self._clock.now_s()) >= self._planning.due_s:
                await self._planning.between_gates(self._gate_due_s() - now_s + self._lead_s / 4)
        except Exception as error:  # it is tried again in the next cycle, and control goes on
            if "planner" not in self._alarms.active:
                log.exception("planning failed")
            self._alarms.set("planner", f"planning failed: {error!r}")

    async def _serve(self, gate: Gate) -> bool:
        """False if its bids are still to be handed over."""
        record = self._records.get(gate) or await self._journalled(gate)
        if record and (record.outcome == "sent" or self._hand_over is None):
            return True
        if self._clock.now_s() >= gate.closes_s:
            self._miss(gate, record)
            return True
        if record is None or record.reasons is None:
            record = await self._plan(gate)
        self._records[gate] = record
        async with self._handing_over:
            if self._hand_over and not await self._hand_over(gate, record.bids):
                return False
        self._records[gate] = record._replace(outcome="sent")
        self._commitments.count_bids(record)
        event = "bids handed over" if self._hand_over else "bids made, and not sent in a dry run"
        log.info(event, gate=gate.name, closes=iso(gate.closes_s), bids=len(record.bids))
        return True

    async def _journalled(self, gate: Gate) -> GateRecord | None:
        with suppress(OSError):  # a bid's id is the same each time, so even planning twice adds no volume
            record = await self._journal.read(trades.gate, gate.closes_s, gate.name)
            if record and record.outcome != "dry run":
                return record
        return None

    async def _plan(self, gate: Gate) -> GateRecord:
        record = await self._planning.for_gate(gate)
        self._journal.put(entries.gate(record if self._hand_over else record._replace(outcome="dry run")))
        with suppress(OSError):  # a failing disk must not cost a gate
            async with asyncio.timeout((gate.closes_s - self._clock.now_s()) / 2):
                await self._journal.flush()
        return record

    def _miss(self, gate: Gate, record: GateRecord | None) -> None:
        if self._hand_over is None or (record and record.outcome == "missed"):
            return
        if record is None:
            record, cause = GateRecord(gate.closes_s, gate.name, "missed", None, []), "no bids were made"
        elif gate in self._records:
            cause = "its bids could not be handed over, and do not count"
        else:
            cause = "the daemon stopped while handing over its bids; they do not count, so check whether they arrived"
        self._records[gate] = record = record._replace(outcome="missed")
        self._journal.put(entries.gate(record))
        self._alarms.notice("gate_missed", f"the gate {gate.name} closed at {iso(gate.closes_s)}: {cause}")
        self._planning.due_s = -inf  # the plan in use counted on them
