"""The counterparty: it clears what it is sent, keeps its own account of the positions, and answers in its own time."""

from bisect import insort
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from math import trunc
from typing import NamedTuple

from controller.errors import InputError
from controller.market.bids import Bid, gate_id
from controller.market.calendar import Gate
from controller.market.publication import result_s
from controller.schema import suggestion
from controller.times import DAY_S
from hil.case import Case
from hil.market.clearing import clear
from hil.market.faults import ResultFault

_LISTED_GATES = 1000


class Result(NamedTuple):
    arrives_s: float
    gate: Gate
    positions_mw: dict[int, float]  # after this gate, for the periods that were bid
    prices_eur_mwh: dict[int, float]
    as_bid: bool  # nothing was refused or cut

    @property
    def gate_id(self) -> str:
        return gate_id(self.gate.name, self.gate.closes_s)


class Exchange:
    """The plant is settled on `positions_mw`, whether or not a result told it so."""

    def __init__(self, case: Case, faults: Sequence[ResultFault] = ()) -> None:
        """Raises InputError for a fault at a gate that the calendar lacks."""
        self.bids: list[Bid] = []  # each with its answer
        self.positions_mw: dict[int, float] = {}
        self._on_the_way: list[Result] = []  # in order of arrival
        self._case, self._faults = case, faults
        self._later_gates = _gates_of(case)
        self.open_gates = deque(islice(self._later_gates, _LISTED_GATES))  # the next to close, in order
        names = ["day-ahead", *case.calendar.intraday_names]
        for number, fault in enumerate(faults, 1):
            if fault.gate and fault.gate not in names:
                advice = suggestion(fault.gate, names)
                raise InputError(f"the scenario's result[{number}]: the calendar has no gate {fault.gate!r}: {advice}")

    def close_gate(self, bids: Sequence[Bid]) -> None:
        """Closes the first of `open_gates`, with these bids."""
        gate = self.open_gates.popleft()
        self.open_gates.extend(islice(self._later_gates, 1))
        if not bids:
            return
        faults = {fault.kind: fault for fault in self._faults if fault.strikes(gate, self._case.start_s)}
        answered = clear(self._case, gate, bids)
        if "cut" in faults:
            answered = [self._cut(bid, faults["cut"].size) for bid in answered]
        self.bids += answered
        for bid in answered:
            held_mw = self.positions_mw.get(bid.period_start_s, 0.0)
            self.positions_mw[bid.period_start_s] = round(held_mw + (bid.accepted_mw or 0.0), 6) + 0.0

        starts_s = sorted({bid.period_start_s for bid in answered})
        if "truncated" in faults:
            starts_s = starts_s[: round(len(starts_s) * faults["truncated"].size)]
        if "lost" in faults or not starts_s:
            return
        result = Result(
            arrives_s=result_s(self._case.calendar, gate) + (faults["late"].size if "late" in faults else 0),
            gate=gate,
            positions_mw={start_s: self.positions_mw[start_s] for start_s in starts_s},
            prices_eur_mwh={bid.period_start_s: bid.price_eur_mwh for bid in answered if bid.price_eur_mwh is not None},
            as_bid=all(bid.accepted_mw == bid.trade_mw for bid in answered),
        )
        insort(self._on_the_way, result, key=lambda each: each.arrives_s)

    def arrived(self, now_s: float) -> list[Result]:
        """Each result is handed out once."""
        results = []
        while self._on_the_way and self._on_the_way[0].arrives_s <= now_s:
            results.append(self._on_the_way.pop(0))
        return results

    def settle_before(self, time_s: int) -> list[Bid]:
        """Forgets the positions before this time, and hands over all bids so far. A long run's memory stays flat."""
        self.positions_mw = {start_s: mw for start_s, mw in self.positions_mw.items() if start_s >= time_s}
        bids, self.bids = self.bids, []
        return bids

    def _cut(self, bid: Bid, share: float) -> Bid:
        tick_mw = self._case.calendar.tick_mw
        ticks = trunc(round((bid.accepted_mw or 0.0) * share / tick_mw, 6))
        return bid._replace(accepted_mw=round(ticks * tick_mw, 6))


def _gates_of(case: Case) -> Iterator[Gate]:
    until_s = case.end_s + case.site.market.bid_lead_s
    for after_s, week_end_s in pairwise([*range(case.start_s - 2 * DAY_S, until_s, 7 * DAY_S), until_s]):
        yield from (gate for gate in case.calendar.gates(after_s, week_end_s) if gate.end_s > case.start_s)
