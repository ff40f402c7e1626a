"""The counterparty: it clears what it is sent, keeps its own account of the positions, and answers in its own time."""

from bisect import insort
from collections.abc import Sequence
from math import inf, trunc
from typing import NamedTuple

from controller.errors import InputError
from controller.market.bids import Bid, gate_id
from controller.market.calendar import Gate
from controller.market.publication import result_s
from controller.schema import suggestion
from controller.trading.trader import LOOK_BACK_S
from hil.case import Case
from hil.market.clearing import clear
from hil.market.faults import ResultFault


class Result(NamedTuple):
    arrives_s: float
    gate: Gate
    positions_mw: dict[int, float]  # after this gate, for the periods that were bid
    prices_eur_mwh: dict[int, float]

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
        self.closed_until_s = case.start_s - LOOK_BACK_S  # when the latest gate closed
        names = ["day-ahead", *case.calendar.intraday_names]
        for number, fault in enumerate(faults, 1):
            if fault.gate and fault.gate not in names:
                advice = suggestion(fault.gate, names)
                raise InputError(f"the scenario's result[{number}]: the calendar has no gate {fault.gate!r}: {advice}")

    def close_gate(self, gate: Gate, bids: Sequence[Bid]) -> None:
        self.closed_until_s = gate.closes_s
        if not bids:
            return
        striking = [fault for fault in self._faults if fault.strikes(gate, self._case.start_s)]
        faults = {fault.kind: fault for fault in striking}
        answered = clear(self._case, gate, bids, [fault.size for fault in striking if fault.kind == "refused"])
        if "cut" in faults:
            answered = [bid if bid.group else self._cut(bid, faults["cut"].size) for bid in answered]
        self.bids += answered
        for bid in answered:
            held_mw = self.positions_mw.setdefault(bid.period_start_s, 0.0)
            if bid.accepted_mw:
                self.positions_mw[bid.period_start_s] = round(held_mw + bid.accepted_mw, 6) + 0.0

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
        )
        insort(self._on_the_way, result, key=lambda each: each.arrives_s)

    @property
    def next_result_s(self) -> float:
        return self._on_the_way[0].arrives_s if self._on_the_way else inf

    def arrived(self, now_s: float) -> list[Result]:
        """Each result is handed out once."""
        results = []
        while self.next_result_s <= now_s:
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
