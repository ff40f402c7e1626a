"""What each gate traded for one market day, as rows for the status page."""

from collections import defaultdict
from collections.abc import Sequence
from math import isnan
from typing import NamedTuple

from controller.config import Site
from controller.market.bids import Bid
from controller.market.settlement import period_prices
from controller.series import Ints
from controller.status.web.source import Records
from controller.times import HOUR_S


class GateTotals(NamedTuple):
    """The rounds of continuous trading count as one gate."""

    gate: str
    offered_mwh: float  # sales and purchases together
    sold_mwh: float | None  # None: no result has named this gate
    bought_mwh: float | None
    unanswered_mwh: float
    price_eur_mwh: float | None  # the mean over what was accepted or is unanswered


def gate_totals(site: Site, records: Records, edges_s: Ints) -> list[GateTotals]:
    prices, period_s = period_prices(records.market, edges_s, site.market), int(edges_s[1] - edges_s[0])
    by_gate = defaultdict(list)
    for bid in records.bids:
        if edges_s[0] <= bid.period_start_s < edges_s[-1]:
            published_eur_mwh = float(prices.at_gate(bid.gate)[(bid.period_start_s - edges_s[0]) // period_s])
            known = bid.price_eur_mwh is not None or isnan(published_eur_mwh)
            by_gate[bid.gate].append(bid if known else bid._replace(price_eur_mwh=published_eur_mwh))
    return [_totals(gate, bids, period_s / HOUR_S) for gate, bids in by_gate.items()]


def _totals(gate: str, bids: Sequence[Bid], hours: float) -> GateTotals:
    accepted_mw = [bid.accepted_mw for bid in bids if bid.accepted_mw is not None]
    priced_mw = priced_eur_h = 0.0
    for bid in bids:
        if bid.price_eur_mwh is not None:
            volume_mw = abs(bid.trade_mw if bid.accepted_mw is None else bid.accepted_mw)
            priced_mw += volume_mw
            priced_eur_h += volume_mw * bid.price_eur_mwh
    return GateTotals(
        gate,
        offered_mwh=hours * sum(abs(bid.trade_mw) for bid in bids),
        sold_mwh=hours * sum(max(mw, 0.0) for mw in accepted_mw) if accepted_mw else None,
        bought_mwh=hours * sum(max(-mw, 0.0) for mw in accepted_mw) if accepted_mw else None,
        unanswered_mwh=hours * sum(abs(bid.trade_mw) for bid in bids if bid.accepted_mw is None),
        price_eur_mwh=priced_eur_h / priced_mw if priced_mw else None,
    )
