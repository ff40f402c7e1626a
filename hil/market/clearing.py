"""Each gate clears each bid at its own price. The plant's bids move no price."""

from collections import defaultdict
from collections.abc import Sequence
from math import isnan

import numpy as np

from controller.knowledge import auction_kind
from controller.market.bids import Bid
from controller.market.calendar import Calendar, Gate
from controller.market.settlement import gate_prices
from hil.case import Case

_ROUNDING_EUR_MWH = 1e-6  # a mean of prices is not exact, and a bid at the price is accepted


def clear(case: Case, gate: Gate, bids: Sequence[Bid]) -> list[Bid]:
    """One gate's bids with the market's answer: each is accepted whole or not at all."""
    if not bids:
        return []
    product_s = case.calendar.product_s(gate)
    edges_s = np.arange(gate.first_s, gate.end_s + 1, product_s)
    prices_eur_mwh = gate_prices(case.market, edges_s, gate.name).tolist()
    # A hole in an auction's own prices is an auction that was not held. Any other is only a hole in the data.
    trades_unpriced = auction_kind(gate.name) not in case.market
    answered, refused = [], _malformed_products(case.calendar, gate, bids)
    for bid in bids:
        product = (bid.period_start_s - gate.first_s) // product_s
        if product in refused:
            answered.append(bid._replace(accepted_mw=0.0))
        elif isnan(price_eur_mwh := prices_eur_mwh[product]):
            answered.append(bid._replace(accepted_mw=bid.trade_mw if trades_unpriced else 0.0))
        else:
            accepted_mw = bid.trade_mw if _in_the_money(bid, price_eur_mwh) else 0.0
            answered.append(bid._replace(accepted_mw=accepted_mw, price_eur_mwh=round(price_eur_mwh, 6) + 0.0))
    return answered


def _malformed_products(calendar: Calendar, gate: Gate, bids: Sequence[Bid]) -> set[int]:
    """Counted from the gate's first: those with a step beyond its limits, or whose periods were not all bid alike."""
    product_s, limits = calendar.product_s(gate), calendar.limits(gate.kind)
    steps = defaultdict[int, list[tuple[float, float]]](list)
    for bid in bids:
        if bid.trade_mw:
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
