"""Commands from the broker, waiting for their turn. Each sender has a lane, so that none can crowd out another.

The broker keeps a message until it gets our receipt, and sends it again after a restart or a lost link. So the receipt
goes only once the command is on disk, and after those of all earlier messages, as MQTT demands. But a broker sends no
more while some 20 receipts are missing, and what queues up there is first come, first served. Under a flood, the oldest
receipts therefore go early.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

from controller.errors import InputError
from controller.remote.command_intake import CommandIntake, guess_id
from controller.remote.commands import COMMANDS, MOST_BYTES, Activate, ExportLimit, Reserve, Schedule, decode, parse
from controller.remote.mqtt.connection import ANSWER_S
from controller.remote.mqtt.session import Received
from controller.remote.payloads import Ack

_BOOKED = Schedule.topic, Reserve.topic  # none of these replaces those before it
_MOST_HELD = 12  # receipts
_MOST_ORDERS = 200  # in one lane, where the newest replaces the others anyway
_MOST_LANES = 64
_SHORT_LANE = 8  # lanes up to this length are served in the order of arrival, and before any longer one
_ROOM_BYTES, _OVERHEAD_BYTES = 10_000_000, 2000


@dataclass
class _Receipt:
    send: Callable[[], None]
    lane: str = ""
    is_due: bool = False
    has_failed: bool = False  # its command could not be stored


class _Waiting(NamedTuple):
    message: Received
    receipt: _Receipt
    number: int

    @property
    def cost_bytes(self) -> int:
        return len(self.message.payload) + _OVERHEAD_BYTES


class CommandQueue:
    def __init__(self, intake: CommandIntake, answer: Callable[[Ack], None], is_congested: Callable[[], bool]) -> None:
        """`is_congested`: so many answers wait that more would soon push out others."""
        self._intake, self._answer, self._is_congested = intake, answer, is_congested
        self._lanes: dict[str, deque[_Waiting]] = {}
        self._held: deque[_Receipt] = deque()  # those that the broker still waits for
        self._numbers, self._used_bytes = count(), 0
        self._news = {of_schedules: asyncio.Event() for of_schedules in (False, True)}

    def offer(self, message: Received) -> None:
        if len(payload := message.payload) > MOST_BYTES:  # keep only enough to refuse it under its id
            message = message._replace(payload=payload[:MOST_BYTES] + payload[-1000:])
        receipt = _Receipt(message.send_receipt, self._lane_of(message))
        lane = self._lanes.setdefault(receipt.lane, deque())
        lane.append(waiting := _Waiting(message, receipt, next(self._numbers)))
        self._held.append(receipt)
        self._used_bytes += waiting.cost_bytes
        if len(lane) > _MOST_ORDERS and receipt.lane not in _BOOKED:
            self._turn_away(lane)
        while self._used_bytes > _ROOM_BYTES:
            self._turn_away(max(self._lanes.values(), key=lambda each: sum(one.cost_bytes for one in each)))
        self._send_receipts()
        self._news[receipt.lane in _BOOKED].set()

    def pass_by(self, message: Received) -> None:
        """For one that is no command. Its receipt only waits for its turn."""
        self._held.append(_Receipt(message.send_receipt, is_due=True))
        self._send_receipts()

    async def serve(self, schedules: bool) -> None:
        """Until it is cancelled. Run one for the schedules and one for the orders, so that no order waits for them."""
        while True:
            lanes = [lane for name, lane in self._lanes.items() if (name in _BOOKED) == schedules]
            if lanes and not self._intake.is_closed:
                await self._submit(self._take(min(lanes, key=lambda lane: (len(lane) > _SHORT_LANE, lane[0].number))))
                await asyncio.sleep(0)  # a flood of messages must leave the control loop its turn
            else:
                self._news[schedules].clear()
                await self._news[schedules].wait()

    async def _submit(self, waiting: _Waiting) -> None:
        topic, payload, is_retained, _ = waiting.message
        try:
            async with asyncio.timeout(ANSWER_S):  # a disk that hangs must not hold up the next order for good
                ack = await self._intake.submit(topic, payload, is_retained)
        except OSError as error:
            waiting.receipt.has_failed = True
            self._send_receipts()
            reason = f"it may be in force, but it is not on disk, so send it again: {str(error) or 'the disk hangs'}"
            if not self._intake.is_closed:  # else the next start gets it from the broker, and answers
                self._answer(Ack(id=guess_id(payload), ok=False, error=reason))
            return
        except Exception:  # a fault in this program, which the broker must not bring back for ever
            self._release(waiting.receipt)
            raise
        if ack.ok and topic != Activate.topic:  # the journal stores in order, so what failed before is on disk now too
            for each in self._held:
                each.is_due |= each.has_failed
        self._release(waiting.receipt)
        self._answer(ack)

    def _lane_of(self, message: Received) -> str:
        """What cannot be read shares a lane, as do the senders of one topic once there are too many."""
        if message.topic in _BOOKED:
            return message.topic
        try:
            scope = parse(message.topic, decode(message.payload)).scope
        except InputError:
            return ""
        if scope in self._lanes or len(self._lanes) < _MOST_LANES:
            return scope
        if message.topic in COMMANDS:
            return message.topic
        return scope if len(self._lanes) < 2 * _MOST_LANES else f"{ExportLimit.topic}/"

    def _take(self, lane: deque[_Waiting]) -> _Waiting:
        waiting = lane.popleft()
        self._used_bytes -= waiting.cost_bytes
        if not lane:
            del self._lanes[waiting.receipt.lane]
        return waiting

    def _turn_away(self, lane: deque[_Waiting]) -> None:
        """The oldest goes, so that a sender's last word holds."""
        waiting = self._take(lane)
        self._release(waiting.receipt)
        reason = "too many later commands of the same sender wait, so this one was dropped"
        if not self._is_congested():
            self._answer(Ack(id=guess_id(waiting.message.payload), ok=False, error=reason))

    def _release(self, receipt: _Receipt) -> None:
        receipt.is_due = True
        self._send_receipts()

    def _send_receipts(self) -> None:
        held = self._held
        while held and (held[0].is_due or (len(held) > _MOST_HELD and not self._is_worth_the_wait(held[0]))):
            held.popleft().send()

    def _is_worth_the_wait(self, receipt: _Receipt) -> bool:
        """A sender's last word stays with the broker if it is about to be stored."""
        lane = self._lanes.get(receipt.lane)
        return not receipt.has_failed and (not lane or (lane[-1].receipt is receipt and len(lane) <= _SHORT_LANE))
