"""The cascaded linear programmes of Núñez-Reyes et al. (2017), section 4.

At each auction one programme plans the sales of that auction and of all that follow it, and only the first are bid.
Each auction has its own price forecast. What was sold before is never bought back, and the plant never buys.

Unlike in the print, discharging drains the battery and costs money (equations 5, 6 and 13). Equation 15 shares out what
is sold, not what is available, so that PV can be curtailed at a negative price. The end-of-day energy is a floor: with
no reason to get rid of energy, the battery never charges and discharges at once. That floor and the earlier sales are
soft, the sales weighing more, so there is always a plan.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from controller.config import Site
from controller.market.calendar import Calendar, Gate
from controller.plant.battery import Battery
from controller.series import Floats
from controller.strategy import Plan
from controller.strategy.papers.auctions import at_auction, delivering, ends_day, energy_before_mwh, holding
from controller.strategy.papers.cvxpy_lp import solve
from controller.strategy.problem import Problem

_TIE_EUR_MWH = 1e-3


@dataclass(frozen=True, eq=False)
class Cascade:
    """One controller's problem. Arrays have a value for each period."""

    battery: Battery
    hours: Floats
    solar_mw: Floats
    limit_mw: Floats
    sold_mw: Floats  # at earlier auctions
    price_eur_mwh: Floats  # a row for each auction from this one on; NaN where it does not trade
    daily_share: float | None  # of the first row, if that is the daily market
    usage_eur_mwh: float
    start_mwh: float
    end_mwh: Floats  # to be kept at each period's end: 0 but for a day's last


@dataclass(frozen=True, eq=False)
class Schedule:
    sales_mw: Floats  # a row for each auction
    battery_mw: Floats


def schedule(cascade: Cascade) -> Schedule:
    """Raises SolverError."""
    battery, hours, trades = cascade.battery, cascade.hours, np.isfinite(cascade.price_eur_mwh)
    eta_in, eta_out = battery.charge_efficiency, battery.discharge_efficiency
    price, usage = np.nan_to_num(cascade.price_eur_mwh), max(cascade.usage_eur_mwh, _TIE_EUR_MWH)
    most_in_mwh = np.clip(cascade.solar_mw, 0, battery.power_mw) * hours
    start_mwh = min(cascade.start_mwh, battery.ceiling_mwh)  # what lies above is left for a later plan
    fine = 2 * (np.abs(price).max() + 2 * usage + 1) / (eta_in * eta_out)  # more than a stored MWh can earn
    shared = np.zeros(len(hours), bool) if cascade.daily_share is None else trades[0] & trades[1:].any(axis=0)
    best = solve(
        _model,
        # At equal prices a later auction is better: it has a better forecast, and nothing is bought back.
        price=price + _TIE_EUR_MWH * np.arange(1, len(price) + 1)[:, None] / len(price),
        trades=trades * cascade.limit_mw * hours,
        room=np.maximum(cascade.limit_mw - cascade.sold_mw, 0) * hours,
        sold=np.minimum(cascade.sold_mw, cascade.limit_mw).clip(0) * hours,
        solar=np.maximum(cascade.solar_mw, 0) * hours,
        shares=[shared, shared * (cascade.daily_share or 0.0)],
        power=[most_in_mwh, battery.power_mw * hours],
        cells=[eta_in, 1 / eta_out],
        costs=[usage * eta_in, usage / eta_out, fine, 2 * fine / eta_in / eta_out],
        start=start_mwh,
        lowest=np.minimum(battery.floor_mwh, start_mwh + eta_in * most_in_mwh.cumsum()),
        highest=battery.ceiling_mwh,
        final=np.minimum(cascade.end_mwh, battery.ceiling_mwh),
    )
    return Schedule(best["sales"] / hours, (best["discharge"] - best["charge"]) / hours)


def _model(**given: Any) -> Any:
    """Equations 6 to 15, in MWh for each period. With no shares they are 16 to 23."""
    sales = cp.Variable(given["price"].shape, "sales", nonneg=True)
    charge, discharge, below_final, undelivered = (
        cp.Variable(sales.shape[1], name, nonneg=True) for name in ("charge", "discharge", "below", "undelivered")
    )
    stored = cp.Variable(sales.shape[1] + 1, "stored")
    total, costs = cp.sum(sales, axis=0), given["costs"]
    income = cp.sum(cp.multiply(given["price"], sales))
    usage = costs[0] * cp.sum(charge) + costs[1] * cp.sum(discharge)
    fines = costs[2] * cp.sum(below_final) + costs[3] * cp.sum(undelivered)
    rules = [
        stored[0] == given["start"],
        stored[1:] == stored[:-1] + given["cells"][0] * charge - given["cells"][1] * discharge,  # 5
        sales <= given["trades"],  # 7 and 8
        total <= given["room"],
        charge <= given["power"][0],  # 9
        discharge <= given["power"][1],  # 10
        stored[1:] >= given["lowest"],  # 11
        stored[1:] <= given["highest"],
        stored[1:] + below_final >= given["final"],
        given["solar"] >= given["sold"] - undelivered + total + charge - discharge,  # 14
        undelivered <= given["sold"],
        cp.multiply(given["shares"][0], sales[0]) == cp.multiply(given["shares"][1], total),  # 15
    ]
    return cp.Problem(cp.Maximize(income - usage - fines), rules)  # 6


class NunezReyes:
    needs_prices = True
    replan_s = None

    def __init__(self, site: Site) -> None:
        settings, battery = site.control.nunez_reyes, site.battery
        self._daily_share = settings.daily_share_pct / 100
        self._usage_eur_mwh = battery.wear_eur_mwh if settings.usage_eur_mwh is None else settings.usage_eur_mwh
        self._end_soc_pct = battery.soc_ref_pct if settings.end_soc_pct is None else settings.end_soc_pct

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return end_s

    def plan(self, problem: Problem) -> Plan:
        gate = problem.request.gate
        if gate is None or not at_auction(problem):
            return holding(problem)
        price_eur_mwh = np.array([_prices_eur_mwh(problem, each) for each in _auctions_from(problem, gate)])
        first = int(np.isfinite(price_eur_mwh).any(axis=0).argmax())
        sold_mw = np.nan_to_num(problem.held_mw[first:])
        cascade = Cascade(
            problem.battery,
            problem.hours[first:],
            problem.pv_mw[first:],
            problem.limit_mw[first:],
            sold_mw,
            price_eur_mwh[:, first:],
            self._daily_share if gate.kind == "day-ahead" else None,
            self._usage_eur_mwh,
            energy_before_mwh(problem, first),
            ends_day(problem)[first:] * problem.battery.capacity_mwh * self._end_soc_pct / 100,
        )
        sales_mw, due_mw = schedule(cascade).sales_mw, problem.due_mw[:first]
        return delivering(
            problem, np.append(due_mw, sold_mw + sales_mw[0]), np.append(due_mw, sold_mw + sales_mw.sum(0))
        )


def _auctions_from(problem: Problem, gate: Gate) -> list[Gate]:
    start_s, end_s = problem.edges_s[[0, -1]].tolist()
    later = problem.calendar.gates(gate.closes_s, end_s)
    return [gate, *(each for each in later if each.kind == "auction" and each.first_s < end_s and each.end_s > start_s)]


def _prices_eur_mwh(problem: Problem, gate: Gate) -> Floats:
    """What a sale at this auction is expected to bring. NaN for the periods that it does not trade."""
    spread_eur_mwh = 0.0 if gate.kind == "day-ahead" else problem.spread_eur_mwh(gate.name)
    starts_s = problem.edges_s[:-1]
    trades = (starts_s >= gate.first_s) & (starts_s < gate.end_s)
    return np.where(trades, problem.prices.at_gate(gate.name) - spread_eur_mwh, np.nan)
