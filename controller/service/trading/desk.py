"""Does what the trader says is due: it has the worker plan, journals the bids, and hands them over.

Bids are journalled before they leave. A restart therefore hands over the same bids again, and never plans new ones.
Bids that may have left are pending from their gate on, as if they had.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

import structlog

from controller.clock import Clock
from controller.journal import Journal, entries, trades
from controller.journal.queries import BOOK_AHEAD_S
from controller.journal.records import GateRecord
from controller.market.bids import Bid, Dispatch, bids_of, gate_id
from controller.market.calendar import Gate
from controller.market.gate_ids import gate_with_id
from controller.service.alarms import Alarms
from controller.service.effects import Effects
from controller.service.trading.commitments import Commitments
from controller.service.trading.courier import Courier
from controller.service.trading.gate_reasons import gate_reasons
from controller.service.trading.planner_process import Answer, PlannerError, PlannerProcess
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.service.trading.reserve_desk import ReserveDesk
from controller.strategy.problem import Request
from controller.times import iso
from controller.trading.trader import LOOK_BACK_S, GateMissed, HandOverDue, PlanDue, Trader

log = structlog.get_logger()

HandOver = Callable[[Gate, Sequence[Bid]], Awaitable[Dispatch]]

LONGEST_PLAN_S = 120.0


class TradingDesk:
    def __init__(
        self,
        trader: Trader,
        clock: Clock,
        alarms: Alarms,
        recent: RecentKnowledge,
        worker: PlannerProcess,
        effects: Effects,
        courier: Courier,
        journal: Journal,
        commitments: Commitments,
        hand_over: HandOver,
        reserves: ReserveDesk,
    ) -> None:
        """`hand_over` makes one attempt. The reserves' desk shares the worker, and so takes its turn here."""
        self.task: asyncio.Task[None] | None = None
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self._alarms, self._commitments, self.hand_over = alarms, commitments, hand_over
        self._recent, self._worker, self._courier, self._reserves = recent, worker, courier, reserves
        self._started_s = clock.now_s()
        self._may_have_stray_bids = True
        self._history_days = 0.0  # as the planner last told
        self._records: dict[Gate, GateRecord] = {}  # of recent gates, in case the journal cannot be written
        self._unrecorded: set[Gate] = set()  # those of which a restart would find no trace

    def poll(self, now_s: float) -> None:
        """Starts what is due, in the background."""
        if (self.task is None or self.task.done()) and (self._trader.due(now_s) or self._trader.reserves.due(now_s)):
            self.task = asyncio.create_task(self._work())

    def note_clock_step(self) -> None:
        self._may_have_stray_bids = True
        self._commitments.note_clock_step()

    async def stop(self) -> None:
        if self.task:
            await self._courier.stop()
            self.task.cancel()
            await asyncio.wait([self.task])

    async def _work(self) -> None:
        try:
            await self._commitments.recall()
            await self._settle_stray_bids()
            while (due := self._trader.due(self._clock.now_s())) and due.gate:
                if not await self._serve(due, due.gate):
                    return
            await self._reserves.serve()
            if due:
                await self._plan_between_gates()
            if self._trader.forgets:
                now_s = self._clock.now_s()
                self._records = {gate: each for gate, each in self._records.items() if gate.end_s > now_s}
        except Exception as error:  # it is tried again in the next cycle, and control goes on
            if "planner" not in self._alarms.active:
                log.exception("planning failed")
            self._alarms.set("planner", f"planning failed: {error!r}")

    async def _settle_stray_bids(self) -> None:
        """A crash or a wrong clock can leave bids pending at a gate that is not open. They enter the book first."""
        if not self._may_have_stray_bids:
            return
        core, now_s = self._trader.core, self._clock.now_s()
        with suppress(OSError):
            for record in await self._journal.read(trades.gates, now_s - LOOK_BACK_S, now_s + BOOK_AHEAD_S, "pending"):
                if gate := gate_with_id(core.calendar, gate_id(record.name, record.closes_s)):
                    self._records.setdefault(gate, record)
            self._may_have_stray_bids = False
        for gate, record in sorted(self._records.items()):
            is_early = gate.closes_s > now_s + core.site.market.bid_lead_s
            if record.outcome != "pending":
                continue
            if is_early and gate in self._courier.unsent:
                self._trader.withdraw(gate)
                self._records[gate] = record = record._replace(outcome="missed")
                self._effects.put(entries.gate(record))
            elif is_early or gate.closes_s <= now_s:
                self._close(gate, record)

    async def _serve(self, due: PlanDue | HandOverDue | GateMissed, gate: Gate) -> bool:
        """False if its bids could not be handed over yet."""
        record = self._records.get(gate) or await self._journalled(gate)
        if record and record.outcome in ("sent", "perhaps sent", "unseen"):
            self._trader.pass_gate(gate)
        elif isinstance(due, GateMissed):
            self._close(gate, record)
        elif record and isinstance(due, HandOverDue):
            return await self._send(due, record)
        elif record := record if record and record.outcome != "missed" else await self._plan_gate(gate):
            self._records[gate] = record
            self._trader.offer(gate, record.bids)
        return True

    async def _journalled(self, gate: Gate) -> GateRecord | None:
        """Raises OSError if an earlier run may have bid it, and the journal cannot tell."""
        try:
            record = await self._journal.read(trades.gate, gate.closes_s, gate.name)
        except OSError:
            if gate.closes_s - self._trader.core.site.market.bid_lead_s > self._started_s:
                return None
            self._trader.take_as_unseen(gate, self._clock.now_s())
            raise
        return record if record and record.outcome != "dry run" else None

    async def _send(self, due: HandOverDue, record: GateRecord) -> bool:
        gate, bids = due.gate, bids_of(due.offers)
        if bids and not await self._has_left_a_trace(gate):
            return False
        if is_sent := await self._courier.send(gate, lambda: self.hand_over(gate, bids)):
            self._trader.handed_over(due)
            self._note_sent(gate, record._replace(outcome="sent"))
        return is_sent

    async def _has_left_a_trace(self, gate: Gate) -> bool:
        """A failing journal costs no gate, as long as a restart can tell that bids may have left."""
        for leave_trace in (partial(self._effects.mark_gate, gate.closes_s), self._journal.flush):
            if gate in self._unrecorded:
                with suppress(OSError):
                    await leave_trace()
                    self._unrecorded.discard(gate)
        return gate not in self._unrecorded

    def _note_sent(self, gate: Gate, record: GateRecord) -> None:
        self._records[gate] = record
        self._commitments.note_sent(record)

    def _close(self, gate: Gate, record: GateRecord | None) -> None:
        """No hand-over was confirmed in time."""
        if record and record.outcome == "pending" and record.bids and gate not in self._courier.unsent:
            self._trader.take_as_sent(gate, record.bids)
            self._note_sent(gate, record._replace(outcome="perhaps sent"))
            what = f"the bids for the gate {gate.name} of {iso(gate.closes_s)} may or may not have arrived"
            self._alarms.notice("gate_missed", f"{what}: they stay pending until a result or a schedule comes")
            return
        self._trader.give_up(gate)
        self._courier.unsent.discard(gate)
        self._unrecorded.discard(gate)
        if record and record.outcome == "missed":
            return
        cause = "its bids could not be handed over, and do not count" if record and record.bids else "no bids were made"
        record = record or GateRecord(gate.closes_s, gate.name, "missed", None, [])
        self._records[gate] = record = record._replace(outcome="missed")
        self._effects.note_missed(self._alarms, record, cause)

    async def _plan_gate(self, gate: Gate) -> GateRecord | None:
        """None: the trader wants another plan."""
        core = self._trader.core
        request, answer, failures = await self._plan(gate, self._courier.planning_s(gate))
        if (bids := self._trader.take_plan(request, answer.outlook if answer else None)) is None:
            return None
        reasons = gate_reasons(core.site, core.calendar, request, gate, answer, bids, failures)
        record = GateRecord(gate.closes_s, gate.name, self._effects.planned, reasons, bids)
        self._courier.unsent.add(gate)
        self._journal.put(entries.gate(record))
        if not await self._courier.is_stored(gate):
            self._unrecorded.add(gate)
        return record

    async def _plan_between_gates(self) -> None:
        """It may take a quarter of the next gate's time."""
        trader, now_s = self._trader, self._clock.now_s()
        within_s = trader.next_gate_s(now_s) - now_s + trader.core.site.market.bid_lead_s / 4
        request, answer, _ = await self._plan(None, within_s)
        trader.take_plan(request, answer.outlook if answer else None)

    async def _plan(self, gate: Gate | None, within_s: float) -> tuple[Request, Answer | None, tuple[str, ...]]:
        within_s = min(within_s, LONGEST_PLAN_S)
        deadline_s = asyncio.get_running_loop().time() + within_s
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline_s):
                await self._recent.catch_up()
        await self._commitments.recall()
        now_s, answer = self._clock.now_s(), None
        request, cached = self._trader.begin_plan(self._recent.as_of(now_s), gate, now_s)
        if cached:
            return request, Answer(cached, self._history_days), ()
        try:
            async with asyncio.timeout_at(deadline_s):
                answer = await self._worker.plan(request, self._recent.stored)
            failures = answer.outlook.failures
        except TimeoutError:
            failures = (f"it gave no plan within {within_s:.0f} s",)
        except PlannerError as error:
            failures = (str(error),)
        self._alarms.set("planner", f"the planner fell back: {'; '.join(failures)}" if failures else None)
        if answer:
            self._history_days = answer.history_days
            self._journal.put(entries.forecast(answer.outlook.pv))
        return request, answer, failures
