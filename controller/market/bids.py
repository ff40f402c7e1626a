"""Offers, their bids, and the ids by which a market agent knows them."""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from operator import attrgetter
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
    group: int = 0  # counts a gate's exclusive groups, from 1. A plain bid has none
    block: int = 0  # counts its group's blocks, from 1

    def with_answer(self, accepted_mw: float, price_eur_mwh: float | None) -> "Bid":
        return Bid(*self[:8], accepted_mw, price_eur_mwh, self.group, self.block)  # twice as fast as `_replace`

    @property
    def id(self) -> str:
        """Depends on the gate, the period and the step or block alone, so a receiver can tell a resend from more."""
        whole = self.block_id or gate_id(self.gate, self.closes_s)
        first_step = f"{whole}_{_stamp(self.period_start_s)}"
        return f"{first_step}_{self.step}" if self.step else first_step

    @property
    def group_id(self) -> str:
        return f"{gate_id(self.gate, self.closes_s)}_g{self.group}" if self.group else ""

    @property
    def block_id(self) -> str:
        return f"{self.group_id}_b{self.block}" if self.group else ""


class Offer(NamedTuple):
    """What the market accepts or refuses as one: a bid for each of its periods, all with the same limit price."""

    bids: tuple[Bid, ...]
    product: str = "energy"
    group: str | None = None  # the market accepts at most one offer of a group. A plan counts on the first


def offers_of(bids: Iterable[Bid], first_s: int, product_s: int) -> list[Offer]:
    """One gate's bids, as an offer for each price step of each stretch that it trades, and one for each block."""
    parts = defaultdict(list)
    for bid in bids:
        parts[bid.group, bid.block or (bid.period_start_s - first_s) // product_s, bid.step].append(bid)
    return [Offer(tuple(each), group=each[0].group_id or None) for _, each in sorted(parts.items())]


def bids_of(offers: Iterable[Offer]) -> list[Bid]:
    return in_order(bid for offer in offers for bid in offer.bids)


def in_order(bids: Iterable[Bid]) -> list[Bid]:
    return sorted(bids, key=attrgetter("period_start_s", "block", "step"))


def gate_id(name: str, closes_s: int) -> str:
    return f"{_stamp(closes_s)}_{name}"


@lru_cache(maxsize=512)
def _stamp(time_s: int) -> str:
    return strftime("%Y%m%dT%H%MZ", gmtime(time_s))
