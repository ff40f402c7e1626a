"""The trader: it is told the time, results and news, and answers with what is due.

It takes the gates one at a time, so that each plan sees the bids before it. The daemon and the fast backtest drive it.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import NamedTuple

from controller.control.core import Core
from controller.knowledge import Knowledge
from controller.market.bids import Bid, Offer, bids_of, gate_id, offers_of
from controller.market.book import Book, Ledger
from controller.market.calendar import Gate
from controller.market.orders import Orders
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import ReserveGate
from controller.series import EMPTY
from controller.signals import Reading
from controller.strategy.outlook import Outlook, fallback_bids
from controller.strategy.problem import Request
from controller.times import DAY_S, ceil_to, floor_to
from controller.trading.battery_use import BatteryUse
from controller.trading.cached_plan import carried_on
from controller.trading.reserves import ReserveBook

LOOK_BACK_S = 2 * DAY_S  # a gate that closed earlier has no period left to deliver
_RETRY_S = 300  # after the planner gave no answer
_ATTEMPTS = 3  # at a gate, if a schedule or an order comes while the planner works
_GLITCH_S = 120  # a battery that is silent for less than this is still planned with


class PlanDue(NamedTuple):
    """Answer with `begin_plan`, then `take_plan`."""

    gate: Gate | None  # None: between gates, with nothing to trade


class HandOverDue(NamedTuple):
    """Answer with `handed_over`. Until then, it stays due."""

    gate: Gate
    offers: list[Offer]


class GateMissed(NamedTuple):
    """It has closed, and no hand-over was confirmed. Answer with `give_up`, or `take_as_sent` if bids may have left."""

    gate: Gate


class Trader:
    def __init__(self, core: Core, use: BatteryUse, after_s: float) -> None:
        """It deals with every gate that closes after this time, and tells the core what to deliver."""
        self.core, self.use = core, use
        self.book = Book(bids_count=core.site.market.commitment == "bids")
        self._calendar = core.calendar
        self._reading, self._read_s = Reading(None, None, battery_share=0.0), -inf
        self._has_news, self._runs_out_s, self._attempts = True, inf, 0
        self._offers: dict[Gate, list[Offer]] = {}  # made, and not yet handed over
        self._planned: Request | None = None  # what the plan in use answered
        self._unseen: set[Gate] = set()
        self.forgets = True  # the periods that are over. It must not while the clock is in doubt
        self.reserves = ReserveBook(core, after_s)
        self.rewind(after_s)

    def rewind(self, after_s: float) -> None:
        """After the clock was set."""
        self._gates, self._listed_until_s = deque[Gate](), after_s

    @property
    def dealt_until_s(self) -> float:
        """Every gate that closed up to this time has been dealt with."""
        return self._gates[0].closes_s - 1 if self._gates else self._listed_until_s

    def reconsider(self) -> None:
        """Something has happened that the plan in use did not expect."""
        self._has_news = True

    def observe(self, monotonic_s: float, reading: Reading) -> None:
        if reading.soc_pct is not None or monotonic_s - self._read_s > _GLITCH_S:
            self._has_news |= reading.dependable_share != self._reading.dependable_share
            self._reading = reading
        if reading.soc_pct is not None:
            self._read_s = monotonic_s

    def next_gate_s(self, now_s: float) -> float:
        """When the first gate that is not dealt with falls due."""
        if self._listed_until_s < now_s + DAY_S:
            from_s, self._listed_until_s = max(self._listed_until_s, now_s - LOOK_BACK_S), now_s + 2 * DAY_S
            self._gates += (g for g in self._calendar.gates(from_s, self._listed_until_s) if g not in self._unseen)
        return self._gates[0].closes_s - self.core.site.market.bid_lead_s if self._gates else self._listed_until_s

    def next_due_s(self, now_s: float) -> float:
        """The one rule for when to plan: before each gate, after news, and when the plan in use runs out."""
        return min(self.next_gate_s(now_s), now_s if self._has_news else self._runs_out_s)

    def due(self, now_s: float) -> PlanDue | HandOverDue | GateMissed | None:
        if now_s < self.next_gate_s(now_s):
            return PlanDue(None) if now_s >= self.next_due_s(now_s) else None
        gate = self._gates[0]
        if now_s >= gate.closes_s:
            return GateMissed(gate)
        return HandOverDue(gate, self._offers[gate]) if gate in self._offers else PlanDue(gate)

    def begin_plan(self, knowledge: Knowledge, gate: Gate | None, from_s: float) -> tuple[Request, Outlook | None]:
        """All that the planner needs, frozen. Where the plan in use still holds, also the answer."""
        core = self.core
        if self.forgets:
            self.book.forget_before(self._calendar.period_start_s(from_s) - self._calendar.period_s)
            self.reserves.forget_before(from_s - LOOK_BACK_S)
        core.take_prices(knowledge.market)
        request = self._request(knowledge, gate, from_s)
        cached = None
        if self._planned and core.outlook and not self._has_news:
            cached = carried_on(core.site, self._calendar, request, self._planned, core.outlook)
        self._has_news = False
        return request, cached

    def take_plan(self, request: Request, outlook: Outlook | None) -> list[Bid] | None:
        """The gate's bids, also if the planner gave no outlook. None: there is no gate, or it must be planned again."""
        core, gate = self.core, request.gate
        if outlook:
            core.take_outlook(outlook)
            self._planned = request
        self._runs_out_s = _runs_out_s(outlook) if outlook else request.from_s + _RETRY_S
        if gate is None:
            return None
        latest = self._request(request.knowledge, gate, request.from_s)
        self._attempts += 1
        if outlook and self._attempts < _ATTEMPTS and not self._trades_from_the_same(request, latest, gate):
            return None
        bids = outlook.bids if outlook else fallback_bids(core.site, self._calendar, latest, gate, core.outlook)
        if unknown_s := set(filter(self.book.is_unknown, {bid.period_start_s for bid in bids})):
            offers = offers_of(bids, gate.first_s, self._calendar.product_s(gate))
            bids = bids_of(each for each in offers if unknown_s.isdisjoint(bid.period_start_s for bid in each.bids))
        self.offer(gate, bids)
        return bids

    def reserve_request(self, knowledge: Knowledge, gate: ReserveGate, from_s: float) -> Request:
        """For the gate that `reserves` says is due."""
        request = self._request(knowledge, None, from_s)
        return replace(request, reserve_gate=gate, conditions=self.reserves.at_worst(request.conditions))

    def take_awards(self, answered: Sequence[ReserveOffer], now_s: float) -> None:
        """They are news unless the day-ahead gate is still to plan for them."""
        self.reserves.take(answered)
        self._has_news |= any(offer.start_s < self._calendar.day_ahead_from_s(now_s) for offer in answered)

    def offer(self, gate: Gate, bids: Sequence[Bid]) -> None:
        """From a plan, or from the journal if they were made before a restart."""
        self._offers[gate] = offers_of(bids, gate.first_s, self._calendar.product_s(gate))

    def handed_over(self, due: HandOverDue) -> None:
        self.book.add_offers(due.offers)
        self.core.take_commitments(self.book.committed_mw)
        self.pass_gate(due.gate)

    def withdraw(self, gate: Gate) -> None:
        """None of its offers has left, and it is to be planned again."""
        self._offers.pop(gate, None)

    def take_as_sent(self, gate: Gate, bids: Sequence[Bid]) -> None:
        """They may have left, so they are pending like any others."""
        self.offer(gate, bids)
        self.handed_over(HandOverDue(gate, self._offers[gate]))

    def take_as_unseen(self, gate: Gate, now_s: float) -> None:
        """Bids may have left, and nobody knows which. Its periods are not traded until their positions are told."""
        starts_s = range(max(gate.first_s, self._calendar.period_start_s(now_s)), gate.end_s, self._calendar.period_s)
        self._unseen.add(gate)
        self.book.add_unseen(gate_id(gate.name, gate.closes_s), starts_s)
        self.give_up(gate)

    def give_up(self, gate: Gate) -> None:
        self._has_news = True  # the plan in use counted on this gate
        self.pass_gate(gate)

    def pass_gate(self, gate: Gate) -> None:
        """Nothing is left to do there."""
        self._attempts = 0
        self._offers.pop(gate, None)
        if gate in self._gates:
            self._gates.remove(gate)

    def take_positions(
        self,
        positions_mw: Mapping[int, float],
        gate_id: str | None = None,
        prices_eur_mwh: Mapping[int, float] | None = None,
        traded_mw: Mapping[int, float] | None = None,
    ) -> None:
        """A schedule, or a gate's result. It is news unless it is what the plan counted on."""
        expected_mw = self.book.held_mw
        if gate_id:
            self.book.add_result(gate_id, positions_mw, prices_eur_mwh, traded_mw)
        else:
            self.book.add_schedule(positions_mw)
        self._has_news |= self.book.held_mw != expected_mw
        self.core.take_commitments(self.book.committed_mw)

    def take_ledgers(self, ledgers: Mapping[int, Ledger]) -> None:
        """From the journal."""
        self.book.restore(ledgers)
        self.core.take_commitments(self.book.committed_mw)

    def _request(self, knowledge: Knowledge, gate: Gate | None, from_s: float) -> Request:
        reading = self._reading
        share = 0.0 if reading.soc_pct is None else reading.dependable_share
        return Request(
            knowledge,
            gate,
            from_s,
            soc_pct=reading.soc_pct,
            conditions=replace(
                self.core.lasting_conditions(from_s), battery_share=share, absent_soc_pct=reading.absent_soc_pct
            ),
            committed_mw=self.book.held_mw,
            held_range_mw=self.book.held_range_mw(),
            error_mwh=self.core.error_mwh(from_s),
            discharge_mw=self.use.discharge_mw(from_s),
            stored_sun_mwh=self.use.stored_sun_mwh(knowledge.market.get("day_ahead", EMPTY)),
            reserves=self.reserves.held,
        )

    def _trades_from_the_same(self, planned: Request, latest: Request, gate: Gate) -> bool:
        """A trade is the difference to what was held, so it is wrong once that has changed."""

        def bearing(orders: Orders) -> object:
            """Each sign of life moves a limit's end, but seldom by a period."""
            ends_s = [each.until_s and ceil_to(max(each.until_s, gate.first_s), period_s) for each in orders.limits]
            return replace(orders, limits=(), shelves=()), [each.mw for each in orders.limits], ends_s

        period_s = self._calendar.period_s
        return bearing(planned.conditions.orders) == bearing(latest.conditions.orders) and all(
            planned.committed_mw.get(start_s) == latest.committed_mw.get(start_s)
            and planned.held_range_mw.get(start_s) == latest.held_range_mw.get(start_s)
            for start_s in range(gate.first_s, gate.end_s, period_s)
        )


def _runs_out_s(outlook: Outlook) -> float:
    every_s, end_s = outlook.replan_s, float(outlook.edges_s[-1])
    return min(floor_to(outlook.made_s, every_s) + every_s, end_s) if every_s else end_s
