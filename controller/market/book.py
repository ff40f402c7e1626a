"""The book of trades: what was bid at each gate, what the market answered, and what the plant must therefore deliver.

A result gives the position after its gate. So a period's position is its latest known one, plus the trades of the
gates after that, which are pending. The order in which results arrive makes no difference.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.errors import InputError
from controller.market.acceptance import shared_out_mw
from controller.market.bids import Bid, Offer, gate_id

NO_GATE = ""  # sorts before every gate's id, as those sort by closing time
_TOLERANCE_MW = 1e-6


class Trade(NamedTuple):
    """One gate's line in a period's ledger."""

    gate: str  # its id
    sold_mw: float = 0.0  # the most that its offers can trade, both as magnitudes
    bought_mw: float = 0.0
    counts: bool = False  # the plant delivers it even while it is pending
    result_mw: float | None = None  # the position after this gate, from a result that named it
    price_eur_mwh: float | None = None  # likewise
    scheduled_mw: float | None = None  # from a later schedule that named no gate
    unseen: bool = False  # bids may have left at this gate, and there is no record of them
    alternative_mw: float = 0.0  # the part of sold less bought that only a group's other blocks would trade
    traded_mw: float | None = None  # where the result gave this, and `result_mw` follows from the gates before

    @property
    def expected_mw(self) -> float:
        return self.sold_mw - self.bought_mw - self.alternative_mw

    @property
    def position_mw(self) -> float | None:
        return self.result_mw if self.scheduled_mw is None else self.scheduled_mw

    @property
    def has_volume(self) -> bool:
        return self.sold_mw + self.bought_mw > _TOLERANCE_MW


Ledger = tuple[Trade, ...]  # one period's, in the order of the gates


class Book:
    """Periods are named by their start. Read the three mappings, and change them only through the methods."""

    def __init__(self, bids_count: bool) -> None:
        self._bids_count = bids_count
        self.ledgers: dict[int, Ledger] = {}
        self.committed_mw: dict[int, float] = {}  # what the plant delivers
        self.unconfirmed_mw: dict[int, float] = {}  # the position if the pending bids that do not count are accepted
        self._open: set[int] = set()  # the periods with a pending trade
        self._answered: set[int] = set()  # those with a result that named its gate
        self._has_unseen = False

    @property
    def held_mw(self) -> dict[int, float]:
        """Accepted and pending together: what a planner trades from."""
        return self.committed_mw | self.unconfirmed_mw

    def add_offers(self, offers: Sequence[Offer]) -> None:
        """Books offers that were handed over before their gate closed. Adding them again changes nothing."""
        widest, planned_mw = _widest_bids(offers)
        for (gate, start_s), steps in _by_trade(widest).items():
            ledger = self.ledgers.get(start_s, ())
            trade = _line(ledger, gate)
            if not trade.has_volume:
                trade = _with_volume(trade, steps, sum(planned_mw.get(bid, bid.trade_mw) for bid in steps), ledger)
                counts = self._bids_count or not any(bid.trade_mw for bid in steps)  # no market answers an empty bid
                self._keep(start_s, _with(ledger, trade._replace(counts=counts)))

    def add_unseen(self, gate: str, starts_s: Iterable[int]) -> None:
        """Notes that bids may have left at this gate with no record, for the periods that have no line for it."""
        for start_s in starts_s:
            ledger = self.ledgers.get(start_s, ())
            if all(trade.gate != gate for trade in ledger):
                self._keep(start_s, _with(ledger, Trade(gate, unseen=True)))

    def is_unknown(self, start_s: int) -> bool:
        """Whether bids with no record may be pending, so that the period must not be traded."""
        return any(trade.unseen for trade in _split(self.ledgers.get(start_s, ()))[1])

    def is_confirmed(self, start_s: int) -> bool:
        return _split(self.ledgers.get(start_s, ()))[0] is not None

    def add_result(
        self,
        gate: str,
        positions_mw: Mapping[int, float],
        prices_eur_mwh: Mapping[int, float] | None = None,
        traded_mw: Mapping[int, float] | None = None,
    ) -> None:
        """The positions after the gate with this id. Its bids for other periods stay pending.

        `traded_mw` has the periods whose position was worked out from what the gate accepted.
        """
        for start_s, position_mw in positions_mw.items():
            price_eur_mwh, its_mw = (prices_eur_mwh or {}).get(start_s), (traded_mw or {}).get(start_s)
            ledger = _with_result(self.ledgers.get(start_s, ()), gate, position_mw, price_eur_mwh, its_mw)
            for later in (trade for trade in ledger if trade.gate > gate):
                if later.traded_mw is not None:
                    before_mw = _after(*_split(ledger[: ledger.index(later)]))
                    ledger = _with(ledger, later._replace(result_mw=_rounded(before_mw + later.traded_mw)))
            self._keep(start_s, ledger)

    def add_schedule(self, positions_mw: Mapping[int, float]) -> None:
        """Positions that name no gate. They stand for all that was bid so far, so nothing stays pending.

        A repeat of earlier positions says nothing of the gates since, and changes nothing.
        """
        if self._is_repeat(positions_mw):
            return
        for start_s, position_mw in positions_mw.items():
            *earlier, last = self.ledgers.get(start_s) or (Trade(NO_GATE),)
            self._keep(start_s, (*earlier, last._replace(scheduled_mw=position_mw)))

    def restore(self, ledgers: Mapping[int, Ledger]) -> None:
        """Takes ledgers from the journal. A period that the book has already is newer, and stays."""
        for start_s, ledger in ledgers.items():
            if start_s not in self.ledgers:
                self._keep(start_s, ledger)

    def forget_before(self, period_start_s: int) -> None:
        for start_s in [start_s for start_s in self.ledgers if start_s < period_start_s]:
            for by_period in (self.ledgers, self.committed_mw, self.unconfirmed_mw):
                by_period.pop(start_s, None)
            self._open.discard(start_s)
            self._answered.discard(start_s)

    def awaited(self) -> Iterator[tuple[int, Trade]]:
        """The pending trades for which a result is expected, each after its period's start.

        Where bids count, results may never come: they are expected only while the book holds one.
        """
        if self._answered or self.unconfirmed_mw or self._has_unseen:
            for start_s in self._open:
                for trade in _split(self.ledgers[start_s])[1]:
                    if trade.unseen or (trade.has_volume and (self._answered or not trade.counts)):
                        yield start_s, trade

    def held_range_mw(self) -> dict[int, tuple[float, float]]:
        """The least and the most that the awaited results can leave, for the periods that await any."""
        held_mw, ranges_mw = self.held_mw, dict[int, tuple[float, float]]()
        for start_s, trade in (each for each in self.awaited() if each[1].has_volume):
            least_mw, most_mw = ranges_mw.get(start_s, (held_mw[start_s], held_mw[start_s]))
            less_mw, more_mw = trade.expected_mw + trade.bought_mw, trade.sold_mw - trade.expected_mw
            ranges_mw[start_s] = _rounded(least_mw - less_mw), _rounded(most_mw + more_mw)
        return ranges_mw

    def _is_repeat(self, positions_mw: Mapping[int, float]) -> bool:
        """Each position was given before, and one of them would undo what a later gate has or may have traded."""
        held_mw, undoes = self.held_mw, False
        for start_s, position_mw in positions_mw.items():
            ledger = self.ledgers.get(start_s, ())
            given = [row for row, trade in enumerate(ledger) if position_mw in (trade.result_mw, trade.scheduled_mw)]
            if given:
                later = ledger[given[-1] + 1 :]
                undoes |= any(trade.unseen for trade in later) or (bool(later) and position_mw != held_mw[start_s])
            elif position_mw or any(trade.has_volume or trade.unseen or trade.position_mw for trade in ledger):
                return False
        return undoes

    def _keep(self, start_s: int, ledger: Ledger) -> None:
        self.ledgers[start_s] = ledger
        known_mw, pending = _split(ledger)
        counted = [trade for trade in pending if trade.counts]
        if known_mw is not None or counted:
            self.committed_mw[start_s] = _after(known_mw, counted)
        self._has_unseen |= any(trade.unseen for trade in pending)
        if any(trade.has_volume or not trade.unseen for trade in pending if not trade.counts):
            self.unconfirmed_mw[start_s] = _after(known_mw, pending)
        else:
            self.unconfirmed_mw.pop(start_s, None)
        if pending:
            self._open.add(start_s)
        else:
            self._open.discard(start_s)
        if any(trade.result_mw is not None for trade in ledger):
            self._answered.add(start_s)


def regridded(ledgers: Mapping[int, Ledger], old_s: int, new_s: int) -> dict[int, Ledger]:
    """The ledgers for another length of period. Each gate keeps its energy: joined periods take their mean."""
    if new_s < old_s:
        return {s: ledger for start_s, ledger in ledgers.items() for s in range(start_s, start_s + old_s, new_s)}
    joined = {}
    for start_s in {each // new_s * new_s for each in ledgers}:
        parts = [_split(ledgers.get(s, ())) for s in range(start_s, start_s + new_s, old_s)]
        known_mw = [mw for mw, _ in parts if mw is not None]
        ledger: Ledger = (Trade(NO_GATE, scheduled_mw=_rounded(sum(known_mw) / len(parts))),) if known_mw else ()
        for trade in (trade for _, pending in parts for trade in pending):
            line = _line(ledger, trade.gate)
            sold_mw = line.sold_mw + trade.sold_mw / len(parts)
            bought_mw = line.bought_mw + trade.bought_mw / len(parts)
            counts = trade.counts if trade.has_volume or not line.has_volume else line.counts
            both = Trade(trade.gate, sold_mw, bought_mw, counts, unseen=line.unseen or trade.unseen)
            alternative_mw = line.alternative_mw + trade.alternative_mw / len(parts)
            ledger = _with(ledger, both._replace(alternative_mw=alternative_mw))
        joined[start_s] = ledger
    return joined


def position_before_mw(ledger: Ledger, gate: str) -> float:
    """What the gate with this id traded from. Earlier bids that are still pending count as accepted.

    Raises InputError if nobody knows what those were.
    """
    known_mw, pending = _split(tuple(trade for trade in ledger if trade.gate < gate))
    if unseen := next((trade.gate for trade in pending if trade.unseen), None):
        raise InputError(f"what the gate {unseen} traded is not on record: send its result first, or give positions")
    return _after(known_mw, pending)


def answered(bids: Sequence[Bid], ledgers: Mapping[int, Ledger]) -> list[Bid]:
    """The bids, with `accepted_mw` and `price_eur_mwh` wherever the results tell them."""
    answers: dict[Bid, Bid] = {}
    by_gate = defaultdict[str, list[Bid]](list)
    for bid in bids:
        by_gate[gate_id(bid.gate, bid.closes_s)].append(bid)
    for gate, own in by_gate.items():
        known = {s: _accepted_mw(ledgers.get(s, ())).get(gate) for s in {bid.period_start_s for bid in own}}
        for bid, mw in shared_out_mw(own, {s: mw for s, mw in known.items() if mw is not None}).items():
            price_eur_mwh = _line(ledgers[bid.period_start_s], gate).price_eur_mwh
            answers[bid] = bid.with_answer(mw, price_eur_mwh)
    return [answers.get(bid, bid) for bid in bids]


def _by_trade(bids: Iterable[Bid]) -> dict[tuple[str, int], list[Bid]]:
    steps = defaultdict(list)
    for bid in bids:
        steps[bid.gate, bid.closes_s, bid.period_start_s].append(bid)
    return {(gate_id(name, closes_s), start_s): each for (name, closes_s, start_s), each in steps.items()}


def _widest_bids(offers: Sequence[Offer]) -> tuple[list[Bid], dict[Bid, float]]:
    """A group's offers do not add up, so it keeps each period's largest bid. Also what its first offer has there."""
    firsts, widest = dict[str, Offer](), dict[tuple[str, int], Bid]()
    for offer in offers:
        if group := offer.group:
            firsts.setdefault(group, offer)
            for bid in offer.bids:
                if abs(bid.trade_mw) > abs(widest.setdefault((group, bid.period_start_s), bid).trade_mw):
                    widest[group, bid.period_start_s] = bid
    first_mw = {(group, bid.period_start_s): bid.trade_mw for group, offer in firsts.items() for bid in offer.bids}
    plain = [bid for offer in offers if not offer.group for bid in offer.bids]
    return [*plain, *widest.values()], {bid: first_mw.get(key, 0.0) for key, bid in widest.items()}


def _with_volume(trade: Trade, steps: Sequence[Bid], expected_mw: float, ledger: Ledger) -> Trade:
    """The trade, with the most that one period's bids can sell and buy."""
    sold_mw, bought_mw = sum(max(0.0, bid.trade_mw) for bid in steps), sum(max(0.0, -bid.trade_mw) for bid in steps)
    # A schedule that came while the bids were on their way may be their answer, so they must not go on top of it.
    planned_from_mw = steps[0].position_mw - steps[0].trade_mw
    scheduled_mw = next((each.scheduled_mw for each in reversed(ledger) if each.gate < trade.gate), None)
    if scheduled_mw is not None and abs(scheduled_mw - planned_from_mw) >= _TOLERANCE_MW:
        expected_mw += planned_from_mw - scheduled_mw
        sold_mw, bought_mw = max(expected_mw, 0.0), max(-expected_mw, 0.0)
    alternative_mw = _rounded(sold_mw - bought_mw - expected_mw)
    return trade._replace(sold_mw=sold_mw, bought_mw=bought_mw, alternative_mw=alternative_mw)


def _line(ledger: Ledger, gate: str) -> Trade:
    return next((trade for trade in ledger if trade.gate == gate), Trade(gate))


def _with(ledger: Ledger, trade: Trade) -> Ledger:
    others = (each for each in ledger if each.gate != trade.gate)
    return tuple(sorted([*others, trade], key=lambda each: each.gate))


def _split(ledger: Ledger) -> tuple[float | None, Ledger]:
    """The latest known position, and the trades after it."""
    for index in reversed(range(len(ledger))):
        if ledger[index].position_mw is not None:
            return ledger[index].position_mw, ledger[index + 1 :]
    return None, ledger


def _after(position_mw: float | None, trades: Sequence[Trade]) -> float:
    if position_mw is not None and not trades:
        return position_mw
    return _rounded((position_mw or 0.0) + sum(trade.expected_mw for trade in trades))


def _with_result(
    ledger: Ledger, gate: str, position_mw: float, price_eur_mwh: float | None, traded_mw: float | None
) -> Ledger:
    trade = _line(ledger, gate)._replace(traded_mw=traded_mw)
    if price_eur_mwh is not None:
        trade = trade._replace(price_eur_mwh=price_eur_mwh)
    if trade.result_mw == position_mw:  # a repeat must not undo a schedule that has come since
        return _with(ledger, trade)
    if trade.result_mw is not None and trade.scheduled_mw is None:
        ledger = _corrected(ledger, gate, position_mw - trade.result_mw)
    return _with(ledger, trade._replace(result_mw=position_mw, scheduled_mw=None))


def _corrected(ledger: Ledger, gate: str, change_mw: float) -> Ledger:
    """What later gates accepted stays on top of a correction. A result that its bids cannot explain had it already."""
    accepted_mw = _accepted_mw(ledger)
    for trade in (each for each in ledger if each.gate > gate):
        if trade.result_mw is not None:
            its_mw = accepted_mw.get(trade.gate)
            if its_mw is None or not -trade.bought_mw - _TOLERANCE_MW <= its_mw <= trade.sold_mw + _TOLERANCE_MW:
                break
            ledger = _with(ledger, trade._replace(result_mw=_rounded(trade.result_mw + change_mw)))
        if trade.scheduled_mw is not None:
            break
    return ledger


def _accepted_mw(ledger: Ledger) -> dict[str, float]:
    """What each gate accepted, where both its result and the position before it are known."""
    accepted_mw = {}
    before_mw: float | None = 0.0
    for trade in ledger:
        if trade.result_mw is not None and before_mw is not None:
            accepted_mw[trade.gate] = _rounded(trade.result_mw - before_mw)
        if trade.position_mw is not None or trade.has_volume or trade.unseen:
            before_mw = trade.position_mw
    return accepted_mw


def _rounded(power_mw: float) -> float:
    return round(power_mw, 6) + 0.0
