"""Offers, their bids, and the ids by which a market agent knows them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from time import gmtime, strftime
from typing import Literal, NamedTuple

# What came of an attempt to hand offers over. Those that were perhaps sent are pending, as those that were sent are.
Dispatch = Literal["not sent", "perhaps sent", "sent"]


class Bid(NamedTuple):
    """One period's trade at one gate. A positive trade sells."""

    submitted_s: int
    gate: str
    closes_s: int
    period_start_s: int
    position_mw: float  # the total held after this bid
    trade_mw: float
    limit_price_eur_mwh: float
    step: int = 0  # counts the price steps of one period at one gate
    accepted_mw: float | None = None  # None until the market has answered
    price_eur_mwh: float | None = None  # at which it cleared

    @property
    def id(self) -> str:
        """Depends on the gate, the period and the step alone, so a receiver can tell a resend from more volume."""
        first_step = f"{gate_id(self.gate, self.closes_s)}_{_stamp(self.period_start_s)}"
        return f"{first_step}_{self.step}" if self.step else first_step


class Offer(NamedTuple):
    """What the market accepts or refuses as one: a bid for each of its periods, all with the same limit price."""

    bids: tuple[Bid, ...]
    product: str = "energy"
    group: str | None = None  # the market accepts at most one offer of a group


def offers_of(bids: Iterable[Bid], first_s: int, product_s: int) -> list[Offer]:
    """One gate's bids, as an offer for each price step of each stretch that it trades."""
    stretches = defaultdict(list)
    for bid in bids:
        stretches[(bid.period_start_s - first_s) // product_s, bid.step].append(bid)
    return [Offer(tuple(each)) for each in stretches.values()]


def bids_of(offers: Iterable[Offer]) -> list[Bid]:
    return sorted((bid for offer in offers for bid in offer.bids), key=lambda bid: (bid.period_start_s, bid.step))


def gate_id(name: str, closes_s: int) -> str:
    return f"{_stamp(closes_s)}_{name}"


@lru_cache(maxsize=512)
def _stamp(time_s: int) -> str:
    return strftime("%Y%m%dT%H%MZ", gmtime(time_s))
