"""The MPCs of Carriere et al. (2019), for least imbalance (section 3.2) and for most revenue (section 3.3).

The deterministic forms take the expected PV as their one scenario. The calendar decides whether they trade intraday.
The first constraint of section 3.2.3 lacks a minus. As printed, an intraday offer would buy back the battery's bid:
here it corrects the PV's part as printed, and the battery's part is planned afresh.
"""

import numpy as np

from controller.config import Site
from controller.series import Floats
from controller.strategy.papers.carriere import (
    WINDOW_S,
    Carriere,
    expected_sun,
    mpc_mw,
    period_s,
    quantile_mw,
    revenue_terms,
    uncertain_sun,
    with_battery_mw,
)
from controller.strategy.papers.carriere_2018 import da1, rt2
from controller.strategy.papers.carriere_models import Terms
from controller.strategy.problem import Problem

_DISCOUNT_PER_HOUR = 0.998  # a battery that cannot cover every error covers the nearest, which are the surest


def least_imbalance(site: Site) -> Carriere:
    def control(problem: Problem, position_mw: Floats) -> Floats:
        return mpc_mw(problem, position_mw, expected_sun(problem), _absolute_imbalance(problem))

    return Carriere(lambda problem: problem.pv_mw, control, period_s(site), WINDOW_S, needs_prices=False)


def least_imbalance_stochastic(site: Site) -> Carriere:
    def control(problem: Problem, position_mw: Floats) -> Floats:
        return mpc_mw(problem, position_mw, uncertain_sun(problem), _absolute_imbalance(problem))

    return Carriere(lambda problem: quantile_mw(problem, 0.5), control, period_s(site), WINDOW_S, needs_prices=False)


def most_revenue(site: Site) -> Carriere:
    def bidding(problem: Problem) -> Floats:
        return with_battery_mw(problem, problem.pv_mw, problem.pv_mw)

    def control(problem: Problem, position_mw: Floats) -> Floats:
        return mpc_mw(problem, position_mw, expected_sun(problem), revenue_terms(problem))

    return Carriere(bidding, control, period_s(site), WINDOW_S)


def most_revenue_stochastic(site: Site) -> Carriere:
    """The 2018 paper's S4 without its equation 20."""
    return Carriere(da1, rt2, period_s(site), WINDOW_S)


def _absolute_imbalance(problem: Problem) -> Terms:
    """As prices: each MWh costs 1 in either direction, and wear is free."""
    weight = _DISCOUNT_PER_HOUR ** np.cumsum(problem.hours)
    return Terms(-weight, weight, np.zeros(1))
