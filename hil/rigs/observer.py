"""The market and the operators of a simulated history. They keep their own accounts, and import nothing of firmsun."""

from collections import defaultdict
from math import inf
from typing import NamedTuple


class ViolationError(AssertionError):
    """A promise of the plant was broken."""


class Given(NamedTuple):
    id: str
    mw: float
    until_s: float


class Observer:
    def __init__(self) -> None:
        self.positions_mw: defaultdict[int, float] = defaultdict(float)  # what the market has accepted
        self.restores = self.clock_faults = 0
        self._placed: set[str] = set()
        self._gates_heard: set[str] = set()
        self._orders: defaultdict[str, list[Given]] = defaultdict(list)  # by source, from the last acknowledged on
        self._acknowledged: set[str] = set()
        self._left = Given("", inf, inf)  # all that a restore can save of the orders

    def hear_bids(self, gate: str) -> None:
        """Whether or not they came in time."""
        self._gates_heard.add(gate)

    def place(self, bid_id: str, start_s: int, mw: float, to_sell_mw: float) -> None:
        """An accepted bid, which counts once for its id. The plant has only so much to sell by this gate."""
        if bid_id not in self._placed:
            self._placed.add(bid_id)
            self.positions_mw[start_s] += mw
            if self.positions_mw[start_s] > to_sell_mw + 1e-6:
                raise ViolationError(f"sold twice: {self.positions_mw[start_s]} MW of {to_sell_mw} with {bid_id}")

    def give(self, source: str, order: Given) -> None:
        self._orders[source].append(order)
        self.note_operator()

    def note_operator(self) -> None:
        """Somebody has seen to the limits since the last restore."""
        self._left = Given("", inf, inf)

    def acknowledge(self, source: str, order_id: str) -> None:
        ids = [order.id for order in self._orders[source]]
        if order_id in ids:
            del self._orders[source][: ids.index(order_id)]
            self._acknowledged.add(order_id)

    def restore(self, shown_mw: float, now_s: float, loses_orders: bool, pending_orders: bool) -> None:
        """Of orders that no file has any more, the devices show only the lowest."""
        self.restores += 1
        if loses_orders:
            orders = [self._left, *(order for given in self._orders.values() for order in given)]
            ends_s = [order.until_s for order in orders if order.mw == shown_mw and order.until_s > now_s]
            self._left = Given("", shown_mw, min(ends_s)) if ends_s and not pending_orders else Given("", inf, inf)
            self._orders.clear()

    def check_limit(self, limit_mw: float, now_s: float) -> None:
        """A later order that was not acknowledged may or may not be in force."""
        held = [given for given in self._orders.values() if given and given[0].id in self._acknowledged]
        for given in (*held, [self._left]):
            if limit_mw > max(order.mw if now_s < order.until_s else inf for order in given) + 1e-6:
                raise ViolationError(f"order lost: {limit_mw} MW are allowed after {given}")

    def check_alarm(self, message: str) -> None:
        denies_bids = "no bids were made" in message or "could not be handed over" in message
        untrue = (
            (denies_bids and any(gate in message for gate in self._gates_heard))
            or ("is a backup" in message and not self.restores)
            or ("the clock" in message.partition(". ")[0] and not self.clock_faults)
            or "failed" in message
        )
        if untrue:
            raise ViolationError(f"untrue alarm: {message}")
