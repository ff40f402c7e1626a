"""Turns planned positions into bids that the market and the site's limits allow."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, isfinite, isnan
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.config.market import MarketSettings
from controller.market.bids import Bid, in_order
from controller.market.calendar import BidLimits, Calendar, Gate
from controller.market.orders import Orders
from controller.plant.envelope import Conditions, envelope_ahead
from controller.series import Floats, Ints, or_zero
from controller.strategy import Curves, Timings
from controller.strategy.problem import Request
from controller.times import HOUR_S

_ROUNDING = 1e-9
_CENT = 0.01  # the price tick where the calendar names none


class _Step(NamedTuple):
    total_mw: float  # traded if this step and the earlier ones of its direction are accepted. A sale is positive
    limit_eur_mwh: float


def make_bids(
    site: Site,
    calendar: Calendar,
    request: Request,
    gate: Gate,
    starts_s: Ints,
    wanted_mw: Floats,
    curves: Curves | None = None,
) -> list[Bid]:
    """Bids for each period whose position is new or changes. A NaN places none. Curves need more than one step."""
    market, limits, tick_mw = site.market, calendar.limits(gate.kind), calendar.tick_mw
    most_steps = min(market.bid_steps, limits.max_steps or market.bid_steps)
    if curves is None or most_steps == 1:
        curves = Curves(wanted_mw[:, None], np.empty((len(wanted_mw), 0)))
    held_mw = np.array([request.committed_mw.get(start_s, np.nan) for start_s in starts_s.tolist()])
    before_mw = or_zero(held_mw)

    # The first column is the planned trade, and the others are the curve's.
    positions_mw, prices_eur_mwh = np.concatenate([wanted_mw[:, None], curves.position_mw], 1), curves.price_eur_mwh
    positions_mw[np.isnan(wanted_mw)] = np.nan
    most_sold_mw, most_bought_mw = _room_mw(site, request, starts_s, before_mw, tick_mw)
    if (product_s := calendar.product_s(gate)) == calendar.period_s:
        trades_mw = _in_ticks(positions_mw, tick_mw) - before_mw[:, None]
    else:
        product = (starts_s - gate.first_s) // product_s
        trades_mw = _in_ticks(_shared(positions_mw - before_mw[:, None], product), tick_mw)
        prices_eur_mwh = _shared(prices_eur_mwh, product)
        most_sold_mw, most_bought_mw = _least(most_sold_mw, product), _least(most_bought_mw, product)
    trades_mw = np.minimum(np.maximum(trades_mw, -most_bought_mw[:, None]), most_sold_mw[:, None])
    trades_mw = _within_volume(trades_mw, market.max_gate_volume_mwh, calendar)

    bids, now_s = [], int(request.knowledge.now_s)
    for row, (planned_mw, *levels_mw) in enumerate((trades_mw.round(6) + 0.0).tolist()):
        is_new = isnan(held_mw[row])
        if not isfinite(planned_mw) or not (is_new or any(levels_mw)):
            continue
        steps = _fewest_steps(levels_mw, prices_eur_mwh[row].tolist(), planned_mw, most_steps, market, limits)
        if not steps and is_new:  # a position of 0 is a position too
            steps = [_Step(0.0, _limit_price(-inf, True, market, limits))]
        last_mw = 0.0
        for number, (total_mw, limit_eur_mwh) in enumerate(steps):
            trade_mw = round(total_mw - (last_mw if last_mw * total_mw > 0 else 0.0), 6)
            position_mw, last_mw = round(float(before_mw[row]) + total_mw, 6) + 0.0, total_mw
            start_s = int(starts_s[row])
            bids.append(Bid(now_s, gate.name, gate.closes_s, start_s, position_mw, trade_mw, limit_eur_mwh, number))
    return bids


def make_grouped_bids(
    site: Site,
    calendar: Calendar,
    request: Request,
    gate: Gate,
    starts_s: Ints,
    wanted_mw: Floats,
    curves: Curves | None,
    groups: Sequence[Timings],
) -> list[Bid]:
    """What a group's timings share is a plain bid, and the rest of each is a block. Too much volume means no groups."""
    plain_mw, blocks, hours = wanted_mw.copy(), list[Bid](), calendar.period_s / HOUR_S
    plain_curves = curves and Curves(curves.position_mw.copy(), curves.price_eur_mwh)
    now_s, limits, volume_mwh = int(request.knowledge.now_s), calendar.limits(gate.kind), 0.0
    for group, timings in enumerate(groups, 1):
        first = int(starts_s.searchsorted(timings.start_s))
        rows = slice(first, first + timings.shift_mw.shape[1])
        shared_mw = timings.shift_mw.min(axis=0) if timings.sells else timings.shift_mw.max(axis=0)
        plain_mw[rows] += shared_mw
        if plain_curves:  # they keep their prices, and lose the spare steps, whose energy a timing may need
            ends_mw = np.sort([np.zeros_like(shared_mw), plain_mw[rows]], axis=0)[:, :, None]
            plain_curves.position_mw[rows] = (plain_curves.position_mw[rows] + shared_mw[:, None]).clip(*ends_mw)
        trades_mw = timings.shift_mw - shared_mw
        block_mwh = hours * np.abs(trades_mw).sum(axis=1)
        volume_mwh += block_mwh.max()
        # The auction takes the block with the most surplus, so a timing's own costs go into its limit.
        limits_eur_mwh = [
            _limit_price(site.market.min_sell_price_eur_mwh + cost, True, site.market, limits)
            if timings.sells
            else _limit_price(site.market.max_buy_price_eur_mwh - cost, False, site.market, limits)
            for cost in ((timings.cost_eur - timings.cost_eur.min()) / block_mwh).tolist()
        ]
        row, column = cells = trades_mw.round(6).nonzero()
        powers_mw = np.array([_in_ticks(plain_mw[rows], calendar.tick_mw) + trades_mw, trades_mw])[:, *cells]
        lines = zip(row.tolist(), starts_s[rows][column].tolist(), *(powers_mw.round(6) + 0.0).tolist(), strict=True)
        blocks += [
            Bid(now_s, gate.name, gate.closes_s, start_s, total_mw, mw, limits_eur_mwh[n], 0, None, None, group, n + 1)
            for n, start_s, total_mw, mw in lines
        ]
    plain = make_bids(site, calendar, request, gate, starts_s, plain_mw, plain_curves)
    volume_mwh += hours * sum(abs(bid.trade_mw) for bid in plain)
    if blocks and volume_mwh >= (site.market.max_gate_volume_mwh or inf):
        return make_bids(site, calendar, request, gate, starts_s, wanted_mw, curves)
    return in_order(plain + blocks)


def position_ranges_mw(site: Site, request: Request, starts_s: Ints) -> Floats:
    """A row for each period, with the least and the most. A limit that may lift again is no reason to trade back."""
    given = request.conditions
    orders = Orders(limits=given.orders.limits, outages=given.orders.outages)
    conditions = Conditions(orders, held_back_mw=given.held_back_mw, parts=given.parts)
    return envelope_ahead(site, conditions, starts_s).table(lambda each: each.position_range_mw)


def _room_mw(site: Site, request: Request, starts_s: Ints, held_mw: Floats, tick_mw: float) -> tuple[Floats, Floats]:
    """The most that may be sold and bought within the connection, whatever the awaited results turn out to be."""

    def whole_mw(power_mw: Floats | float) -> Floats:
        return np.asarray(np.floor(power_mw / tick_mw + _ROUNDING) * tick_mw)

    ranges_mw = position_ranges_mw(site, request, starts_s)
    import_mw, export_mw = whole_mw(-ranges_mw[:, 0]), whole_mw(ranges_mw[:, 1])
    sold_mw, bought_mw = export_mw - held_mw, import_mw + held_mw
    for row, start_s in enumerate(starts_s.tolist()):
        if awaited := request.held_range_mw.get(start_s):
            least_mw, most_mw = awaited
            sold_mw[row] = whole_mw(np.maximum(export_mw[row] - most_mw, 0.0))
            bought_mw[row] = whole_mw(np.maximum(import_mw[row] + least_mw, 0.0))
    return sold_mw, bought_mw


def _in_ticks(power_mw: Floats, tick_mw: float) -> Floats:
    return np.rint(power_mw / tick_mw) * tick_mw


def _shared(table: Floats, product: Ints) -> Floats:
    """Each row becomes the mean of its product's rows. A NaN counts as 0, unless all are."""
    same = np.equal.outer(product, product)
    mean = same @ np.nan_to_num(table) / same.sum(axis=1, keepdims=True)
    return np.where(same @ np.isfinite(table), mean, np.nan)


def _least(values: Floats, product: Ints) -> Floats:
    return np.asarray(np.where(np.equal.outer(product, product), values, inf).min(axis=1, initial=inf))


def _within_volume(trades_mw: Floats, most_mwh: float | None, calendar: Calendar) -> Floats:
    """Scaled down so that the limit holds at any prices. What is less than half a tick is no trade."""
    tick_mw = calendar.tick_mw
    if most_mwh is not None:
        volume_mwh = np.nansum(np.abs(trades_mw).max(axis=1)) * calendar.period_s / HOUR_S
        if volume_mwh > most_mwh:
            trades_mw = np.trunc(trades_mw * most_mwh / volume_mwh / tick_mw) * tick_mw
    return np.where(np.abs(trades_mw) <= tick_mw / 2, 0.0, trades_mw)


def _fewest_steps(
    levels_mw: list[float],
    prices_eur_mwh: list[float],
    planned_mw: float,
    most_steps: int,
    market: MarketSettings,
    limits: BidLimits,
) -> list[_Step]:
    """While a curve needs too many steps, its smallest rise goes: the plan then holds over a wider range of prices."""
    while len(steps := _steps(levels_mw, prices_eur_mwh, market, limits)) > most_steps:
        rises_mw = [higher - lower for lower, higher in pairwise(levels_mw)]
        smallest = rises_mw.index(min(rises_mw))
        del prices_eur_mwh[smallest]
        del levels_mw[max(smallest, smallest + 1, key=lambda level: abs(levels_mw[level] - planned_mw))]
    return steps


def _steps(
    levels_mw: list[float], prices_eur_mwh: list[float], market: MarketSettings, limits: BidLimits
) -> list[_Step]:
    """The sales from the cheapest up, then the purchases from the dearest down. No price accepts both."""
    sales: dict[float, float] = {}  # by limit price, so that steps at one price become one
    for level_mw, from_eur_mwh in zip(levels_mw, [-inf, *prices_eur_mwh], strict=True):
        if level_mw > max(sales.values(), default=0.0):
            sales[_limit_price(from_eur_mwh, True, market, limits)] = level_mw
    purchases: dict[float, float] = {}
    for level_mw, below_eur_mwh in zip(levels_mw[::-1], [inf, *prices_eur_mwh[::-1]], strict=True):
        if level_mw < min(purchases.values(), default=0.0):
            limit_eur_mwh = _limit_price(below_eur_mwh - _CENT, False, market, limits)
            if limit_eur_mwh < min(sales, default=inf):
                purchases[limit_eur_mwh] = level_mw
    return [_Step(total_mw, limit_eur_mwh) for limit_eur_mwh, total_mw in (*sales.items(), *purchases.items())]


def _limit_price(price_eur_mwh: float, sells: bool, market: MarketSettings, limits: BidLimits) -> float:
    price_eur_mwh = round(price_eur_mwh, 2) + 0.0
    if sells:
        return limits.limit_price(max(price_eur_mwh, market.min_sell_price_eur_mwh), sells)
    return limits.limit_price(min(price_eur_mwh, market.max_buy_price_eur_mwh), sells)
