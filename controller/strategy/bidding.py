"""Turns planned positions into bids that the market and the site's limits allow."""

import numpy as np

from controller.config import Site
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.series import Floats, Ints
from controller.strategy.problem import Request, limits_mw
from controller.times import HOUR_S

_ROUNDING = 1e-9


def make_bids(
    site: Site, calendar: Calendar, request: Request, gate: Gate, starts_s: Ints, wanted_mw: Floats
) -> list[Bid]:
    """A bid for each period whose position is new or changes. A NaN places none."""
    tick_mw, market = calendar.tick_mw, site.market
    held_mw = np.array([request.committed_mw.get(start_s, np.nan) for start_s in starts_s.tolist()])
    before_mw = np.nan_to_num(held_mw)
    most_ticks = np.floor(limits_mw(site, request.orders, starts_s) / tick_mw + _ROUNDING)
    least_ticks = np.ceil(-site.import_limit_mw / tick_mw - _ROUNDING)
    trade_mw = np.clip(np.round(wanted_mw / tick_mw), least_ticks, most_ticks) * tick_mw - before_mw

    volume_mwh = np.nansum(np.abs(trade_mw)) * calendar.period_s / HOUR_S
    if market.max_gate_volume_mwh is not None and volume_mwh > market.max_gate_volume_mwh:
        trade_mw = np.trunc(trade_mw * market.max_gate_volume_mwh / volume_mwh / tick_mw) * tick_mw

    placed = np.isfinite(trade_mw) & (np.isnan(held_mw) | (np.abs(trade_mw) > tick_mw / 2))
    positions_mw, trades_mw = (np.round(mw[placed], 6) + 0.0 for mw in (before_mw + trade_mw, trade_mw))
    now_s, sell, buy = int(request.knowledge.now_s), market.min_sell_price_eur_mwh, market.max_buy_price_eur_mwh
    return [
        Bid(now_s, gate.name, gate.closes_s, start_s, position, trade, buy if trade < 0 else sell)
        for start_s, position, trade in zip(
            starts_s[placed].tolist(), positions_mw.tolist(), trades_mw.tolist(), strict=True
        )
    ]
