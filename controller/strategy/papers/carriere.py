"""What the strategies of Carriere et al. (2018 and 2019) share: a rule that bids, and a rule that runs the battery.

As in the papers, the battery's power is chosen when a period begins and is held to its end, whatever the sun does. The
plant does not curtail for a price, and energy that is left at the end of a window has no value.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS
from controller.forecast.scenarios import draw
from controller.market.calendar import Calendar, load_calendar
from controller.plant.ageing import wear_by_depth_eur_mwh
from controller.plant.battery import Battery, clip
from controller.series import Floats, Ints
from controller.strategy import Plan
from controller.strategy.papers.auctions import trade_price_eur_mwh
from controller.strategy.papers.carriere_models import Gaps, Room, Terms, best_control_mwh, best_schedule_mwh
from controller.strategy.problem import Problem
from controller.times import HOUR_S, ceil_to

WINDOW_S = 12 * HOUR_S  # the MPC's, from section 3.1 of the 2019 paper
_SINGLE_PERIODS = 2  # after these, the MPC's steps are clock hours
_DECILES = slice(1, None, 2)  # of `LEVELS`
_COURSES, _DEPTH_LAYERS = 5, 10  # the MPC grows with their product

Bidding = Callable[[Problem], Floats]  # a position for each period; those of locked periods are ignored
Control = Callable[[Problem, Floats], Floats]  # from the positions, the battery's power in each period


class Sun(NamedTuple):
    """The PV that an MPC plans on: equally likely rows, with a column for each period."""

    deciles_mw: Floats  # for the running period, whose errors count whatever follows them
    courses_mw: Floats  # for the later ones, where an error that lasts empties or fills the battery


@dataclass(frozen=True)
class Carriere:
    bidding: Bidding
    control: Control
    replan_s: int | None
    window_s: int = 0
    needs_prices: bool = True

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return max(end_s, ceil_to(now_s + self.window_s, calendar.period_s))

    def plan(self, problem: Problem) -> Plan:
        position_mw, traded = problem.held_mw.copy(), problem.traded
        if problem.request.gate:
            allowed_mw = np.clip(self.bidding(problem), -problem.bounds.import_mw, problem.limit_mw)
            position_mw[traded] = allowed_mw[traded]
        wanted_mw = np.where(np.isnan(position_mw), 0.0, self.control(problem, position_mw))
        wanted_mw = np.maximum(wanted_mw, -problem.pv_mw - problem.bounds.import_mw)
        battery_mw, energy_mwh = feasible(problem.battery, problem.energy_mwh, wanted_mw, problem.hours)
        return Plan(position_mw, energy_mwh, battery_low_mw=battery_mw, battery_high_mw=battery_mw)


def period_s(site: Site) -> int:
    return load_calendar(site.market.calendar).period_s


def critical_level(price_eur_mwh: Floats, surplus_eur_mwh: Floats, shortfall_eur_mwh: Floats) -> Floats:
    """Equation 3's share. Unless shortfall costs more than surplus pays there is no inner optimum: take the median."""
    spread_eur_mwh = shortfall_eur_mwh - surplus_eur_mwh
    level = np.full(len(price_eur_mwh), 0.5)
    np.divide(price_eur_mwh - surplus_eur_mwh, spread_eur_mwh, out=level, where=spread_eur_mwh > 1e-9)
    return level


def quantile_mw(problem: Problem, level: Floats | float) -> Floats:
    """F⁻¹ for each period, as far out as the forecast's quantiles go."""
    table_mw, periods = problem.per_period(problem.pv.quantiles_mw), np.arange(len(problem))
    row = np.interp(level, LEVELS, np.arange(len(LEVELS)))
    below = np.minimum(row, len(LEVELS) - 2).astype(np.int64)
    below_mw, above_mw = table_mw[below, periods], table_mw[below + 1, periods]
    return np.asarray(below_mw + (row - below) * (above_mw - below_mw))


def expected_sun(problem: Problem) -> Sun:
    return Sun(problem.pv_mw[None], problem.pv_mw[None])


def uncertain_sun(problem: Problem) -> Sun:
    deciles_mw, courses_mw = problem.pv.quantiles_mw[_DECILES], draw(problem.pv, _COURSES).power_mw
    return Sun(problem.per_period(deciles_mw), problem.per_period(courses_mw))


def with_battery_mw(problem: Problem, pv_bid_mw: Floats, sure_pv_mw: Floats) -> Floats:
    """The PV's bid plus the battery's, which counts on charging from `sure_pv_mw` at most."""
    first, battery, start_mwh = problem.locked, problem.battery, problem.unlocked_energy_mwh
    hours, price_eur_mwh = problem.hours[first:], trade_price_eur_mwh(problem)[first:]
    charge_mw, discharge_mw = _range_mw(problem, np.minimum(sure_pv_mw, pv_bid_mw), pv_bid_mw)
    room = Room(battery, start_mwh, charge_mw[None, first:] * hours, discharge_mw[None, first:] * hours)
    output_mwh = best_schedule_mwh(room, price_eur_mwh, _wear_eur_mwh(problem), problem.traded.stop - first)
    battery_mw, _ = feasible(battery, start_mwh, output_mwh / hours, hours)
    return np.concatenate([pv_bid_mw[:first], pv_bid_mw[first:] + battery_mw])


def revenue_terms(problem: Problem) -> Terms:
    """Where surplus is forecast above shortfall, revenue is not concave. Both then take their mean."""
    surplus, shortfall = problem.prices.surplus_eur_mwh, problem.prices.shortfall_eur_mwh
    middle = (surplus + shortfall) / 2
    return Terms(np.minimum(surplus, middle), np.maximum(shortfall, middle), _wear_eur_mwh(problem))


def _wear_eur_mwh(problem: Problem) -> Floats:
    return wear_by_depth_eur_mwh(problem.site.battery, _DEPTH_LAYERS)


def mpc_mw(problem: Problem, position_mw: Floats, sun: Sun, terms: Terms, reserve_mwh: Floats | None = None) -> Floats:
    """The battery's best power over the window, and none after it."""
    firsts, end = _steps(problem)
    hours = np.add.reduceat(problem.hours[:end], firsts)

    def total(values: Floats) -> Floats:
        return np.add.reduceat((values * problem.hours)[..., :end], firsts, axis=-1)

    sold = ~np.isnan(position_mw)
    feeding_mw = sun.courses_mw.copy()
    feeding_mw[:, 0] = sun.deciles_mw[:, 0].min()  # the running period's one power must be possible in any sun
    charge_mw, discharge_mw = _range_mw(problem, feeding_mw, problem.pv_mw[None])
    room = Room(problem.battery, problem.energy_mwh, total(sold * charge_mw), total(sold * discharge_mw))
    now_mwh, later_mwh = (total(np.where(sold, position_mw - pv_mw, 0.0)) for pv_mw in sun)
    terms = Terms(total(terms.surplus_eur_mwh) / hours, total(terms.shortfall_eur_mwh) / hours, terms.wear_eur_mwh)
    if reserve_mwh is not None:
        reserve_mwh = np.add.reduceat(reserve_mwh[:end], firsts)
    power_mw = best_control_mwh(room, Gaps(now_mwh[:, 0], later_mwh[:, 1:]), terms, reserve_mwh) / hours
    return np.concatenate([np.repeat(power_mw, np.diff(firsts, append=end)), np.zeros(len(problem) - end)])


def _steps(problem: Problem) -> tuple[Ints, int]:
    """The first period of each of the MPC's steps, and the number of periods in its window."""
    starts_s = problem.edges_s[:-1][problem.edges_s[:-1] < problem.edges_s[0] + WINDOW_S]
    return np.flatnonzero((np.arange(len(starts_s)) <= _SINGLE_PERIODS) | (starts_s % HOUR_S == 0)), len(starts_s)


def _range_mw(problem: Problem, feeding_mw: Floats, exported_mw: Floats) -> tuple[Floats, Floats]:
    """The most that the battery can take from this PV and the grid, and the most that it can add to this export."""
    power_mw = problem.battery.power_mw
    charge_mw = np.clip(feeding_mw + problem.bounds.import_mw, 0.0, power_mw)
    return charge_mw, np.clip(problem.limit_mw - exported_mw, 0.0, power_mw)


def feasible(battery: Battery, energy_mwh: float, wanted_mw: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The powers that the battery can really hold, and the energy in it at each period's end."""
    powers_mw, path_mwh = [], []
    for power_mw, period_hours in zip(wanted_mw.round(6).tolist(), hours.tolist(), strict=True):
        if power_mw:
            power_mw = clip(power_mw, *battery.range_mw(energy_mwh, period_hours))
            energy_mwh -= battery.drawn_mwh(power_mw, period_hours)
        powers_mw.append(power_mw)
        path_mwh.append(energy_mwh)
    return np.array(powers_mw), np.array(path_mwh)
