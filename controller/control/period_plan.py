"""What the book and the latest plan ask of one period, worked out once so that each step stays cheap."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from controller.control.imbalance_allocation import Later, is_dearer
from controller.control.tracker import Block
from controller.knowledge import MarketKind
from controller.market.calendar import Calendar
from controller.plant.connection import Connection
from controller.series import EMPTY, Series
from controller.strategy import Plan
from controller.strategy.outlook import Outlook
from controller.times import HOUR_S, QUARTER_S

_AHEAD_PERIODS = (1, 1, 2)  # the tracker's blocks grow with distance


class PeriodPlan(NamedTuple):
    start_s: int
    end_s: int
    committed_mw: float | None
    deviation_mw: float = 0.0
    battery_low_mw: float = -inf
    battery_high_mw: float = inf
    curtail: bool = False
    pv_trend_mw_h: float = 0.0
    planned_mwh: float | None = None
    ahead: tuple[Block, ...] = ()
    below_floor_price: bool = False
    pv_mw: float = 0.0  # as forecast
    shortfall_eur_mwh: float | None = None
    later: tuple[Later, ...] = ()  # one by one, as far as a ramp or `contested` needs them
    contested: int = 0  # the first so many of those end with a locked one whose error would cost more
    restoring_mw: float = 0.0  # the battery gives at least this, or takes it, to have the energy for reserves


def period_plan_at(
    now_s: float,
    calendar: Calendar,
    committed_mw: Mapping[int, float],
    outlook: Outlook | None,
    connection: Connection,
    ramp_reach: int,
    max_buy_eur_mwh: float,
) -> PeriodPlan:
    start_s, period_s = calendar.period_start_s(now_s), calendar.period_s
    end_s = start_s + period_s
    if outlook is None or not outlook.edges_s[0] <= start_s < outlook.edges_s[-1]:
        later = tuple(_unplanned(end_s + count * period_s, period_s, committed_mw) for count in range(ramp_reach))
        return PeriodPlan(start_s, end_s, committed_mw.get(start_s), later=later)

    plan, row = outlook.plan, (start_s - int(outlook.edges_s[0])) // period_s
    slot, slots = (start_s - int(outlook.pv.edges_s[0])) // QUARTER_S, period_s // QUARTER_S
    pv_mw = outlook.pv.mean_mw[max(slot, 0) : slot + max(slots, 2)].tolist()  # a trend needs two
    locked_until_s = min(calendar.locked_until_s(now_s), int(outlook.edges_s[-1]))
    dearer = _dearer(plan, row, max(locked_until_s - end_s, 0) // period_s, max_buy_eur_mwh)
    return PeriodPlan(
        start_s,
        end_s,
        committed_mw.get(start_s),
        deviation_mw=0.0 if plan.deviation_mw is None else float(plan.deviation_mw[row]),
        battery_low_mw=-inf if plan.battery_low_mw is None else float(plan.battery_low_mw[row]),
        battery_high_mw=inf if plan.battery_high_mw is None else float(plan.battery_high_mw[row]),
        curtail=plan.curtail is not None and bool(plan.curtail[row]),
        pv_trend_mw_h=(pv_mw[-1] - pv_mw[0]) * HOUR_S / QUARTER_S / max(len(pv_mw) - 1, 1),
        planned_mwh=float(plan.energy_mwh[row]),
        ahead=() if ramp_reach else _ahead(end_s, period_s, locked_until_s, committed_mw, outlook, connection),
        pv_mw=sum(pv_mw[:slots]) / len(pv_mw[:slots]),
        shortfall_eur_mwh=None if plan.shortfall_eur_mwh is None else float(plan.shortfall_eur_mwh[row]),
        later=_later(end_s, period_s, max(ramp_reach, len(dearer)), dearer, committed_mw, outlook),
        contested=len(dearer),
    )


def _dearer(plan: Plan, row: int, locked: int, max_buy_eur_mwh: float) -> list[tuple[bool, bool]]:
    """Whether a shortfall, and a surplus, costs more than now: up to the last locked period where either does.

    A sale is as good as locked while its price is too high for the plant to buy it back.
    """
    if plan.shortfall_eur_mwh is None or plan.surplus_eur_mwh is None:
        return []
    shortfall, *shortfalls = plan.shortfall_eur_mwh[row:].tolist()
    surplus, *surpluses = plan.surplus_eur_mwh[row:].tolist()
    dearer = [
        (is_dearer(later_shortfall, shortfall), surplus > 0 and is_dearer(surplus, later_surplus))
        for later_shortfall, later_surplus in zip(shortfalls[:locked], surpluses[:locked], strict=True)
    ]
    if max(surpluses[locked:], default=-inf) > max_buy_eur_mwh:
        dearer += [(each > max_buy_eur_mwh and is_dearer(each, shortfall), False) for each in surpluses[locked:]]
    while dearer and not any(dearer[-1]):
        dearer.pop()
    return dearer


def _unplanned(start_s: int, period_s: int, committed_mw: Mapping[int, float]) -> Later:
    return Later(period_s / HOUR_S, committed_mw.get(start_s), None, None)


def _later(
    from_s: int,
    period_s: int,
    count: int,
    dearer: list[tuple[bool, bool]],
    committed_mw: Mapping[int, float],
    outlook: Outlook,
) -> tuple[Later, ...]:
    plan, periods = outlook.plan, []
    for number, start_s in enumerate(range(from_s, from_s + count * period_s, period_s)):
        row, due_mw = (start_s - int(outlook.edges_s[0])) // period_s, committed_mw.get(start_s)
        if row >= len(plan.energy_mwh):
            periods.append(_unplanned(start_s, period_s, committed_mw))
            continue
        if due_mw is not None and plan.deviation_mw is not None:
            due_mw += float(plan.deviation_mw[row])
        dearer_short, dearer_long = dearer[number] if number < len(dearer) else (False, False)
        periods.append(
            Later(
                period_s / HOUR_S,
                due_mw,
                _forecast_mw(outlook, start_s, start_s + period_s),
                float(plan.energy_mwh[row]),
                None if plan.shortfall_eur_mwh is None else float(plan.shortfall_eur_mwh[row]),
                dearer_short,
                dearer_long,
                curtail=plan.curtail is not None and bool(plan.curtail[row]),
            )
        )
    return tuple(periods)


def _forecast_mw(outlook: Outlook, start_s: int, end_s: int) -> float:
    first_s = int(outlook.pv.edges_s[0])
    pv_mw = outlook.pv.mean_mw[(start_s - first_s) // QUARTER_S : (end_s - first_s) // QUARTER_S].tolist()
    return float(sum(pv_mw) / len(pv_mw))


def _ahead(
    start_s: int,
    period_s: int,
    locked_until_s: int,
    committed_mw: Mapping[int, float],
    outlook: Outlook,
    connection: Connection,
) -> tuple[Block, ...]:
    """Blocks for the locked periods that follow, as far as they have a position."""
    blocks = []
    for periods in _AHEAD_PERIODS:
        end_s = min(start_s + periods * period_s, locked_until_s)
        starts_s = range(start_s, end_s, period_s)
        if not starts_s or any(each not in committed_mw for each in starts_s):
            break
        due_mw = connection.devices_mw(sum(committed_mw[each] for each in starts_s) / len(starts_s))
        planned_mwh = float(outlook.plan.energy_mwh[(end_s - int(outlook.edges_s[0])) // period_s - 1])
        blocks.append(Block((end_s - start_s) / HOUR_S, due_mw, _forecast_mw(outlook, start_s, end_s), planned_mwh))
        start_s = end_s
    return tuple(blocks)


class KnownPrices:
    """What published day-ahead prices change between two plans."""

    def __init__(self, floor_eur_mwh: float) -> None:
        self.floor_eur_mwh, self._lowest_eur_mwh = floor_eur_mwh, inf
        self._day_ahead, self._until_s = EMPTY, 0

    def take(self, market: Mapping[MarketKind, Series], outlook: Outlook | None) -> Outlook | None:
        """Returns the outlook, with its imbalance prices moved by as much as the news differs from its forecast."""
        self._day_ahead = market.get("day_ahead", EMPTY)
        self._lowest_eur_mwh = float(self._day_ahead.values.min(initial=inf))
        before_s = self._until_s
        self._until_s = max(before_s, int(self._day_ahead.end_s[-1])) if len(self._day_ahead) else before_s
        if self._until_s == before_s or outlook is None or outlook.prices is None:
            return outlook
        plan, edges_s = outlook.plan, outlook.edges_s
        if plan.shortfall_eur_mwh is None or plan.surplus_eur_mwh is None:
            return outlook
        gap_eur_mwh = self._day_ahead.mean_over(edges_s) - outlook.prices.day_ahead_eur_mwh
        news_eur_mwh = np.where(edges_s[1:] > before_s, np.nan_to_num(gap_eur_mwh), 0.0)
        shortfall, surplus = plan.shortfall_eur_mwh + news_eur_mwh, plan.surplus_eur_mwh + news_eur_mwh
        return replace(outlook, plan=replace(plan, shortfall_eur_mwh=shortfall, surplus_eur_mwh=surplus))

    def is_below_floor(self, start_s: int, end_s: int) -> bool:
        if self._lowest_eur_mwh >= self.floor_eur_mwh:
            return False
        return bool(self._day_ahead.mean_over(np.array([start_s, end_s]))[0] < self.floor_eur_mwh)
