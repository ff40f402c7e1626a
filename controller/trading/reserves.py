"""The reserves' gates, offers and awards. It tells the core what to hold."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import timedelta
from math import inf

import numpy as np

from controller.control.core import Core
from controller.market.reserves.offers import Award, Held, ReserveOffer, answered, held_of, held_table_mw
from controller.market.reserves.rules import PRODUCTS, Product, ReserveGate
from controller.plant.envelope import Conditions
from controller.times import DAY_S

_Block = tuple[Product, int]


class ReserveBook:
    def __init__(self, core: Core, after_s: float) -> None:
        """It deals with every gate that closes after this time."""
        self._core = core
        self._steps: dict[_Block, list[ReserveOffer]] = {}
        self._unseen_s = inf, inf
        self.rewind(after_s)

    def rewind(self, after_s: float) -> None:
        self._gates, self._listed_until_s = deque[ReserveGate](), after_s

    @property
    def offers(self) -> list[ReserveOffer]:
        return [offer for steps in self._steps.values() for offer in steps]

    @property
    def held(self) -> Held:
        return self._core.reserves.held

    def held_mw(self, time_s: float) -> list[float]:
        """Of each of the products."""
        return [float(mw) for mw in held_table_mw(self.held, np.array([time_s]))[:, 0]]

    def blocks(self) -> list[list[ReserveOffer]]:
        """The steps of each product and block, in order of time."""
        return sorted(self._steps.values(), key=lambda steps: (steps[0].start_s, PRODUCTS.index(steps[0].product)))

    def offered_at(self, gate: ReserveGate) -> list[ReserveOffer]:
        blocks = ((product, start_s) for product in gate.products for start_s in gate.edges_s[:-1])
        return [step for block in blocks for step in self.steps(*block) if step.offered_mw]

    def gates_after(self, time_s: float) -> list[ReserveGate]:
        """Those that close later on this day or on the next, in order."""
        if not (settings := self._core.site.reserves):
            return []
        days = (settings.market.day_of(time_s) + timedelta(count) for count in (1, 2))
        return [g for day in days for g in settings.market.gates_for(settings.products, day) if g.closes_s > time_s]

    def next_gate_s(self, now_s: float) -> float:
        """When the first gate that is not dealt with falls due."""
        if not self._gates:
            self._gates += self.gates_after(max(self._listed_until_s, now_s - DAY_S))
            if not self._gates:
                return inf
            self._listed_until_s = self._gates[-1].closes_s
        return self._gates[0].closes_s - self._core.site.market.bid_lead_s

    def due(self, now_s: float) -> ReserveGate | None:
        """Answer with `pass_gate`. It may have closed already."""
        return self._gates[0] if now_s >= self.next_gate_s(now_s) else None

    def pass_gate(self, gate: ReserveGate) -> None:
        if gate in self._gates:
            self._gates.remove(gate)

    def at_worst(self, conditions: Conditions) -> Conditions:
        """An offer must hold all day, so each grid limit leaves room for the last day's worst disturbance."""
        seen_mw = conditions.disturbance_mw, *self._core.watch.disturbances_mw.values()
        held_back_mw = conditions.held_back_mw + max(seen_mw) - min(seen_mw)
        return replace(conditions, disturbance_mw=min(seen_mw), held_back_mw=held_back_mw)

    def take_as_unseen(self, after_s: float, until_s: float) -> None:
        """At the gates that close in this span, offers may have left that are not on record."""
        self._unseen_s = after_s, until_s
        self.rewind(after_s)

    def is_unseen(self, gate: ReserveGate) -> bool:
        return self._unseen_s[0] < gate.closes_s <= self._unseen_s[1] and not self.offered_at(gate)

    def steps(self, product: Product, start_s: int) -> Sequence[ReserveOffer]:
        return self._steps.get((product, start_s), ())

    def take(self, offers: Iterable[ReserveOffer]) -> None:
        """Offers that may have left, with any answers. They replace the steps of their blocks."""
        blocks: dict[_Block, list[ReserveOffer]] = {}
        for offer in offers:
            blocks.setdefault((offer.product, offer.start_s), []).append(offer)
        self._steps |= blocks
        self._core.take_reserves(held_of(self.offers))

    def restore(self, offers: Iterable[ReserveOffer]) -> None:
        """From the journal. What the book has is newer, and stays."""
        self.take([offer for offer in offers if not self.steps(offer.product, offer.start_s)])

    def withdraw(self, offers: Iterable[ReserveOffer]) -> None:
        """None of them has left."""
        for offer in offers:
            self._steps.pop((offer.product, offer.start_s), None)
        self.take(())

    def answers(self, awards: Iterable[Award], now_s: float) -> list[ReserveOffer]:
        """The steps as these awards would leave them. An award that answers no offer gets a step of its own."""
        found = []
        for award in awards:
            if not (steps := self.steps(award.product, award.start_s)):
                block_s = self._core.site.reserve_rules.block_s(award.start_s)
                steps = [ReserveOffer(int(now_s), award.product, *block_s, 0, 0.0, award.price_eur_mw_h or 0.0)]
            found += answered(steps, award)
        return found

    def forget_before(self, time_s: float) -> None:
        self._steps = {block: steps for block, steps in self._steps.items() if steps[0].end_s > time_s}
