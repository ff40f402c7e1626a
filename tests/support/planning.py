"""Small planning problems whose forecasts are given by hand."""

from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PriceForecast, PvForecast
from controller.knowledge import Archive
from controller.market.calendar import load_calendar
from controller.strategy.planner import Planner
from controller.times import HOUR_S, from_iso
from hil.rigs.cases import make_site
from tests.support.envelopes import request_of

MIDNIGHT_S = from_iso("2026-01-15T23:00:00Z")  # in Madrid
GATE_S = MIDNIGHT_S - 12 * HOUR_S


def by_hour(values, edges_s, otherwise):
    """`values` maps hours after midnight to a value."""
    return np.array([values.get((start_s - MIDNIGHT_S) // HOUR_S, otherwise) for start_s in edges_s[:-1]], float)


class GivenPv:
    def __init__(self, mw, spread=0.0):
        self.mw, self.spread = mw, spread

    def predict(self, knowledge, edges_s):
        mean_mw = by_hour(self.mw, edges_s, 0)
        return PvForecast(edges_s, mean_mw, np.outer(1 + self.spread * (2 * LEVELS - 1), mean_mw))


class GivenPrices:
    def __init__(self, eur_mwh, otherwise=0.0, surplus=-10.0, shortfall=10.0):
        self.eur_mwh, self.otherwise, self.surplus, self.shortfall = eur_mwh, otherwise, surplus, shortfall

    def predict(self, knowledge, edges_s):
        price = by_hour(self.eur_mwh, edges_s, self.otherwise)
        return PriceForecast(price, price, price + self.surplus, price + self.shortfall, np.full(len(price), 0.5))


def plan_at(settings, pv, prices=None, soc_pct=50.0, closes_s=GATE_S, **state):
    """The outlook for a gate, by default the day-ahead one."""
    site = make_site({"market.calendar": "day-ahead", "control.strategy": "cardo-miota"} | settings)
    calendar = load_calendar(site.market.calendar)
    gate, now_s = calendar.gates(closes_s - 1, closes_s)[-1], closes_s - 300
    request = request_of(Archive().as_of(now_s), gate, now_s, soc_pct, **state)
    return Planner(site, calendar, "daqp", pv, prices).plan(request)


def positions(outlook):
    """Those that are not zero, by hours after midnight."""
    return {(bid.period_start_s - MIDNIGHT_S) / HOUR_S: bid.position_mw for bid in outlook.bids if bid.position_mw}


def cleared_mw(bids, price_eur_mwh):
    """What these bids trade in all at one price."""
    accepted = (bid for bid in bids if bid.trade_mw * (price_eur_mwh - bid.limit_price_eur_mwh) >= 0)
    return round(sum(bid.trade_mw for bid in accepted), 6)


def with_defaults(case):
    """The rig's site states free wear and free trades. This leaves both out."""
    data = case.site.model_dump(exclude_unset=True)
    del data["battery"]["wear_eur_mwh"], data["market"]["spread_eur_mwh"]
    return replace(case, site=Site.model_validate(data))
