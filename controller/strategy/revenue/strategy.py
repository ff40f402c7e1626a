"""Our own strategy: it earns the most by moving energy to the dearest hours, and sells only what it can deliver.

At each gate a linear programme looks more than a day ahead, at the prices expected of that gate. The periods that the
gate locks must hold one position in a few PV scenarios, from dull to bright; the others can still be traded when more
is known.
"""

from dataclasses import replace
from functools import cache, partial
from statistics import median

import numpy as np

from controller.config import Site
from controller.market.calendar import Calendar
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import ReserveGate
from controller.plant.ageing import wear_by_depth_eur_mwh
from controller.series import Bools, Floats, Ints, or_zero
from controller.strategy import Curves, Plan
from controller.strategy.dispatch import Blocks, Firm, Store, best_dispatch
from controller.strategy.problem import Problem
from controller.strategy.ramps import planned_ramp_mw_per_h
from controller.strategy.revenue.curves import value_curves
from controller.strategy.revenue.marginal_prices import MarginalPrices
from controller.strategy.revenue.reserves import reserve_offers
from controller.strategy.revenue.rounding import in_ticks
from controller.strategy.revenue.timings import best_timings
from controller.strategy.warranty import allowance_mwh, is_spent
from controller.tariff import Rates, tells_sun_from_grid
from controller.times import HOUR_S, ceil_to

_HORIZON_S = 30 * HOUR_S
_BEYOND_TRADED_S = 24 * HOUR_S  # past the next dear hours, at whatever time of day they come
_STANDING_S = 2 * HOUR_S
_FAR_S, _FAR_BLOCK_S = 6 * HOUR_S, 2 * HOUR_S
_SCENARIOS = 5
_HOLDING_EUR_MWH_H = 0.01
_LOCKED_EUR_MWH = 1e4  # beyond any later gain: the plant delivers what is locked, so no plan may count on more or less


class Revenue:
    needs_prices = True
    replan_s = None
    rations_cycles = True

    def __init__(self, site: Site, scenarios: int = _SCENARIOS) -> None:
        self._scenarios = scenarios
        self._has_battery = site.battery.capacity_mwh > 0 and site.battery.power_mw > 0
        wear_eur_mwh = wear_by_depth_eur_mwh(site.battery)
        self._depth_eur_mwh = tuple((wear_eur_mwh - wear_eur_mwh.mean()).tolist())

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        if not self._has_battery:  # no period then bears on another, but for the ramp and the rounds that follow
            return ceil_to(end_s + _STANDING_S, HOUR_S)
        return ceil_to(max(now_s + _HORIZON_S, end_s + _BEYOND_TRADED_S), HOUR_S)

    def stands_until_s(self, problem: Problem) -> int:
        return int(problem.edges_s[_standing_periods(problem)])

    def plan(self, problem: Problem) -> Plan:
        firm, marginal, gate = problem.firm, MarginalPrices.of(problem), problem.request.gate
        standing = _standing_periods(problem)
        firsts = _block_firsts(problem, max(firm, problem.traded.stop, standing))
        # Scenarios matter only where a position is about to be locked in the face of uncertain sun.
        dull_mw, *_, bright_mw = problem.pv.quantiles_mw[:, : problem.first_slot(firm)]
        uncertain = firm > problem.locked and (bright_mw - dull_mw).max() >= problem.calendar.tick_mw
        pv_mw = _scenarios_mw(problem, self._scenarios) if uncertain and self._scenarios > 1 else problem.pv_mw[None]
        blocks, store = _blocks(problem, marginal, firsts, pv_mw), self._store(problem, marginal)
        dispatch = best_dispatch(blocks, _firm_terms(problem, marginal, firsts, firm), store)
        if gate:
            bid = slice(*firsts.searchsorted([problem.traded.start, max(problem.traded.stop, standing)]).tolist())
            dispatch = in_ticks(dispatch, blocks, store.battery, bid, problem.calendar.tick_mw)

        block = firsts.searchsorted(np.arange(len(problem)), "right") - 1  # of each period
        position_mw, battery_mw = (
            problem.connection.all_devices_mw(dispatch.position_mw)[block],
            dispatch.battery_mw[block],
        )
        energy_mwh = np.interp(problem.hours.cumsum(), blocks.hours.cumsum(), dispatch.energy_mwh)

        curves = None
        if gate and problem.site.market.bid_steps > 1 and problem.calendar.limits(gate.kind).max_steps != 1:
            traded = slice(*firsts.searchsorted([problem.traded.start, problem.traded.stop]))
            bias, pv_floor = _block_means(problem, firsts, np.array([marginal.auction_bias, marginal.pv_floor]))
            by_block = value_curves(blocks, store, dispatch, bias, pv_floor, traded)
            curves = _at_market_prices(by_block[block], problem, marginal)
        waits = _waits(problem, max(firm, standing))
        position_mw[waits] = problem.held_mw[waits]
        if curves:
            curves.position_mw[waits] = problem.held_mw[waits, None]

        surplus_eur_mwh = marginal.surplus + marginal.rates.on_sun
        curtail = surplus_eur_mwh + marginal.rates.produced < 0
        low_mw = None
        if problem.bounds.import_mw.any():  # free PV must not take the room that is kept for paid charging
            keeps_room = np.where(curtail, dispatch.curtailed_mw[block], dispatch.declined_mw[block]) > 0.01
            low_mw = np.where(keeps_room, np.minimum(battery_mw, position_mw).clip(max=0.0), -np.inf)
        high_mw = np.maximum(battery_mw, 0.0) if is_spent(problem) else None  # no cycles are left for clouds
        return Plan(
            position_mw,
            energy_mwh,
            battery_low_mw=low_mw,
            battery_high_mw=high_mw,
            curtail=curtail,
            curves=curves,
            # With these the tracker shares the battery out among the periods.
            shortfall_eur_mwh=marginal.shortfall + marginal.rates.on_sun if self._has_battery else None,
            surplus_eur_mwh=surplus_eur_mwh if self._has_battery else None,
            timings=best_timings(problem, blocks, store.battery, dispatch, firsts),
        )

    def offer_reserves(self, problem: Problem, gate: ReserveGate) -> list[ReserveOffer]:
        """The programme has a block for each hour, after one in which the battery rests for all that is locked."""
        if not self._has_battery or not problem.battery.capacity_mwh:
            return []
        marginal, starts_s, locked = MarginalPrices.of(problem), problem.edges_s[:-1], problem.locked
        hourly = np.flatnonzero((starts_s % HOUR_S == 0) | np.isin(starts_s, gate.edges_s))
        firsts = np.union1d([0, locked], hourly[hourly > locked])
        # With no grid to fall back on, the energy for an offer must come even from a dull day.
        pv_mw = problem.pv_mw if problem.bounds.import_mw.any() else problem.per_period(problem.pv.quantiles_mw[0])
        blocks, is_open = _blocks(problem, marginal, firsts, pv_mw[None]), firsts >= locked
        bounds = blocks.bounds
        bounds = bounds._replace(charge_mw=is_open * bounds.charge_mw, discharge_mw=is_open * bounds.discharge_mw)
        store = replace(self._store(problem, marginal), energy_mwh=problem.unlocked_energy_mwh, sun_mwh=None)
        return reserve_offers(problem, gate, replace(blocks, bounds=bounds, keeps_headroom=True), store, firsts)

    def _store(self, problem: Problem, marginal: MarginalPrices) -> Store:
        """What is left at the horizon is taken to fetch an ordinary price of the horizon's last day."""
        battery, rates, day = problem.battery, marginal.rates, 24 * HOUR_S // problem.calendar.period_s

        def terminal_value_eur_mwh(bonus_eur_mwh: Floats) -> float:
            export_eur_mwh = (problem.prices.day_ahead_eur_mwh + bonus_eur_mwh) * (1 - problem.connection.loss)
            return max(median((export_eur_mwh + rates.discharged)[-day:].tolist()), 0.0) * battery.discharge_efficiency

        any_eur_mwh, usable_mwh = terminal_value_eur_mwh(rates.exported), max(problem.energy_mwh - battery.floor_mwh, 0)
        return Store(
            battery,
            problem.energy_mwh,
            sun_mwh=min(problem.request.stored_sun_mwh, usable_mwh) if tells_sun_from_grid(problem.site) else None,
            depth_eur_mwh=self._depth_eur_mwh,
            terminal_value_eur_mwh=any_eur_mwh,
            terminal_sun_value_eur_mwh=terminal_value_eur_mwh(rates.on_sun) - any_eur_mwh,
            holding_eur_mwh_h=_HOLDING_EUR_MWH_H,
        )


def _standing_periods(problem: Problem) -> int:
    """At a continuous round, how many of the first periods are planned well enough to be bid without another plan."""
    gate = problem.request.gate
    return problem.index(gate.first_s + _STANDING_S) if gate and gate.kind == "continuous" else 0


def _waits(problem: Problem, firm: int) -> Bools:
    """The periods whose position this gate leaves as it is."""
    market, waits = problem.site.market, np.zeros(len(problem), bool)
    gate = problem.request.gate
    if market.spread_eur_mwh != 0 and not (gate and gate.name in problem.prices.auction_eur_mwh):
        waits[firm:] = True  # a trade costs, and this gate has no better price than the last one will
    if market.bid_steps > 1 or market.exclusive_groups:  # until they are answered, nobody knows what to correct
        waits |= np.isin(problem.edges_s[:-1], list(problem.request.held_range_mw))
    return waits & ~np.isnan(problem.held_mw)


def _block_firsts(problem: Problem, fine: int) -> Ints:
    """The first period of each block: whole hours in an hourly auction, and from an hour after the first `fine`."""
    starts_s, gate = problem.edges_s[:-1], problem.request.gate
    first = (starts_s < problem.edges_s[fine] + HOUR_S) | (starts_s % HOUR_S == 0)
    if gate and gate.kind == "continuous":  # its one trade hardly depends on the details of distant hours
        first &= (starts_s < gate.end_s + _FAR_S) | (starts_s % _FAR_BLOCK_S == 0)
    if gate:
        first[problem.traded] = (starts_s[problem.traded] - gate.first_s) % problem.calendar.product_s(gate) == 0
    return np.flatnonzero(first)


def _scenarios_mw(problem: Problem, count: int) -> Floats:
    """Equally likely paths, each through one band of the forecast's quantiles. Their mean is the forecast's."""
    from_mean_mw = _bands(len(problem.pv.quantiles_mw), count) @ problem.pv.quantiles_mw
    return problem.per_period(np.maximum(problem.pv.mean_mw + from_mean_mw, 0.0))


@cache
def _bands(levels: int, count: int) -> Floats:
    """Weights of the quantiles that give each band's mean, less the mean of all the bands."""
    weights = np.array([band.mean(axis=0) for band in np.array_split(np.eye(levels), count)])
    return np.asarray(weights - weights.mean(axis=0))


def _block_means(problem: Problem, firsts: Ints, values: Floats) -> Floats:
    return np.add.reduceat(values * problem.hours, firsts, axis=-1) / np.add.reduceat(problem.hours, firsts)


def _blocks(problem: Problem, marginal: MarginalPrices, firsts: Ints, pv_mw: Floats) -> Blocks:
    hours, mean = np.add.reduceat(problem.hours, firsts), partial(_block_means, problem, firsts)
    bounds, rates = problem.bounds.tightest(firsts), Rates._make(mean(np.array(marginal.rates)))
    open_periods = np.arange(len(problem)) >= problem.locked
    at_work = mean(np.where(open_periods | ~np.isnan(problem.held_mw), 1.0, 0.0))
    # From below its floor, the battery is led back by the first sun that is not yet sold.
    unsold_pv_mw = mean(pv_mw.min(axis=0) * open_periods)
    refill_mwh = (np.minimum(unsold_pv_mw, at_work * bounds.charge_mw) * hours).cumsum()
    refilled_mwh = problem.energy_mwh + problem.battery.charge_efficiency * refill_mwh
    # Room is never made by a sale at a loss. The plant takes PV before it discharges, so it cannot do that while it
    # curtails. And the floor price may refuse the sale, which would leave the purchases after it with nowhere to go.
    at_a_loss = mean(np.where(open_periods, marginal.least_export, 0.0)) < 0
    left_mwh = allowance_mwh(problem, problem.edges_s[np.append(firsts[1:], len(problem))], reserve=True)
    if left_mwh is not None:  # the tracker delivers what is locked, whatever is left
        owed_mw = np.nan_to_num(problem.due_mw - problem.pv_mw).clip(0, problem.bounds.discharge_mw) * ~open_periods
        left_mwh = np.maximum(left_mwh, (mean(owed_mw) * hours).cumsum())
    return Blocks(
        hours=hours,
        pv_mw=mean(pv_mw),
        bounds=bounds._replace(
            floor_mwh=bounds.floor_mwh if problem.request.reserves else np.minimum(bounds.floor_mwh, refilled_mwh),
            charge_mw=at_work * bounds.charge_mw,
            discharge_mw=np.where(at_a_loss, 0.0, at_work * bounds.discharge_mw),
        ),
        connection=problem.connection,
        price_eur_mwh=mean(marginal.price + marginal.auction_bias),
        rates=rates,
        held_mw=mean(or_zero(problem.connection.all_grid_mw(problem.held_mw))),
        spread_eur_mwh=mean(marginal.spread),
        purchase_eur_mwh=mean(marginal.purchase),
        allowance_mwh=left_mwh,
        ramp_mw_per_h=planned_ramp_mw_per_h(problem.site),
        working_share=np.minimum.reduceat([each.working_share for each in problem.envelope.periods], firsts),
        keeps_headroom=bool(problem.request.reserves),
    )


def _firm_terms(problem: Problem, marginal: MarginalPrices, firsts: Ints, firm: int) -> Firm:
    locked, count = problem.locked, firsts.searchsorted(firm)  # each locked period is a block
    due_mw = np.minimum(np.where(np.isnan(problem.due_mw), problem.pv_mw, problem.due_mw), problem.limit_mw)
    locked_mw = np.append(problem.connection.all_grid_mw(due_mw[:locked]), np.full(count - locked, np.nan))
    surplus = np.minimum(marginal.surplus, marginal.price - 2 * marginal.spread)  # never a way around a dear sale
    surplus, shortfall = _block_means(problem, firsts, np.array([surplus, marginal.shortfall]))[:, :count]
    surplus[:locked] -= _LOCKED_EUR_MWH
    shortfall[:locked] += _LOCKED_EUR_MWH
    return Firm(locked_mw, surplus, shortfall)


def _at_market_prices(curves: Curves, problem: Problem, marginal: MarginalPrices) -> Curves:
    """Takes off the premium, and adds what a trade costs."""
    price_eur_mwh, gate = curves.price_eur_mwh - marginal.rates.exported[:, None], problem.request.gate
    if not gate or gate.kind == "day-ahead":  # a negative price here loses the premium
        with_premium = np.maximum(price_eur_mwh - problem.site.market.premium_eur_mwh, 0.0)
        return Curves(curves.position_mw, np.minimum(price_eur_mwh, with_premium))
    sells = curves.position_mw[:, 1:] > np.nan_to_num(problem.held_mw)[:, None]
    spread_eur_mwh = np.where(sells, 1, -1) * problem.spread_eur_mwh(gate.name)
    return Curves(curves.position_mw, price_eur_mwh - marginal.rates.sun_exported[:, None] + spread_eur_mwh)
