"""The plant's MQTT session: it keeps the connection up, and sends what waits in order of urgency."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from math import inf
from typing import NamedTuple

import aiomqtt
import structlog

from controller.config import Site
from controller.config.service import MqttSettings
from controller.market.bids import Dispatch
from controller.remote.daemon_access import DaemonAccess
from controller.remote.mqtt.connection import (
    LINK_ERRORS,
    ROOT,
    Backoff,
    connect,
    describe,
    publish,
    send_receipt,
    stop_if_cancelled,
    subscribe,
)
from controller.remote.payloads import Payload, Presence, Telemetry

log = structlog.get_logger()

MOST_WAITING = 1000
_BATCH = 100
_FAREWELL_S = 1.0  # for what still waits at a stop, and as much again for the last status
_CLASHES = 3  # connections in a row that the broker ended early
_LASTING_S = 30.0


class Received(NamedTuple):
    topic: str  # empty if it needs only its receipt
    payload: bytes
    is_retained: bool  # the broker sent it for our subscription, so it may have any age
    send_receipt: Callable[[], None]  # until then, the broker keeps it


Receive = Callable[[Received], None]


class Identity(NamedTuple):
    suffix: str = ""  # of the client's id
    resumes: bool = True  # the broker keeps the session, and its messages, between connections


class _Letter(NamedTuple):
    topic: str
    payload: bytes
    expires_s: float


class MqttSession:
    """Topics are named without the site's prefix. No method but `send_before` waits for the broker."""

    def __init__(self, site: Site, settings: MqttSettings, daemon: DaemonAccess, identity: Identity) -> None:
        self._dropped = 0  # alarms, acks and bids that found the queue full
        self._settings, self._daemon, self._identity = settings, daemon, identity
        self._name, self._control = site.site.name, site.control
        self._prefix = f"{ROOT}/{self._name}/"
        self._client: aiomqtt.Client | None = None
        self._renew_s = -inf  # on the event loop's clock: when the status is due, even if nothing has changed
        self._losses, self._connected_s = 0, -inf
        self._letters: deque[_Letter] = deque()
        self._news, self._new_steps, self._steps_sent = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def connected(self) -> bool:
        return self._client is not None

    def wake(self) -> None:
        """There is a new step, and with it a new status."""
        self._renew_s = -inf
        self._steps_sent.clear()
        self._new_steps.set()
        self._news.set()

    async def drained(self) -> None:
        self.wake()
        await self._steps_sent.wait()

    @property
    def is_congested(self) -> bool:
        return len(self._letters) >= MOST_WAITING // 2

    def post(self, topic: str, payload: Payload, expires_s: float = inf) -> None:
        """Sends it when the broker can be reached. A full queue loses its oldest message."""
        if len(self._letters) >= MOST_WAITING:
            self._letters.popleft()
            self._dropped += 1
            if self._dropped % MOST_WAITING == 1:
                log.warning("messages for the broker are being dropped", so_far=self._dropped)
        self._letters.append(_Letter(topic, payload.encoded(), expires_s))
        self._news.set()

    async def send_before(self, topic: str, payload: Payload, expires_s: float) -> Dispatch:
        """One attempt. It is sent if the broker has acknowledged it in time."""
        if (client := self._client) is None:
            return "not sent"
        so_far: Dispatch = "not sent"
        try:
            # What is written to a stalled connection arrives whenever it recovers, so prove it alive first.
            await self._send_status(client, self._presence())
            if self._daemon.now_s() >= expires_s:
                return so_far
            so_far = "perhaps sent"
            await publish(client, self._prefix + topic, payload.encoded())
        except LINK_ERRORS:
            return so_far
        return "sent" if self._daemon.now_s() < expires_s else so_far

    async def run(self, topics: Sequence[str], receive: Receive) -> None:
        """Until it is cancelled. Messages on `topics` go to `receive`."""
        backoff = Backoff()
        while True:
            try:
                await self._session(topics, receive)
            except LINK_ERRORS as error:
                if self.connected:  # one lost connection is no alarm yet: a failed attempt is
                    log.warning("the connection to the broker was lost")
                    self._note_loss()
                else:
                    self._losses = 0
                    self._daemon.set_alarm("mqtt", describe(self._settings, error))
            finally:
                self._client = None
            stop_if_cancelled()
            await backoff.pause()

    def _note_loss(self) -> None:
        """A broker drops a client when another connects under its id. Both come back, and so drop each other."""
        self._losses += 1
        if self._losses >= _CLASHES:
            self._daemon.set_alarm(
                "name_clash",
                f"the broker keeps dropping this plant, as it does when two use the same name, {self._name!r}. Each"
                " then gets only some of the commands: give each its own site.name",
            )

    async def _session(self, topics: Sequence[str], receive: Receive) -> None:
        """Returns only when it was cancelled, and has said farewell."""
        gone = Presence(state="offline", reason="connection lost")
        will = aiomqtt.Will(self._prefix + "status", gone.encoded(), qos=1, retain=True)
        identifier = f"{ROOT}-{self._name}{self._identity.suffix}"
        async with connect(self._settings, identifier, will, resume=bool(topics) and self._identity.resumes) as client:
            if topics:  # before the status, so that "online" means that commands are heard
                await subscribe(client, [self._prefix + topic for topic in topics], qos=1)
            self._client, self._connected_s = client, asyncio.get_running_loop().time()
            self._daemon.set_alarm("mqtt", None)
            log.info("connected to the broker", host=self._settings.host, port=self._settings.port)
            self.wake()
            jobs = self._listen(client, receive), self._keep_sending_news(client), self._keep_sending_steps(client)
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                failed, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            except asyncio.CancelledError:
                failed = set()
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
            for task in failed:
                task.result()
            await self._say_farewell(client)

    async def _listen(self, client: aiomqtt.Client, receive: Receive) -> None:
        async for message in client.messages:
            topic, receipt = message.topic.value, partial(send_receipt, client, message.mid, message.qos)
            is_ours = topic.startswith(self._prefix) and message.payload  # an empty one clears a retained one
            topic = topic.removeprefix(self._prefix) if is_ours else ""
            receive(Received(topic, message.payload, message.retain, receipt))

    async def _keep_sending_news(self, client: aiomqtt.Client) -> None:
        clock, told = asyncio.get_running_loop().time, None
        while True:
            self._news.clear()
            if clock() - self._connected_s > _LASTING_S:
                self._losses = 0
                self._daemon.set_alarm("name_clash", None)
            presence = self._presence()
            if presence.gist != told or clock() >= self._renew_s:
                # After a change, tell again soon: the plant has not yet responded to it.
                pause_s = self._control.step_s if presence.gist == told else self._control.follow_s
                told, self._renew_s = presence.gist, clock() + pause_s
                await self._send_status(client, presence)
            await self._send_letters(client)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._control.follow_s):
                    await self._news.wait()

    async def _keep_sending_steps(self, client: aiomqtt.Client) -> None:
        while True:
            await self._new_steps.wait()
            self._new_steps.clear()
            await self._send_steps(client)
            if not self._new_steps.is_set():
                self._steps_sent.set()

    async def _say_farewell(self, client: aiomqtt.Client) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FAREWELL_S):
                await self._send_letters(client)
                await self._send_steps(client)
        stopped = Presence.model_validate({"state": "offline", "reason": "stopped", "time": int(self._daemon.now_s())})
        async with asyncio.timeout(_FAREWELL_S):
            await self._send_status(client, stopped)

    def _presence(self) -> Presence:
        return Presence.online(self._daemon.status(), self._control.step_s, self._dropped)

    async def _send_status(self, client: aiomqtt.Client, presence: Presence) -> None:
        await publish(client, self._prefix + "status", presence.encoded(), retain=True)

    async def _send_letters(self, client: aiomqtt.Client) -> None:
        while self._letters:
            letter = self._letters[0]
            if self._daemon.now_s() < letter.expires_s:
                await publish(client, self._prefix + letter.topic, letter.payload)
            if self._letters[0] is letter:  # a full queue may have dropped it meanwhile
                self._letters.popleft()

    async def _send_steps(self, client: aiomqtt.Client) -> None:
        """One at a time, which keeps the order, and paces a long backlog by the broker's answers."""
        while steps := await self._daemon.backlog(_BATCH):
            for seq, step in steps:
                await publish(client, self._prefix + "telemetry", Telemetry.of(seq, step).encoded())
            await self._daemon.mark_delivered(steps[-1][0])
