"""The arbitrage of Martinez-Rico et al. (2020): at each auction, a particle swarm plans the battery for all it trades.

The bid is the forecast generation plus the battery's plan. The battery never charges from the grid. The paper's plant
takes no action in real time; this one's tracker delivers what was sold, as far as the battery can.
"""

from datetime import date
from math import exp

import numpy as np

from controller.config import Site
from controller.config.papers import MartinezRicoSettings
from controller.market.calendar import Calendar
from controller.plant.ageing import damage_steps
from controller.plant.battery import clip
from controller.plant.efficiency import Efficiency
from controller.strategy import Plan
from controller.strategy.papers.auctions import (
    at_auction,
    delivering,
    ends_day,
    energy_before_mwh,
    holding,
    trade_price_eur_mwh,
)
from controller.strategy.papers.martinez_rico_swarm import Arbitrage, best_path_mwh
from controller.strategy.problem import Problem

_DEPTH_SLICES = 6  # the paper counts cycles in ranges of depth too
_PRICE_DAY = date(2018, 1, 1)


class MartinezRico:
    needs_prices = True
    replan_s = None

    def __init__(self, site: Site) -> None:
        self._settings = site.control.martinez_rico

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return end_s

    def plan(self, problem: Problem) -> Plan:
        if not at_auction(problem):
            return holding(problem)
        traded, position_mw = problem.traded, problem.due_mw.copy()
        if problem.battery.power_mw:
            task = arbitrage(problem, energy_before_mwh(problem, traded.start))
            previous_mwh = problem.follow(position_mw)[traded]
            position_mw[traded] = task.sold_mw(best_path_mwh(task, self._settings, previous_mwh)[:, None])[:, 0]
        else:
            position_mw[traded] = np.where(trade_price_eur_mwh(problem)[traded] < 0, 0.0, problem.pv_mw[traded])
        return delivering(problem, position_mw, position_mw)


def unit_price_eur_kwh(day: date, settings: MartinezRicoSettings) -> float:
    """Equation 19."""
    return settings.battery_price_eur_kwh * exp(-settings.price_decay_per_year * (day - _PRICE_DAY).days / 365)


def arbitrage(problem: Problem, start_mwh: float) -> Arbitrage:
    """The swarm's problem for the periods that this gate trades. The battery must be in service."""
    site, battery, traded = problem.site, problem.battery, problem.traded
    settings, last = site.control.martinez_rico, ends_day(problem)[traded]
    low_mwh, high_mwh = (
        clip(battery.capacity_mwh * soc_pct / 100, battery.floor_mwh, battery.ceiling_mwh)
        for soc_pct in (settings.end_soc_min_pct, settings.end_soc_max_pct)
    )
    day = problem.calendar.day_of(problem.edges_s[traded.start])
    value_eur = 1000 * battery.capacity_mwh * unit_price_eur_kwh(day, settings)
    usable_pct = site.battery.soc_max_pct - site.battery.soc_min_pct
    return Arbitrage(
        hours=problem.hours[traded],
        price_eur_mwh=trade_price_eur_mwh(problem)[traded],
        generation_mw=problem.pv_mw[traded],
        limit_mw=problem.limit_mw[traded],
        power_mw=battery.power_mw,
        efficiency=Efficiency.of(battery, site.battery.efficiency_model == "power"),
        start_mwh=start_mwh,
        lowest_mwh=np.where(last, low_mwh, battery.floor_mwh),
        highest_mwh=np.where(last, high_mwh, battery.ceiling_mwh),
        slice_mwh=(battery.ceiling_mwh - battery.floor_mwh) / _DEPTH_SLICES,
        slice_costs_eur=value_eur * damage_steps(usable_pct, _DEPTH_SLICES, site.battery.ageing),  # 20
    )
