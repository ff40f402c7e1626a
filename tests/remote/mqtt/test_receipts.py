"""Receipts leave in the order of their messages (MQTT 3.1.1, 4.6), and no sender's last word goes before its disk."""

import asyncio
import json
import random
from contextlib import asynccontextmanager

import pytest

from controller.remote import command_queue
from controller.remote.mqtt.session import Received
from hil.rigs.waiting import until
from tests.support.memory_daemon import running

WINDOW = 20  # Mosquitto's
SCHEDULE = "cmd/schedule", {"periods": [{"start": "2026-06-01T10:00:00Z", "mw": 4.0}]}
ACTIVATION, FEED = ("cmd/activation", {"mw": 1.0}), ("feeds/prices", {})
STOP, FLOOD = ("cmd/export_limit/grid", {"mw": 0}), ("cmd/export_limit/marketer", {"mw": 6})


class Broker:
    """It numbers its messages, and sends no more while a window of them lacks a receipt."""

    def __init__(self, remote, daemon):
        self.sent, self.receipts, self.before_the_disk = 0, [], set()
        self._remote, self._daemon, self._has_room = remote, daemon, asyncio.Event()

    async def send(self, *messages):
        for topic, fields in messages:
            while self.sent - len(self.receipts) >= WINDOW:
                self._has_room.clear()
                await self._has_room.wait()
            payload = json.dumps(fields | {"id": str(self.sent)}).encode()
            self.sent += 1
            self._remote._receive(Received(topic, payload, False, lambda number=self.sent - 1: self._take(number)))

    def _take(self, number):
        self.receipts.append(number)
        self._has_room.set()
        if str(number) not in (each.id for each in self._daemon.applied):
            self.before_the_disk.add(number)


@asynccontextmanager
async def broker_of(daemon):
    async with running(daemon, {}) as remote:
        remote._topics = ["cmd/#"]
        yield Broker(remote, daemon)


@pytest.mark.parametrize("seed", range(5))
async def test_receipts_keep_their_order_under_a_flood_and_a_lone_order_is_on_disk_first(daemon, seed):
    draw = random.Random(seed)
    messages = draw.choices([FLOOD, SCHEDULE, ACTIVATION, FEED], [10, 2, 1, 1], k=150)
    messages.insert(stop := draw.randrange(100), STOP)
    async with broker_of(daemon) as broker:
        await broker.send(*messages)
        await until(lambda: len(broker.receipts) == len(messages))
    assert broker.receipts == list(range(len(messages))) and stop not in broker.before_the_disk


async def test_no_order_waits_at_the_broker_behind_a_heap_of_schedules(daemon, monkeypatch):
    async def hang_on_schedules(command, is_retained, apply=daemon.apply):
        await (asyncio.Event().wait() if command.topic == SCHEDULE[0] else apply(command))

    monkeypatch.setattr(command_queue, "ANSWER_S", None)
    daemon.apply = hang_on_schedules
    async with broker_of(daemon) as broker:
        await broker.send(*[SCHEDULE] * 30, *[ACTIVATION] * 30, STOP)
        await until(lambda: "60" in (each.id for each in daemon.applied))


async def test_an_activation_does_not_show_that_an_order_has_reached_the_disk(daemon):
    async def store_nothing(command, is_retained, apply=daemon.apply):
        daemon.disk_full = command.topic != ACTIVATION[0]
        await apply(command)

    daemon.apply = store_nothing
    async with broker_of(daemon) as broker:
        await broker.send(STOP, ACTIVATION)
        await until(lambda: daemon.applied)
        assert not broker.receipts
        del daemon.apply
        await broker.send(FLOOD)
        await until(lambda: broker.receipts == [0, 1, 2])
