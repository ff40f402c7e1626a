"""A 10 MW / 20 MWh battery that sells reserves, with generated prices."""

from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from controller.market.reserves.offers import price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.series import Series
from hil.rigs.cases import make_case, make_site

FIRST = date(2026, 5, 12)
SETTINGS = {
    "site.grid_charging": True,
    "battery.capacity_mwh": 20,
    "battery.charge_efficiency": 0.95,
    "battery.discharge_efficiency": 0.95,
    "market.calendar": "day-ahead",
    "control.strategy": "revenue",
    "reserves.products": list(PRODUCTS),
}
ALONE = {"pv.rated_mw": 0}


def reserve_site(settings=None):
    return make_site(SETTINGS | ALONE | (settings or {}))


def reserve_case(settings=None, days=2, prices=(20, 20, 20), noise=0.0, **weather):
    """`prices` are the usual ones of the three products, which have a fortnight of history."""
    case = make_case(SETTINGS | ALONE | (settings or {}), days, history_days=3, first=FIRST, prices=True, **weather)
    rules, random = case.site.reserve_rules, np.random.default_rng(weather.get("seed", 0))
    edges_s = np.unique([rules.edges_s(FIRST + timedelta(count)) for count in range(-14, days + 2)])
    market = {
        price_kind(product): Series(edges_s[:-1], edges_s[1:], price * random.lognormal(0, noise, len(edges_s) - 1))
        for product, price in zip(PRODUCTS, prices, strict=True)
    }
    return replace(case, market={**case.market, **market})
