"""Problems of a few hours that are small enough to work by hand."""

from datetime import date

import numpy as np

from controller.forecast import LEVELS, PriceForecast, PvForecast
from controller.knowledge import Archive
from controller.market.calendar import Gate, load_calendar
from controller.methods import STRATEGIES
from controller.strategy.planner import build
from controller.strategy.problem import Problem, Request, slot_edges_s
from controller.times import HOUR_S
from hil.rigs.cases import make_site

NAMES = [name for name in STRATEGIES if name.startswith("carriere-")]
CALENDAR = load_calendar("day-ahead")
MIDNIGHT_S = CALENDAR.day_span_s(date(2026, 5, 12))[0]

# 4 MWh, half full. All of a charge is stored, and a discharge gives 80 % of what it draws.
BATTERY = {"battery.capacity_mwh": 4, "battery.charge_efficiency": 1, "battery.discharge_efficiency": 0.8}
BATTERY |= {"battery.ageing.woehler_curve": [[50, 10_000], [100, 5000]]}  # a MWh wears the same at any depth


def hours_ahead(pv_mw, price, *, error_mw=0.0, surplus=None, shortfall=None, held_mw=None, soc_pct=50, settings=None):
    """The PV is uniform within `error_mw` of `pv_mw`. With `held_mw` the hours are locked, else a gate trades them."""
    site = make_site({"market.calendar": "day-ahead", **BATTERY, **(settings or {})})
    edges_s = MIDNIGHT_S + HOUR_S * np.arange(len(pv_mw) + 1)

    def hourly(values):
        return np.broadcast_to(np.asarray(values, float), len(pv_mw))

    mean_mw, half_width_mw = (hourly(mw).repeat(4) for mw in (pv_mw, error_mw))
    quantiles_mw = mean_mw + np.outer(2 * LEVELS - 1, half_width_mw)
    pv = PvForecast(slot_edges_s(MIDNIGHT_S, int(edges_s[-1])), mean_mw, quantiles_mw)
    price = hourly(price)
    surplus = price - 10 if surplus is None else hourly(surplus)
    shortfall = price + 10 if shortfall is None else hourly(shortfall)
    prices = PriceForecast(price, price, surplus, shortfall, hourly(0.5))

    gate = Gate(MIDNIGHT_S - 12 * HOUR_S, "day-ahead", "day-ahead", MIDNIGHT_S, int(edges_s[-1]))
    committed_mw = {int(s): mw for s, mw in zip(edges_s, held_mw or (), strict=False) if mw is not None}
    request = Request(
        Archive().as_of(MIDNIGHT_S), None if held_mw else gate, MIDNIGHT_S, soc_pct, committed_mw=committed_mw
    )
    return Problem(site, CALENDAR, request, edges_s, pv, lambda: prices)


def plan(name, problem):
    return build(STRATEGIES[name], problem.site).plan(problem)


def command_mw(name, problem):
    """The battery's power in each period, which the plan must pin from both sides."""
    planned = plan(name, problem)
    assert planned.battery_low_mw.tolist() == planned.battery_high_mw.tolist()
    return planned.battery_low_mw
