"""Offers reserves at their gates.

As with bids, offers are on disk before they leave, so a restart hands over the same ones and never plans new ones.
Offers that may have left are held until an award answers them.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import structlog

from controller.clock import Clock
from controller.journal import queries, reserves
from controller.market.bids import Dispatch
from controller.market.reserves.offers import ReserveOffer, price_kind
from controller.market.reserves.rules import ReserveGate
from controller.series import EMPTY
from controller.service.alarms import Alarms
from controller.service.doubt import Doubt
from controller.service.effects import Effects
from controller.service.trading.courier import Courier
from controller.service.trading.planner_process import PlannerError, PlannerProcess
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.times import DAY_S, HOUR_S, iso
from controller.trading.trader import Trader

log = structlog.get_logger()

HandOver = Callable[[ReserveGate, Sequence[ReserveOffer]], Awaitable[Dispatch]]

_OLDEST_PRICES_S = 3 * DAY_S


class ReserveDesk:
    def __init__(
        self,
        trader: Trader,
        clock: Clock,
        alarms: Alarms,
        recent: RecentKnowledge,
        worker: PlannerProcess,
        effects: Effects,
        courier: Courier,
        saved: queries.Saved,
        doubt: Doubt,
        hand_over: HandOver,
    ) -> None:
        self._trader, self._book, self._clock = trader, trader.reserves, clock
        self._alarms, self._effects, self._recent, self._worker = alarms, effects, recent, worker
        self._courier, self._doubt, self.hand_over = courier, doubt, hand_over
        self._unconfirmed = {offer.id for offer in saved.unconfirmed_reserve_offers}  # no hand-over has succeeded
        self._book.take(saved.reserve_offers)

    async def serve(self) -> None:
        """One attempt at each gate that is due."""
        while gate := self._book.due(self._clock.now_s()):
            if self._book.is_unseen(gate):
                what = "its offers are not on record, so nothing is held for them: have the pool send its awards again"
                self._note(gate, what, for_s=DAY_S)
                self._book.pass_gate(gate)
            elif self._clock.now_s() >= gate.closes_s:
                self._close(gate)
            elif not (self._book.offered_at(gate) or await self._plan(gate)) or await self._send(gate):
                self._book.pass_gate(gate)
            else:
                return

    async def _plan(self, gate: ReserveGate) -> bool:
        """False if nothing is to be offered."""
        if self._doubt.stands:  # the journal may lack offers that have left under the same ids
            self._note(gate, "no reserves are offered while the journal or the clock is in doubt")
            return False
        try:
            async with asyncio.timeout(self._courier.planning_s(gate)):
                await self._recent.catch_up()
                knowledge = self._recent.as_of(now_s := self._clock.now_s())
                request = self._trader.reserve_request(knowledge, gate, now_s)
                outlook = (await self._worker.plan(request, self._recent.stored)).outlook
        except (TimeoutError, PlannerError) as error:
            self._note(gate, f"no reserves are offered: {str(error) or 'the planner gave no answer in time'}")
            return False
        if outlook.failures:
            self._note(gate, "; ".join(outlook.failures))
        for product in gate.products:
            if not len(knowledge.market.get(price_kind(product), EMPTY).between(now_s - _OLDEST_PRICES_S, now_s)):
                advice = f"send them to the feed reserve_prices/{product}"
                self._alarms.notice(f"reserve_prices/{product}", f"{product} has no recent prices: {advice}", DAY_S)
        offers = [offer for offer in outlook.reserve_offers if not self._book.steps(offer.product, offer.start_s)]
        if offers:
            self._courier.unsent.add(gate)
            self._unconfirmed |= {offer.id for offer in offers}
            self._book.take(offers)
            self._effects.put(reserves.offers_entry(offers, handed_over=False))
        return bool(offers)

    async def _send(self, gate: ReserveGate) -> bool:
        if not self._awaits_hand_over(gate):
            return True
        if not await self._courier.is_stored(gate):  # a restart would not know what to hold
            return False
        offers = self._book.offered_at(gate)
        if is_sent := await self._courier.send(gate, lambda: self.hand_over(gate, offers)):
            self._unconfirmed -= {offer.id for offer in offers}
            self._effects.put(reserves.offers_entry(self._book.offered_at(gate), handed_over=True))
            log.info("reserves offered", gate=gate.name, closes=iso(gate.closes_s), offers=len(offers))
            with suppress(OSError):
                await self._effects.flush()
        return is_sent

    def _awaits_hand_over(self, gate: ReserveGate) -> bool:
        offers = self._book.offered_at(gate)
        return all(each.awarded_mw is None for each in offers) and any(each.id in self._unconfirmed for each in offers)

    def _close(self, gate: ReserveGate) -> None:
        """No hand-over was confirmed in time."""
        offers = self._book.offered_at(gate)
        if not offers:
            self._note(gate, "no reserves were offered")
        elif self._awaits_hand_over(gate) and gate in self._courier.unsent:
            self._book.withdraw(offers)
            self._effects.put(reserves.withdrawal_entry(offers))
            self._note(gate, "its offers could not be handed over, and do not count")
        elif self._awaits_hand_over(gate):
            self._note(gate, "its offers may or may not have arrived, and are held until an award comes")
        self._courier.unsent.discard(gate)
        self._unconfirmed -= {offer.id for offer in offers}
        self._book.pass_gate(gate)

    def _note(self, gate: ReserveGate, what: str, for_s: float = HOUR_S) -> None:
        self._alarms.notice("reserve_gate", f"the gate {gate.name} of {iso(gate.closes_s)}: {what}", for_s)
