"""Each gate clears each bid at its own price, and each group by surplus. The plant's bids move no price."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from math import isnan, nan

import numpy as np

from controller.knowledge import auction_kind
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.market.groups import Block, Group, groups_of
from controller.market.settlement import gate_prices
from hil.case import Case

_ROUNDING_EUR_MWH = 1e-6  # a mean of prices is not exact, and a bid at the price is accepted


def clear(case: Case, gate: Gate, bids: Sequence[Bid], refused_groups: Collection[float] = ()) -> list[Bid]:
    """One gate's bids with the market's answer: each is accepted whole or not at all."""
    if not bids:
        return []
    product_s = case.calendar.product_s(gate)
    edges_s = np.arange(gate.first_s, gate.end_s + 1, product_s)
    prices_eur_mwh = gate_prices(case.market, edges_s, gate.name).tolist()
    # A hole in an auction's own prices is an auction that was not held. Any other is only a hole in the data.
    trades_unpriced = auction_kind(gate.name) not in case.market
    answered, refused = [], _malformed_products(case.calendar, gate, bids)
    by_period = {
        start_s: round(price, 6) + 0.0
        for start_s in range(gate.first_s, gate.end_s, case.calendar.period_s)
        if not isnan(price := prices_eur_mwh[(start_s - gate.first_s) // product_s])
    }
    best = (_best_block(case.calendar, gate, group, by_period) for group in groups_of(bids))
    won = {(block[0].group, block[0].block) for block in best if block and block[0].group not in refused_groups}
    for bid in bids:
        price_eur_mwh = by_period.get(bid.period_start_s)
        if bid.group:
            trades = (bid.group, bid.block) in won
        elif (bid.period_start_s - gate.first_s) // product_s in refused:
            trades, price_eur_mwh = False, None
        else:
            trades = trades_unpriced if price_eur_mwh is None else _in_the_money(bid, price_eur_mwh)
        answered.append(bid.with_answer(bid.trade_mw if trades else 0.0, price_eur_mwh))
    return answered


def _best_block(calendar: Calendar, gate: Gate, group: Group, prices_eur_mwh: Mapping[int, float]) -> Block:
    """The one with the most surplus, unless that is negative. With a hole in the prices, the first."""
    blocks = list(group.blocks.values())
    directions = {bid.trade_mw > 0 for block in blocks for bid in block}
    if len(directions) > 1 or len(blocks) > calendar.limits(gate.kind).max_blocks:
        return ()
    surplus = [
        sum(bid.trade_mw * (prices_eur_mwh.get(bid.period_start_s, nan) - bid.limit_price_eur_mwh) for bid in block)
        for block in blocks
    ]
    if isnan(sum(surplus)):
        return blocks[0]
    return blocks[surplus.index(max(surplus))] if max(surplus) >= -_ROUNDING_EUR_MWH else ()


def _malformed_products(calendar: Calendar, gate: Gate, bids: Sequence[Bid]) -> set[int]:
    """Counted from the gate's first: those with a step beyond its limits, or whose periods were not all bid alike."""
    product_s, limits = calendar.product_s(gate), calendar.limits(gate.kind)
    steps = defaultdict[int, list[tuple[float, float]]](list)
    for bid in bids:
        if bid.trade_mw and not bid.group:
            steps[bid.period_start_s].append((bid.trade_mw, bid.limit_price_eur_mwh))
    malformed = set()
    for start_s, curve in steps.items():
        product = (start_s - gate.first_s) // product_s
        first_s = gate.first_s + product * product_s
        ragged = any(steps.get(each_s) != curve for each_s in range(first_s, first_s + product_s, calendar.period_s))
        mispriced = any(abs(limits.limit_price(price, sells=True) - price) > _ROUNDING_EUR_MWH for _, price in curve)
        if ragged or mispriced or len(curve) > (limits.max_steps or len(curve)):
            malformed.add(product)
    return malformed


def _in_the_money(bid: Bid, price_eur_mwh: float) -> bool:
    above_limit_eur_mwh = price_eur_mwh - bid.limit_price_eur_mwh
    return (above_limit_eur_mwh if bid.trade_mw > 0 else -above_limit_eur_mwh) >= -_ROUNDING_EUR_MWH
