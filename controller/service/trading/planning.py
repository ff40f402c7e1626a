"""Gets a plan from the worker within a deadline, or else falls back on bids that need no planner."""

import asyncio
from contextlib import suppress
from dataclasses import replace
from math import inf

from controller.clock import Clock
from controller.control.core import Core
from controller.journal import Journal, entries, queries
from controller.journal.records import GateRecord
from controller.market.calendar import Gate
from controller.market.orders import Orders
from controller.series import EMPTY
from controller.service.alarms import Alarms
from controller.service.trading.gate_reasons import gate_reasons
from controller.service.trading.planner_process import PlannerError, PlannerProcess
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.service.trading.stored_knowledge import Answer
from controller.signals import Reading
from controller.strategy.outlook import Outlook, fallback_bids
from controller.strategy.problem import Request
from controller.strategy.standing import carried_on
from controller.times import DAY_S, ceil_to, floor_to

LONGEST_S = 120.0
_RETRY_S = 300
_ATTEMPTS = 3  # at a gate, if a schedule or an order comes while the worker plans
_WARRANTY_S = 30 * DAY_S  # the cap on cycles is a mean over this
_GLITCH_S = 120  # a battery that is silent for less than this is still planned with


class Planning:
    def __init__(
        self,
        core: Core,
        clock: Clock,
        journal: Journal,
        alarms: Alarms,
        recent: RecentKnowledge,
        worker: PlannerProcess,
    ) -> None:
        self.due_s = -inf  # when to plan again between gates
        self._core, self._clock, self._journal, self._alarms = core, clock, journal, alarms
        self._recent, self._worker = recent, worker
        self._reading, self._read_s = Reading(None, None, battery_share=0.0), -inf
        self._discharge_mw = EMPTY
        self._history_days = 0.0  # as the planner last told

    def observe(self, reading: Reading) -> None:
        now_s = self._clock.monotonic_s()
        if reading.soc_pct is not None or now_s - self._read_s > _GLITCH_S:
            if reading.dependable_share != self._reading.dependable_share:
                self.due_s = -inf
            self._reading = reading
        if reading.soc_pct is not None:
            self._read_s = now_s

    async def for_gate(self, gate: Gate) -> GateRecord:
        """Always gives bids, and leaves a quarter of the gate's time to hand them over."""
        core = self._core
        for _ in range(_ATTEMPTS):
            request, answer, failures = await self._plan(gate, 0.75 * (gate.closes_s - self._clock.now_s()))
            if answer is None or self._still_holds(request, gate):
                break
        if answer is None:  # much time may have passed
            request = core.request(request.knowledge, gate, self._reading, request.from_s)
        bids = answer.outlook.bids if answer else fallback_bids(core.site, core.calendar, request, gate, core.outlook)
        reasons = gate_reasons(core.site, core.calendar, request, gate, answer, bids, failures)
        return GateRecord(gate.closes_s, gate.name, "pending", reasons, bids)

    async def between_gates(self, within_s: float) -> None:
        await self._plan(None, within_s)

    def _still_holds(self, request: Request, gate: Gate) -> bool:
        """A trade is the difference to what was held, so it is wrong once that has changed."""
        now = self._core.request(request.knowledge, gate, self._reading, request.from_s)
        return self._bearing(request.conditions.orders, gate) == self._bearing(now.conditions.orders, gate) and all(
            request.committed_mw.get(start_s) == now.committed_mw.get(start_s)
            and request.held_range_mw.get(start_s) == now.held_range_mw.get(start_s)
            for start_s in range(gate.first_s, gate.end_s, self._core.calendar.period_s)
        )

    def _bearing(self, orders: Orders, gate: Gate) -> tuple[bool, list[tuple[float, int | None]]]:
        """What of the orders a gate's bids depend on. Each sign of life moves a limit's end, seldom by a period."""
        period_s = self._core.calendar.period_s
        return orders.idle, [
            (each.mw, each.until_s and ceil_to(max(each.until_s, gate.first_s), period_s)) for each in orders.limits
        ]

    async def _recall_discharge(self) -> None:
        if self._core.site.battery.max_cycles_per_day is not None:
            now_s = int(self._clock.now_s())
            with suppress(OSError):  # then the last reading of it stands
                self._discharge_mw = await self._journal.read(queries.discharge_mw, now_s - _WARRANTY_S, now_s)

    async def _plan(self, gate: Gate | None, within_s: float) -> tuple[Request, Answer | None, tuple[str, ...]]:
        within_s = min(within_s, LONGEST_S)
        deadline_s = asyncio.get_running_loop().time() + within_s
        with suppress(TimeoutError):
            async with asyncio.timeout_at(deadline_s):
                await self._recent.catch_up()
                await self._recall_discharge()
        now_s = self._clock.now_s()
        request = self._core.request(self._recent.as_of(now_s), gate, self._reading, now_s)
        request = replace(request, discharge_mw=self._discharge_mw)
        if carried := carried_on(self._core.site, self._core.calendar, request, self._core.outlook):
            self._core.take_outlook(carried)
            return request, Answer(carried, self._history_days), ()
        self.due_s, answer = inf, None  # news that comes while the worker plans will set it again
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
            self._core.take_outlook(answer.outlook)
            self._journal.put(entries.forecast(answer.outlook.pv))
        self.due_s = min(self.due_s, _next_plan_s(answer.outlook) if answer else now_s + _RETRY_S)
        return request, answer, failures


def _next_plan_s(outlook: Outlook) -> float:
    every_s, runs_out_s = outlook.replan_s, float(outlook.edges_s[-1])
    return min(floor_to(outlook.made_s, every_s) + every_s, runs_out_s) if every_s else runs_out_s
