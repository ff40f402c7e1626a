"""A result gives each period's total. This works out which of a gate's bids it consists of."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from controller.market.bids import Bid
from controller.market.groups import Block, Group, groups_of


def shared_out_mw(bids: Sequence[Bid], totals_mw: Mapping[int, float]) -> dict[Bid, float]:
    """What each of one gate's bids traded. A group's periods are answered only once all of them have a total."""
    steps, left_mw, accepted_mw = defaultdict[int, list[Bid]](list), dict(totals_mw), dict[Bid, float]()
    for bid in bids:
        if not bid.group:
            steps[bid.period_start_s].append(bid)
    for group in groups_of(bids):
        if not (starts_s := group.starts_s) <= left_mw.keys():
            left_mw = {start_s: mw for start_s, mw in left_mw.items() if start_s not in starts_s}
            continue
        accepted_mw |= {bid: 0.0 for block in group.blocks.values() for bid in block}
        for bid in _winner(group, steps, left_mw):
            accepted_mw[bid] = bid.trade_mw
            left_mw[bid.period_start_s] -= bid.trade_mw
    for start_s, total_mw in left_mw.items():
        accepted_mw |= _shares_mw(steps[start_s], total_mw)
    return accepted_mw


def _winner(group: Group, steps: Mapping[int, Sequence[Bid]], totals_mw: Mapping[int, float]) -> Block:
    """The block, or none, that best explains the totals beside the plain bids."""
    ranges_mw = {
        s: (sum(min(bid.trade_mw, 0) for bid in steps[s]), sum(max(bid.trade_mw, 0) for bid in steps[s]))
        for s in group.starts_s
    }

    def misfit_mw(block: Block) -> tuple[float, float]:
        """What the plain bids cannot have traded, and then how much of them must have been refused."""
        block_mw, beyond_mw, refused_mw = {bid.period_start_s: bid.trade_mw for bid in block}, 0.0, 0.0
        for start_s, (least_mw, most_mw) in ranges_mw.items():
            rest_mw = totals_mw[start_s] - block_mw.get(start_s, 0.0)
            beyond_mw += max(least_mw - rest_mw, rest_mw - most_mw, 0.0)
            refused_mw += abs(least_mw + most_mw - rest_mw)
        return round(beyond_mw, 6), refused_mw

    return min([*group.blocks.values(), ()], key=misfit_mw)


def _shares_mw(steps: Sequence[Bid], total_mw: float) -> dict[Bid, float]:
    """An auction takes the cheapest sales and the dearest purchases first. The last step gets what is left over."""
    sign = 1.0 if total_mw >= 0 else -1.0
    in_merit = sorted(steps, key=lambda bid: (sign * bid.trade_mw > 0, sign * bid.limit_price_eur_mwh))
    shares_mw, left_mw = {}, abs(total_mw)
    for bid in in_merit:
        share_mw = left_mw if bid is in_merit[-1] else min(max(sign * bid.trade_mw, 0.0), left_mw)
        shares_mw[bid] = round(sign * share_mw, 6) + 0.0
        left_mw -= share_mw
    return shares_mw
