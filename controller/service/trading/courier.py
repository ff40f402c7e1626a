"""Takes a gate's bids or offers of reserve from the journal to the market, and knows whether any may have left."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress

from controller.clock import Clock
from controller.market.bids import Dispatch
from controller.market.calendar import Gate
from controller.market.reserves.rules import ReserveGate
from controller.service.effects import Effects

_LAST_BIDS_S = 2.0


class Courier:
    def __init__(self, clock: Clock, effects: Effects) -> None:
        self.unsent: set[Gate | ReserveGate] = set()  # planned in this run, and nothing of them can have left
        self._clock, self._effects, self._under_way = clock, effects, asyncio.Lock()

    def planning_s(self, gate: Gate | ReserveGate) -> float:
        """It leaves a quarter of the gate's time for the rest."""
        return 0.75 * (gate.closes_s - self._clock.now_s())

    async def is_stored(self, gate: Gate | ReserveGate) -> bool:
        """Waits for the disk, for at most half of the gate's time."""
        try:
            async with asyncio.timeout((gate.closes_s - self._clock.now_s()) / 2):
                await self._effects.flush()
        except OSError:
            return False
        return True

    async def send(self, gate: Gate | ReserveGate, hand_over: Callable[[], Awaitable[Dispatch]]) -> bool:
        """One attempt. False unless it is confirmed."""
        was_unsent = gate in self.unsent
        self.unsent.discard(gate)  # also if the attempt ends in an error
        async with self._under_way:
            dispatch = await self._effects.hand_over(hand_over)
        if dispatch == "not sent" and was_unsent:
            self.unsent.add(gate)
        return dispatch == "sent"

    async def stop(self) -> None:
        """What is on its way gets a moment to arrive, or nobody would know whether it counts."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._under_way.acquire(), _LAST_BIDS_S)
