"""A warranty's cap on cycles: a mean over the last 30 days, or over the days on record while they are fewer."""

from dataclasses import replace

import numpy as np

from controller.config.plant import CYCLE_CAP_DAYS
from controller.series import Floats, Ints
from controller.strategy import Plan
from controller.strategy.problem import Problem
from controller.times import DAY_S, HOUR_S

# What a plan leaves of the allowance, for making up forecast errors: this share of it, up to one day's.
_RESERVE_SHARE, _MOST_RESERVE_DAYS = 0.15, 1.0


def allowance_mwh(problem: Problem, ends_s: Ints, reserve: bool = False) -> Floats | None:
    """The most that may be discharged from now until each time. None with no cap."""
    battery, past_mw, now_s = problem.site.battery, problem.request.discharge_mw, int(problem.request.from_s)
    if battery.max_cycles_per_day is None:
        return None
    daily_mwh = battery.max_cycles_per_day * battery.capacity_mwh * battery.discharge_efficiency
    first_s = int(past_mw.start_s[0]) if len(past_mw) else now_s
    days = np.clip(np.ceil((ends_s - first_s) / DAY_S), 1, CYCLE_CAP_DAYS)
    if reserve:
        days -= np.minimum(_RESERVE_SHARE * days, _MOST_RESERVE_DAYS)
    window_starts_s = np.minimum(ends_s - CYCLE_CAP_DAYS * DAY_S, now_s)
    parts_mwh = past_mw.integral_over(np.append(window_starts_s, now_s))[0] / HOUR_S
    spent_mwh = parts_mwh[::-1].cumsum()[::-1]
    return np.asarray(days * daily_mwh - spent_mwh)


def is_spent(problem: Problem) -> bool:
    left_mwh = allowance_mwh(problem, np.array([int(problem.request.from_s)]))
    return left_mwh is not None and bool(left_mwh[0] < 0)


def without_battery(problem: Problem) -> Problem:
    conditions = replace(problem.request.conditions, battery_share=0.0)
    return replace(problem, request=replace(problem.request, conditions=conditions))


def resting(plan: Plan, problem: Problem) -> Plan:
    """The battery gives only what the positions that are already locked were counting on."""
    high_mw = np.zeros(len(problem))
    high_mw[: problem.locked] = np.nan_to_num(problem.due_mw - problem.pv_mw)[: problem.locked].clip(0)
    low_mw = None if plan.battery_low_mw is None else np.minimum(plan.battery_low_mw, high_mw)
    return replace(plan, battery_low_mw=low_mw, battery_high_mw=high_mw)
