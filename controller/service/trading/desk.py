"""Does what the trader says is due: it has the worker plan, journals the bids, and hands them over.

Bids are journalled before they leave. A restart therefore hands over the same bids again, and never plans new ones.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import structlog

from controller.clock import Clock
from controller.config import Site
from controller.journal import Journal, entries, trades
from controller.journal.records import GateRecord
from controller.market.bids import Bid, bids_of
from controller.market.calendar import Calendar, Gate
from controller.plant.envelope import envelope_ahead, envelope_at
from controller.series import Series
from controller.service.alarms import Alarms
from controller.service.effects import Effects
from controller.service.trading.commitments import Commitments
from controller.service.trading.planner_process import Answer, PlannerError, PlannerProcess, measured_days
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.strategy.problem import Request
from controller.trading.trader import GateMissed, HandOverDue, PlanDue, Trader

log = structlog.get_logger()

HandOver = Callable[[Gate, Sequence[Bid]], Awaitable[bool]]

_LAST_BIDS_S = 2.0
LONGEST_PLAN_S = 120.0
_NEAR_PCT = 0.5


class TradingDesk:
    def __init__(
        self,
        trader: Trader,
        clock: Clock,
        journal: Journal,
        alarms: Alarms,
        recent: RecentKnowledge,
        worker: PlannerProcess,
        commitments: Commitments,
        effects: Effects,
        hand_over: HandOver,
    ) -> None:
        """`hand_over` makes one attempt."""
        self.task: asyncio.Task[None] | None = None
        self._trader, self._clock, self._journal, self._effects = trader, clock, journal, effects
        self._alarms, self._commitments, self._hand_over = alarms, commitments, hand_over
        self._recent, self._worker = recent, worker
        self._history_days = 0.0  # as the planner last told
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
                await self._plan_between_gates()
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
        elif record := record if record and record.reasons else await self._plan_gate(gate):
            self._records[gate] = record
            self._trader.offer(gate, record.bids)
        return True

    async def _journalled(self, gate: Gate) -> GateRecord | None:
        with suppress(OSError):  # a bid's id is the same each time, so even planning twice adds no volume
            record = await self._journal.read(trades.gate, gate.closes_s, gate.name)
            if record and record.outcome != "dry run":
                return record
        return None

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

    async def _plan_gate(self, gate: Gate) -> GateRecord | None:
        """Leaves a quarter of the gate's time to hand its bids over. None: the trader wants another plan."""
        core = self._trader.core
        request, answer, failures = await self._plan(gate, 0.75 * (gate.closes_s - self._clock.now_s()))
        if (bids := self._trader.take_plan(request, answer.outlook if answer else None)) is None:
            return None
        reasons = _gate_reasons(core.site, core.calendar, request, gate, answer, bids, failures)
        record = GateRecord(gate.closes_s, gate.name, self._effects.planned, reasons, bids)
        self._journal.put(entries.gate(record))
        with suppress(OSError):  # a failing disk must not cost a gate
            async with asyncio.timeout((gate.closes_s - self._clock.now_s()) / 2):
                await self._journal.flush()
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


def _gate_reasons(
    site: Site,
    calendar: Calendar,
    request: Request,
    gate: Gate,
    answer: Answer | None,
    bids: Sequence[Bid],
    failures: Sequence[str],
) -> dict[str, Any]:
    """For `firmsun explain`, as plain JSON values. `periods` holds columns, with a value for each traded period."""
    knowledge, edges_s = request.knowledge, np.arange(gate.first_s, gate.end_s + 1, calendar.period_s)
    now = envelope_at(site, request.conditions, knowledge.now_s)
    outlook, history_days = answer or (None, measured_days(knowledge.history))
    starts_s = edges_s[:-1].tolist()
    held_mw = np.array([request.committed_mw.get(start_s, np.nan) for start_s in starts_s])
    bid_mw = {bid.period_start_s: bid.position_mw for bid in bids}
    position_mw = np.array([bid_mw.get(*each) for each in zip(starts_s, held_mw.tolist(), strict=True)])
    columns = {"held_mw": held_mw, "position_mw": position_mw}
    bound = np.full(len(starts_s), "none" if outlook else "fallback", object)

    if outlook:
        rows, pv = outlook.edges_s.searchsorted(starts_s), outlook.pv
        columns["forecast_mw"] = Series(pv.edges_s[:-1], pv.edges_s[1:], pv.mean_mw).mean_over(edges_s)
        columns["planned_mw"] = outlook.plan.position_mw[rows]
        if outlook.prices:
            columns["price_eur_mwh"] = outlook.prices.at_gate(gate.name)[rows]
        if capacity_mwh := now.battery.capacity_mwh:
            columns["soc_pct"] = soc_pct = 100 * outlook.plan.energy_mwh[rows] / capacity_mwh
            bound[soc_pct <= site.battery.soc_min_pct + _NEAR_PCT] = "battery empty"
            bound[soc_pct >= site.battery.soc_max_pct - _NEAR_PCT] = "battery full"
        if site.market.max_gate_volume_mwh is not None:
            bound[np.abs(columns["planned_mw"] - position_mw) > calendar.tick_mw] = "gate volume"
    limits_mw = [each.export_limit_mw for each in envelope_ahead(site, request.conditions, edges_s[:-1]).periods]
    bound[position_mw > np.array(limits_mw) - calendar.tick_mw / 2] = "export limit"

    periods = {
        name: [None if np.isnan(value) else round(value, 3) + 0.0 for value in values.tolist()]
        for name, values in columns.items()
    }
    return {
        "planned_s": int(knowledge.now_s),
        "strategy": site.control.strategy,
        "forecast": site.control.forecast,
        "soc_pct": request.soc_pct,
        "battery_share": request.conditions.battery_share,
        "export_limit_mw": now.export_limit_mw,
        "limit_source": (limit := request.conditions.orders.limit_at(knowledge.now_s)) and limit.source,
        "history_days": history_days,
        "weather_issued_s": int(knowledge.weather[-1].issued_s) if knowledge.weather else None,
        "failures": list(failures),
        "periods": {"start_s": starts_s, **periods, "bound": bound.tolist()},
    }
