"""Why a gate's bids are as they are, for the journal."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from controller.config import Site
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.market.groups import standing
from controller.plant.envelope import envelope_ahead, envelope_at
from controller.series import Series
from controller.service.trading.planner_process import Answer, measured_days
from controller.strategy.problem import Request

_NEAR_PCT = 0.5


def gate_reasons(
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
    bid_mw = {bid.period_start_s: bid.position_mw for bid in standing(bids)}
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
    ahead = envelope_ahead(site, request.conditions, edges_s[:-1]).periods
    limits_mw = np.array([each.export_limit_mw - each.held_back_mw for each in ahead])
    outages, orders = request.conditions.outages(site).planned, request.conditions.orders
    is_out = [any(each.touches(start_s, calendar.period_s) for each in outages) for start_s in starts_s]
    bound[is_out] = "planned outage"
    bound[[orders.idle_at(start_s) for start_s in starts_s]] = "idle by order"
    bound[position_mw > limits_mw - 0.99 * calendar.tick_mw] = "export limit"

    periods = {
        name: [None if np.isnan(value) else round(value, 3) + 0.0 for value in values.tolist()]
        for name, values in columns.items()
    }
    return {
        "planned_s": int(knowledge.now_s),
        "strategy": site.control.strategy,
        "forecast": site.control.forecast,
        "soc_pct": request.soc_pct,
        "idle": orders.idle,
        "battery_share": request.conditions.battery_share,
        "export_limit_mw": now.export_limit_mw,
        "limit_source": (limit := request.conditions.orders.limit_at(knowledge.now_s)) and limit.source,
        "history_days": history_days,
        "weather_issued_s": int(knowledge.weather[-1].issued_s) if knowledge.weather else None,
        "failures": list(failures),
        "periods": {"start_s": starts_s, **periods, "bound": bound.tolist()},
    }
