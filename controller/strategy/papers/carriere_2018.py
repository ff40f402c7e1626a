"""Strategies S0 to S4 of Carriere et al. (2018): two ways to bid, and three to run the battery (its table I).

Equations 2 and 4 print a plus where equation 1 gives a minus, and equation 6 is read as limiting the charge to the PV.
The paper has only a day-ahead market. Where the calendar has later gates, the same rule bids again at each.
"""

import numpy as np

from controller.config import Site
from controller.forecast.scenarios import Scenarios, draw, reduce
from controller.series import Floats
from controller.strategy.papers.auctions import trade_price_eur_mwh
from controller.strategy.papers.carriere import (
    WINDOW_S,
    Carriere,
    critical_level,
    mpc_mw,
    period_s,
    quantile_mw,
    revenue_terms,
    uncertain_sun,
    with_battery_mw,
)
from controller.strategy.problem import Problem

_DRAWN, _KEPT = 100, 10  # scenarios


def da0(problem: Problem) -> Floats:
    """Equation 3: the quantile of the PV at which one more MWh sold is expected to gain nothing."""
    prices = problem.prices
    level = critical_level(trade_price_eur_mwh(problem), prices.surplus_eur_mwh, prices.shortfall_eur_mwh)
    return quantile_mw(problem, level)


def da1(problem: Problem) -> Floats:
    """Equations 4 to 7: DA0 for the PV, plus the best schedule that the battery can keep at the chosen risk."""
    scenarios = reduce(draw(problem.pv, _DRAWN), _KEPT)
    by_period = Scenarios(problem.per_period(scenarios.power_mw), scenarios.weights)
    sure_mw = sure_pv_mw(by_period, problem.traded, problem.site.control.carriere.risk_pct / 100)
    return with_battery_mw(problem, da0(problem), sure_mw)


def sure_pv_mw(scenarios: Scenarios, traded: slice, risk: float) -> Floats:
    """The PV that all scenarios have, once the dullest are given up, to a weight of at most `risk`.

    A schedule earns the same in every scenario whose sun can charge it. So the best one on this PV secures the
    revenue's quantile at `risk`, which in the paper is the median. Giving up other scenarios might secure more.
    """
    dullest_first = scenarios.power_mw[:, traded].sum(axis=1).argsort()
    given_up = scenarios.weights[dullest_first[:-1]].cumsum().searchsorted(risk + 1e-9)
    return np.asarray(scenarios.power_mw[dullest_first[given_up:]].min(axis=0))


def rt0(problem: Problem, position_mw: Floats) -> Floats:
    return np.zeros(len(problem))


def rt1(problem: Problem, position_mw: Floats) -> Floats:
    """Equation 19: the power that leaves the least expected penalty.

    It weighs each penalty by the probability that the system is short or long. Our imbalance prices are forecast as
    expectations, which hold those weights already, and in their terms its share is that of equation 3.
    """
    prices = problem.prices
    level = critical_level(prices.day_ahead_eur_mwh, prices.surplus_eur_mwh, prices.shortfall_eur_mwh)
    return np.minimum(position_mw, problem.limit_mw) - quantile_mw(problem, level)


def rt2(problem: Problem, position_mw: Floats) -> Floats:
    """The MPC on equation 8."""
    return mpc_mw(problem, position_mw, uncertain_sun(problem), revenue_terms(problem))


def rt2_keeping_the_bid(problem: Problem, position_mw: Floats) -> Floats:
    """With equation 20. The battery's bid is taken to be the part of a position that even bright sun leaves."""
    sun = uncertain_sun(problem)
    owed_mw = np.clip(np.nan_to_num(position_mw) - sun.deciles_mw[-1], 0.0, problem.battery.power_mw)
    reserve_mwh = owed_mw * problem.hours / problem.battery.discharge_efficiency
    return mpc_mw(problem, position_mw, sun, revenue_terms(problem), reserve_mwh)


def s0(site: Site) -> Carriere:
    return Carriere(da0, rt0, replan_s=None)


def s1(site: Site) -> Carriere:
    return Carriere(da0, rt1, period_s(site), window_s=period_s(site) * 2)


def s2(site: Site) -> Carriere:
    return Carriere(da0, rt2, period_s(site), WINDOW_S)


def s3(site: Site) -> Carriere:
    return Carriere(da1, rt1, period_s(site), WINDOW_S)


def s4(site: Site) -> Carriere:
    return Carriere(da1, rt2_keeping_the_bid, period_s(site), WINDOW_S)
