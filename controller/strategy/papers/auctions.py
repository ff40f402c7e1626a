"""What the papers' strategies share: the gate that asks for bids, its prices, and whole market days."""

import numpy as np

from controller.series import Bools, Floats
from controller.strategy import Plan
from controller.strategy.problem import Problem


def at_auction(problem: Problem) -> bool:
    """Whether a day-ahead or intraday auction is asking for bids."""
    gate = problem.request.gate
    return gate is not None and gate.kind != "continuous" and problem.traded.start < problem.traded.stop


def trade_price_eur_mwh(problem: Problem) -> Floats:
    """The forecast price of each period, at the gate that is asking for bids."""
    gate, prices = problem.request.gate, problem.prices
    return prices.at_gate(gate.name) if gate else prices.intraday_eur_mwh


def ends_day(problem: Problem) -> Bools:
    """Which periods are the last of their market day."""
    calendar, ends = problem.calendar, np.zeros(len(problem), bool)
    end_s = int(problem.edges_s[0])
    while (end_s := calendar.day_span_s(calendar.day_of(end_s))[1]) <= problem.edges_s[-1]:
        ends[problem.index(end_s) - 1] = True
    return ends


def energy_before_mwh(problem: Problem, period: int) -> float:
    """Expected in the battery when this period begins, if the positions before it stay as they are."""
    return float(problem.follow(problem.due_mw[:period])[-1]) if period else problem.energy_mwh


def delivering(problem: Problem, position_mw: Floats, grid_mw: Floats) -> Plan:
    """Bids these positions and expects this delivery. A surplus is curtailed where exporting it would cost money."""
    return Plan(position_mw, problem.follow(grid_mw), curtail=problem.prices.surplus_eur_mwh < 0)


def holding(problem: Problem) -> Plan:
    """No bid: the plant delivers what it has sold."""
    return delivering(problem, np.full(len(problem), np.nan), problem.due_mw)
