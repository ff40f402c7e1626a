"""What the book and the latest plan ask of one period, worked out once so that each step stays cheap."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.control.tracker import Block
from controller.market.calendar import Calendar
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


def period_plan_at(
    now_s: float, calendar: Calendar, committed_mw: Mapping[int, float], outlook: Outlook | None
) -> PeriodPlan:
    start_s, period_s = calendar.period_start_s(now_s), calendar.period_s
    period = PeriodPlan(start_s, start_s + period_s, committed_mw.get(start_s))
    if outlook is None or not outlook.edges_s[0] <= start_s < outlook.edges_s[-1]:
        return period

    plan, row = outlook.plan, (start_s - int(outlook.edges_s[0])) // period_s
    slot, slots = (start_s - int(outlook.pv.edges_s[0])) // QUARTER_S, period_s // QUARTER_S
    pv_mw = outlook.pv.mean_mw[max(slot, 0) : slot + slots + 1].tolist()
    return period._replace(
        deviation_mw=0.0 if plan.deviation_mw is None else float(plan.deviation_mw[row]),
        battery_low_mw=-inf if plan.battery_low_mw is None else float(plan.battery_low_mw[row]),
        battery_high_mw=inf if plan.battery_high_mw is None else float(plan.battery_high_mw[row]),
        curtail=plan.curtail is not None and bool(plan.curtail[row]),
        pv_trend_mw_h=(pv_mw[-1] - pv_mw[0]) * HOUR_S / QUARTER_S / max(len(pv_mw) - 1, 1),
        planned_mwh=float(plan.energy_mwh[row]),
        ahead=_ahead(period.end_s, period_s, calendar.locked_until_s(now_s), committed_mw, outlook),
    )


def _ahead(
    start_s: int, period_s: int, locked_until_s: int, committed_mw: Mapping[int, float], outlook: Outlook
) -> tuple[Block, ...]:
    """Blocks for the locked periods that follow, as far as they have a position and the plan reaches."""
    blocks = []
    first_s, first_slot_s = int(outlook.edges_s[0]), int(outlook.pv.edges_s[0])
    for periods in _AHEAD_PERIODS:
        end_s = min(start_s + periods * period_s, locked_until_s, int(outlook.edges_s[-1]))
        starts_s = range(start_s, end_s, period_s)
        if not starts_s or any(each not in committed_mw for each in starts_s):
            break
        due_mw = sum(committed_mw[each] for each in starts_s) / len(starts_s)
        pv_mw = outlook.pv.mean_mw[(start_s - first_slot_s) // QUARTER_S : (end_s - first_slot_s) // QUARTER_S].tolist()
        planned_mwh = float(outlook.plan.energy_mwh[(end_s - first_s) // period_s - 1])
        blocks.append(Block((end_s - start_s) / HOUR_S, due_mw, sum(pv_mw) / len(pv_mw), planned_mwh))
        start_s = end_s
    return tuple(blocks)
