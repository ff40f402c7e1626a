"""A strategy's problem with forecasts that a test dictates."""

from datetime import date

import numpy as np

from controller.forecast import LEVELS, PriceForecast, PvForecast
from controller.knowledge import Archive
from controller.market.calendar import load_calendar
from controller.strategy.problem import Problem, slot_edges_s
from controller.times import DAY_S, HOUR_S
from hil.rigs.cases import make_site
from tests.support.envelopes import request_of

DAY = date(2018, 1, 1)


def by_hour(values, rest=0.0):
    return np.array([values.get(hour, rest) for hour in range(24)], float)


def problem_at(gate_name, settings, pv_mw, price, intraday=None, held_mw=None, soc_pct=50.0, **market):
    """The gate that trades DAY, with the plant's state given for the first period that it trades. Arrays are hourly."""
    site = make_site(settings)
    calendar = load_calendar(site.market.calendar)
    start_s, end_s = calendar.day_span_s(DAY)
    gates = calendar.gates(start_s - DAY_S, end_s)
    gate = next(each for each in gates if each.name == gate_name and start_s <= each.first_s < end_s)
    edges_s, slots_s = np.arange(gate.first_s, end_s + 1, calendar.period_s), slot_edges_s(gate.first_s, end_s)

    def at(values, edges_s=edges_s):
        return np.asarray(values, float)[(edges_s[:-1] - start_s) // HOUR_S]

    committed_mw = {} if held_mw is None else dict(zip(edges_s.tolist(), at(held_mw).tolist(), strict=False))
    request = request_of(Archive().as_of(gate.closes_s - 300), gate, gate.first_s, soc_pct, committed_mw=committed_mw)
    pv = PvForecast(slots_s, at(pv_mw, slots_s), np.tile(at(pv_mw, slots_s), (len(LEVELS), 1)))
    columns = (
        price,
        price if intraday is None else intraday,
        market.get("surplus", price),
        market.get("shortfall", price),
    )
    auctions = {name: at(values) for name, values in market.get("auctions", {}).items()}
    prices = PriceForecast(*map(at, columns), at(np.full(24, 0.5)), auction_eur_mwh=auctions)
    return Problem(site, calendar, request, edges_s, pv, lambda: prices)
