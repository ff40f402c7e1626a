"""Our own strategy: it earns the most by moving energy to the dearest hours, and sells only what it can deliver.

At each gate a linear programme looks more than a day ahead. The periods that this gate locks must hold one position in
a few PV scenarios, from dull to bright; the others can still be traded when more is known.
"""

import numpy as np

from controller.config import Site
from controller.market.calendar import Calendar
from controller.plant.ageing import wear_by_depth_eur_mwh
from controller.series import Floats, Ints
from controller.strategy import Plan
from controller.strategy.dispatch import Blocks, Firm, Store, best_dispatch
from controller.strategy.problem import Problem
from controller.times import HOUR_S, ceil_to

_HORIZON_S = 30 * HOUR_S
_BEYOND_TRADED_S = 8 * HOUR_S
_SCENARIOS = 5
_RISK_EUR_MWH = 20.0  # the least that imbalance is taken to lose against the price, so it is never planned for gain
_HOLDING_EUR_MWH_H = 0.01


class Revenue:
    needs_prices = True
    replan_s = None

    def __init__(self, site: Site, scenarios: int = _SCENARIOS) -> None:
        self._scenarios = scenarios
        self._wear_eur_mwh = tuple(wear_by_depth_eur_mwh(site.battery).tolist())

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return ceil_to(max(now_s + _HORIZON_S, end_s + _BEYOND_TRADED_S), HOUR_S)

    def plan(self, problem: Problem) -> Plan:
        firm = _firm_periods(problem)
        firsts = _block_firsts(problem, max(firm, problem.traded.stop))
        # Scenarios matter only where a position is about to be locked in the face of uncertain sun.
        uncertain = firm > problem.locked and problem.pv_mw[:firm].any()
        pv_mw = _scenarios_mw(problem, self._scenarios) if uncertain and self._scenarios > 1 else problem.pv_mw[None]
        dispatch = best_dispatch(_blocks(problem, firsts, pv_mw), _firm_terms(problem, firm), self._store(problem))

        periods_in_block = np.diff(firsts, append=len(problem))
        block = np.repeat(np.arange(len(firsts)), periods_in_block)  # of each period
        position_mw, battery_mw = dispatch.position_mw[block], dispatch.battery_mw[block]
        ends_h = problem.hours.cumsum()
        block_ends_h = np.add.reduceat(problem.hours, firsts).cumsum()
        energy_mwh = np.interp(ends_h, block_ends_h, dispatch.energy_mwh)
        if problem.site.market.spread_eur_mwh:  # every trade costs, so a period that has a position waits for its last
            position_mw[firm:] = np.where(np.isnan(problem.held_mw), position_mw, problem.held_mw)[firm:]

        curtail = _imbalance_prices(problem)[0] < 0
        low_mw = None
        if problem.site.site.grid_charging:  # free PV must not take the room that is kept for paid charging
            keeps_room = curtail & (dispatch.curtailed_mw[block] > 0.01) & (position_mw >= 0)
            low_mw = np.where(keeps_room, np.minimum(battery_mw, 0.0), -np.inf)
        return Plan(position_mw, energy_mwh, battery_low_mw=low_mw, curtail=curtail)

    def _store(self, problem: Problem) -> Store:
        # What is left at the horizon is taken to fetch an ordinary price of the horizon's last day.
        last_day = problem.prices.day_ahead_eur_mwh[-24 * HOUR_S // problem.calendar.period_s :]
        margin_eur_mwh = max(float(np.median(last_day)) - problem.site.battery.wear_eur_mwh, 0.0)
        left_eur_mwh = margin_eur_mwh * problem.battery.discharge_efficiency
        return Store(
            problem.battery,
            problem.energy_mwh,
            import_limit_mw=problem.site.import_limit_mw,
            wear_eur_mwh=self._wear_eur_mwh,
            left_eur_mwh=left_eur_mwh,
            holding_eur_mwh_h=_HOLDING_EUR_MWH_H,
        )


def _firm_periods(problem: Problem) -> int:
    """How many leading periods no later gate can trade."""
    gate = problem.request.gate
    return problem.index(problem.calendar.locked_until_s(gate.closes_s)) if gate else problem.locked


def _block_firsts(problem: Problem, fine: int) -> Ints:
    """The first period of each block. From an hour after the first `fine` periods, blocks are whole hours."""
    starts_s = problem.edges_s[:-1]
    return np.flatnonzero((starts_s < problem.edges_s[fine] + HOUR_S) | (starts_s % HOUR_S == 0))


def _scenarios_mw(problem: Problem, count: int) -> Floats:
    """Equally likely paths, each through one band of the forecast's quantiles. Their mean is the forecast's."""
    bands_mw = np.array([band.mean(axis=0) for band in np.array_split(problem.pv.quantiles_mw, count)])
    return problem.per_period(np.maximum(problem.pv.mean_mw + bands_mw - bands_mw.mean(axis=0), 0.0))


def _trade_prices(problem: Problem) -> tuple[Floats, Floats]:
    """The price and the spread at which each period can next be traded."""
    gate, calendar = problem.request.gate, problem.calendar
    now_s = gate.closes_s - 1 if gate else problem.request.from_s
    day_ahead_s = next(each.first_s for each in calendar.gates(now_s, now_s + 26 * HOUR_S) if each.kind == "day-ahead")
    intraday = problem.edges_s[:-1] < day_ahead_s
    price_eur_mwh = np.where(intraday, problem.prices.intraday_eur_mwh, problem.prices.day_ahead_eur_mwh)
    paying = intraday & (np.arange(len(problem)) >= problem.locked)
    return price_eur_mwh, np.where(paying, problem.site.market.spread_eur_mwh, 0.0)


def _blocks(problem: Problem, firsts: Ints, pv_mw: Floats) -> Blocks:
    battery, hours = problem.battery, np.add.reduceat(problem.hours, firsts)

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values * problem.hours, firsts, axis=-1) / hours

    price_eur_mwh, spread_eur_mwh = _trade_prices(problem)
    open_periods = np.arange(len(problem)) >= problem.locked
    power_mw = mean(np.where(open_periods | ~np.isnan(problem.held_mw), battery.power_mw, 0.0))
    # From below its floor, the battery is led back by the first sun that is not yet sold.
    unsold_pv_mw = mean(pv_mw.min(axis=0) * open_periods)
    refill_mwh = (np.minimum(unsold_pv_mw, power_mw) * hours).cumsum()
    return Blocks(
        hours=hours,
        pv_mw=mean(pv_mw),
        price_eur_mwh=mean(price_eur_mwh),
        limit_mw=np.minimum.reduceat(problem.limit_mw, firsts),
        floor_mwh=np.minimum(battery.floor_mwh, problem.energy_mwh + battery.charge_efficiency * refill_mwh),
        charge_mw=power_mw,
        discharge_mw=power_mw,
        held_mw=mean(np.nan_to_num(problem.held_mw)),
        spread_eur_mwh=mean(spread_eur_mwh),
    )


def _firm_terms(problem: Problem, firm: int) -> Firm:
    locked = problem.locked
    least_mw, most_mw = np.full(firm, -problem.site.import_limit_mw), problem.limit_mw[:firm].copy()
    fixed_mw = np.where(np.isnan(problem.due_mw), problem.pv_mw, problem.due_mw)[:locked]
    least_mw[:locked] = most_mw[:locked] = np.minimum(fixed_mw, most_mw[:locked])
    surplus_eur_mwh, shortfall_eur_mwh = _imbalance_prices(problem)
    return Firm(least_mw, most_mw, surplus_eur_mwh[:firm], shortfall_eur_mwh[:firm])


def _imbalance_prices(problem: Problem) -> tuple[Floats, Floats]:
    """For surplus and shortfall: as forecast, but always clearly worse than trading."""
    prices, risk_eur_mwh = problem.prices, _RISK_EUR_MWH + problem.site.market.spread_eur_mwh
    price_eur_mwh, _ = _trade_prices(problem)
    return (
        np.minimum(prices.surplus_eur_mwh, price_eur_mwh - risk_eur_mwh),
        np.maximum(prices.shortfall_eur_mwh, price_eur_mwh + risk_eur_mwh),
    )
