"""Gets the trader a plan from the worker, within a deadline, and keeps its reasons for `firmsun explain`."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from controller.clock import Clock
from controller.config import Site
from controller.journal import Journal, entries
from controller.journal.records import GateRecord
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.plant.envelope import envelope_ahead, envelope_at
from controller.series import Series
from controller.service.alarms import Alarms
from controller.service.trading.planner_process import PlannerError, PlannerProcess
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.service.trading.stored_knowledge import Answer, measured_days
from controller.strategy.problem import Request
from controller.trading.trader import Trader

LONGEST_S = 120.0
_NEAR_PCT = 0.5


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
        reasons = _gate_reasons(core.site, core.calendar, request, gate, answer, bids, failures)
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


def _gate_reasons(
    site: Site,
    calendar: Calendar,
    request: Request,
    gate: Gate,
    answer: Answer | None,
    bids: Sequence[Bid],
    failures: Sequence[str],
) -> dict[str, Any]:
    """Plain JSON values. `periods` holds columns, with a value for each period that the gate trades."""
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
