"""Exclusive groups: each block is one timing of the same trade, and the auction accepts at most one of them, whole."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from math import isnan, nan
from typing import NamedTuple

from controller.errors import InputError
from controller.market.bids import Bid
from controller.times import HOUR_S

PLANNED = 1  # the block with the plan's own timing, which stands until a result says otherwise
Block = Sequence[Bid]


class Group(NamedTuple):
    blocks: Mapping[int, Block]  # by number

    @property
    def starts_s(self) -> set[int]:
        return {bid.period_start_s for block in self.blocks.values() for bid in block}


class Outcome(NamedTuple):
    """One group, as the page and the report show it."""

    group: str
    start_s: int
    end_s: int
    offered_mwh: float  # by each block. Positive sells
    blocks: int
    result: str
    won_start_s: int | None
    won_end_s: int | None
    gain_eur: float | None  # of the block that won, over the planned one


def groups_of(bids: Iterable[Bid]) -> list[Group]:
    groups = defaultdict[tuple[int, str, int], dict[int, list[Bid]]](lambda: defaultdict(list))
    for bid in bids:
        if bid.group:
            groups[bid.closes_s, bid.gate, bid.group][bid.block].append(bid)
    return [Group(dict(sorted(blocks.items()))) for _, blocks in sorted(groups.items())]


def standing(bids: Sequence[Bid]) -> list[Bid]:
    """Without the alternatives, so that volumes add up. A group keeps the block that won, or else the planned one."""
    won = {(bid.closes_s, bid.group): bid.block for bid in bids if bid.group and _has_traded(bid)}
    return [bid for bid in bids if not bid.group or bid.block == won.get((bid.closes_s, bid.group), PLANNED)]


def named_trades_mw(bids: Sequence[Bid], block_ids: Collection[str]) -> dict[int, float]:
    """For each period of the groups, what the blocks with these ids trade. Raises InputError."""
    trades_mw, unknown = defaultdict[int, float](float), set(block_ids)
    for group in groups_of(bids):
        named = {block[0].block_id: block for block in group.blocks.values() if block[0].block_id in block_ids}
        if len(named) > 1:
            raise InputError(f"blocks: {' and '.join(named)} are of one group, so only one of them can have traded")
        unknown -= named.keys()
        trades_mw |= {start_s: 0.0 for start_s in group.starts_s if start_s not in trades_mw}
        for bid in (bid for block in named.values() for bid in block):
            trades_mw[bid.period_start_s] += bid.trade_mw
    if unknown:
        raise InputError(f"blocks: {min(unknown)} was not offered at this gate")
    if not trades_mw:
        raise InputError("blocks: no group was offered at this gate")
    return trades_mw


def outcomes(bids: Iterable[Bid], period_s: int, prices_eur_mwh: Mapping[int, float]) -> list[Outcome]:
    hours, rows = period_s / HOUR_S, []

    def income_eur(block: Block) -> float:
        return hours * sum(bid.trade_mw * prices_eur_mwh.get(bid.period_start_s, nan) for bid in block)

    for group in groups_of(bids):
        planned, starts_s = next(iter(group.blocks.values())), group.starts_s
        won = next((block for block in group.blocks.values() if _has_traded(block[0])), None)
        gain_eur = income_eur(won) - income_eur(planned) if won else nan
        row = Outcome(
            planned[0].group_id,
            min(starts_s),
            max(starts_s) + period_s,
            offered_mwh=round(hours * sum(bid.trade_mw for bid in planned), 6),
            blocks=len(group.blocks),
            result=f"block {won[0].block}" if won else "refused" if planned[0].accepted_mw == 0 else "no result",
            won_start_s=won[0].period_start_s if won else None,
            won_end_s=won[-1].period_start_s + period_s if won else None,
            gain_eur=None if isnan(gain_eur) else round(gain_eur, 2),
        )
        rows.append(row)
    return rows


def _has_traded(bid: Bid) -> bool:
    return abs(bid.accepted_mw or 0.0) > 0  # a table has NaN for no answer
