"""Gets the trader a plan from the worker, within a deadline."""

import asyncio
from contextlib import suppress

from controller.clock import Clock
from controller.journal import Journal, entries
from controller.journal.records import GateRecord
from controller.market.calendar import Gate
from controller.service.alarms import Alarms
from controller.service.trading.gate_reasons import gate_reasons
from controller.service.trading.planner_process import PlannerError, PlannerProcess
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.service.trading.stored_knowledge import Answer
from controller.strategy.problem import Request
from controller.trading.trader import Trader

LONGEST_S = 120.0


class Planning:
    def __init__(
        self,
        trader: Trader,
        clock: Clock,
        journal: Journal,
        alarms: Alarms,
        recent: RecentKnowledge,
        worker: PlannerProcess,
    ) -> None:
        self._trader, self._clock, self._journal, self._alarms = trader, clock, journal, alarms
        self._recent, self._worker = recent, worker
        self._history_days = 0.0  # as the planner last told

    async def for_gate(self, gate: Gate) -> GateRecord | None:
        """Leaves a quarter of the gate's time to hand its bids over. None: the trader wants another plan."""
        core = self._trader.core
        request, answer, failures = await self._plan(gate, 0.75 * (gate.closes_s - self._clock.now_s()))
        if (bids := self._trader.take_plan(request, answer.outlook if answer else None)) is None:
            return None
        reasons = gate_reasons(core.site, core.calendar, request, gate, answer, bids, failures)
        return GateRecord(gate.closes_s, gate.name, "pending", reasons, bids)

    async def between_gates(self) -> None:
        """It may take a quarter of the next gate's time."""
        trader, now_s = self._trader, self._clock.now_s()
        within_s = trader.next_gate_s(now_s) - now_s + trader.core.site.market.bid_lead_s / 4
        request, answer, _ = await self._plan(None, within_s)
        trader.take_plan(request, answer.outlook if answer else None)

    async def _plan(self, gate: Gate | None, within_s: float) -> tuple[Request, Answer | None, tuple[str, ...]]:
        within_s = min(within_s, LONGEST_S)
        deadline_s = asyncio.get_running_loop().time() + within_s
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline_s):
                await self._recent.catch_up()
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
