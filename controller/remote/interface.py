"""The remote interface as the daemon sees it."""

import asyncio
import os
from collections import deque
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from pathlib import Path
from typing import get_args
from uuid import uuid4
from zlib import crc32

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.feeds.drop_folder import DropFolder
from controller.feeds.reader_process import MOST_FEED_BYTES, Sink, deliver, topics_of
from controller.market.bids import Bid, Dispatch
from controller.market.calendar import Calendar, Gate
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import ReserveGate
from controller.remote.command_intake import CommandIntake, watch_inbox
from controller.remote.command_queue import CommandQueue
from controller.remote.commands import Mode
from controller.remote.daemon_access import DaemonAccess
from controller.remote.mqtt.connection import ANSWER_S, credentials, stop_if_cancelled
from controller.remote.mqtt.session import Identity, MqttSession, Received
from controller.remote.outbox import write_bids, write_offers
from controller.remote.payloads import Ack, AlarmChange, GateBids, Payload, ReserveBids
from controller.status.model import AlarmStatus

log = structlog.get_logger()

_RESTART_S = 5.0


def check_remote(site: Site) -> None:
    """Reads the secrets and certificates, and looks at the folders. Raises InputError."""
    _check_settings(site)
    if site.mqtt:
        credentials(site.mqtt)
    for key, folder in (("market.outbox", site.market.outbox), ("market.inbox", site.market.inbox)):
        if folder and os.path.isfile(folder):  # noqa: PTH113 - unlike Path, it takes a denied permission for a no
            raise InputError(f"{key}: {folder} is a file, and should be a folder")


def _check_settings(site: Site) -> None:
    """Only what the site file itself gets wrong. A file or folder that fails raises an alarm when it is used."""
    mqtt = site.mqtt
    if mqtt and mqtt.password_file and not mqtt.uses_tls and mqtt.host not in ("127.0.0.1", "::1", "localhost"):
        log.warning("the MQTT password crosses the network unencrypted: set mqtt.tls")
    outbox, inbox = site.market.outbox, site.market.inbox
    if outbox and inbox and outbox.resolve() == inbox.resolve():
        raise InputError("market.outbox and market.inbox must differ, or the plant would confirm its own bids")


class _Tray:
    """Prices and forecasts that wait for their turn, bounded by their size."""

    _ROOM_BYTES, _OVERHEAD_BYTES = 10_000_000, 2000

    def __init__(self) -> None:
        self._messages: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()
        self._used_bytes = 0

    def offer(self, topic: str, payload: bytes) -> bool:
        if self._used_bytes + self._cost(topic, payload) > self._ROOM_BYTES:
            return False
        self._used_bytes += self._cost(topic, payload)
        self._messages.put_nowait((topic, payload))
        return True

    async def serve(self, handle: Callable[[str, bytes], Awaitable[None]]) -> None:
        while True:
            message = await self._messages.get()
            self._used_bytes -= self._cost(*message)
            await handle(*message)
            await asyncio.sleep(0)  # a flood of messages must leave the control loop its turn

    def _cost(self, topic: str, payload: bytes) -> int:
        return len(topic) + len(payload) + self._OVERHEAD_BYTES


class RemoteInterface:
    """Only `hand_over` and `drained` wait for the outside, so keep those two out of the control loop."""

    def __init__(
        self,
        site: Site,
        calendar: Calendar,
        daemon: DaemonAccess,
        sink: Sink,
        identity: Identity,
        drop_folder: type[DropFolder],
    ) -> None:
        """Prices and forecasts that arrive by MQTT go to `sink`. Raises InputError."""
        _check_settings(site)
        self._site, self._calendar, self._daemon, self._sink = site, calendar, daemon, sink
        self._drop_folder = drop_folder
        self._session = MqttSession(site, site.mqtt, daemon, identity) if site.mqtt else None
        self._intake = CommandIntake(site, calendar, daemon)
        self.commands = CommandQueue(self._intake, self._acknowledge, self._is_congested)
        self._feeds = _Tray()
        self._topics = ["cmd/#"] if site.mqtt and site.mqtt.commands else []
        if site.feeds.mqtt:
            self._topics += [f"feeds/{name}" for name in topics_of(site)]
        self._fed: deque[int] = deque(maxlen=1000)  # checksums of the latest prices and forecasts

    @property
    def connected(self) -> bool | None:
        """None: the site has no broker."""
        return self._session.connected if self._session else None

    async def run(self) -> None:
        """Until it is cancelled. Then it sends what still waits and says offline, within two seconds."""
        jobs = [partial(self.commands.serve, schedules) for schedules in (False, True)]
        jobs.append(partial(self._feeds.serve, self._pass_on))
        if self._session:
            jobs.append(partial(self._session.run, self._topics, self._receive))
        if folder := self._site.market.inbox:
            jobs.append(partial(watch_inbox, folder, self._site, self._intake, self._daemon, self._drop_folder))
        for settings in self._site.remote_control:
            from controller.remote.modbus.remote_control import RemoteControl

            jobs.append(partial(RemoteControl(settings, self._intake, self._daemon).run))
        async with asyncio.TaskGroup() as tasks:
            for job in jobs:
                tasks.create_task(_keep_running(job))

    def take_site(self, site: Site) -> None:
        self._site = self._intake.site = site

    def stop_taking_commands(self) -> None:
        """Those that come from now on stay with the broker, or in the inbox."""
        self._intake.is_closed = True

    async def resume(self) -> Ack:
        """For an operator at the machine: as `auto` on `cmd/mode`."""
        command_id = f"resume-{uuid4().hex}"
        try:
            return await self._intake.submit_fields(Mode.topic, {"id": command_id, "mode": "auto"})
        except OSError as error:
            return Ack(id=command_id, ok=False, error=f"it may be in force, but it is not on disk: {error}")

    def wake(self) -> None:
        """A step is in the journal."""
        if self._session:
            self._session.wake()

    async def drained(self) -> None:
        """Returns once the broker has every step."""
        if self._session:
            await self._session.drained()

    def publish_alarm(self, alarm: AlarmStatus, cleared: bool) -> None:
        if self._session:
            change = {"state": "cleared", "time": int(self._daemon.now_s())} if cleared else {}
            fields = (
                alarm.model_dump(exclude_none=True)
                | {"state": "raised", "time": alarm.since.replace(microsecond=0)}
                | change
            )
            self._session.post("alarms", AlarmChange.model_validate(fields))

    async def hand_over(self, gate: Gate, bids: Sequence[Bid]) -> Dispatch:
        """One attempt. They are sent if the outbox or the broker has them in time, or if the site has neither."""
        if self._daemon.now_s() >= gate.closes_s:
            return "not sent"
        bids = [bid for bid in bids if bid.trade_mw]  # the others only give a period its position of 0
        if not bids:
            return "sent"
        name, period_s = self._site.site.name, self._calendar.period_s
        takes_groups = self._site.market.exclusive_groups > 0
        return await self._dispatch(
            "bids",
            GateBids.of(gate, bids, period_s),
            lambda folder: write_bids(folder, name, period_s, bids, self._daemon.now_s, takes_groups),
            gate.closes_s,
        )

    async def offer_reserves(self, gate: ReserveGate, offers: Sequence[ReserveOffer]) -> Dispatch:
        """As `hand_over`."""
        return await self._dispatch(
            "reserve_bids",
            ReserveBids.of(gate, offers),
            lambda folder: write_offers(folder, self._site.site.name, gate, offers, self._daemon.now_s),
            gate.closes_s,
        )

    async def _dispatch(self, topic: str, message: Payload, write: Callable[[Path], bool], closes_s: int) -> Dispatch:
        if not (self._session or self._site.market.outbox):
            return "sent"
        filed = await self._file(write)
        if self._session is None:
            return filed
        published = await self._session.send_before(topic, message, closes_s)
        if filed == "sent" and published != "sent":  # they count, so nobody will ask again
            self._session.post(topic, message, closes_s)
        return max(filed, published, key=get_args(Dispatch).index)

    async def _file(self, write: Callable[[Path], bool]) -> Dispatch:
        if (folder := self._site.market.outbox) is None:
            return "not sent"
        try:
            async with asyncio.timeout(ANSWER_S):
                filed = await asyncio.to_thread(write, folder)
        except OSError as error:
            self._daemon.set_alarm("outbox", f"bids cannot be written to {folder}: {error.strerror or 'it hangs'}")
            return "perhaps sent" if isinstance(error, TimeoutError) else "not sent"  # the write goes on
        self._daemon.set_alarm("outbox", None)
        return "sent" if filed else "not sent"

    def _receive(self, message: Received) -> None:
        """It checks the topic again, as a resumed session keeps subscriptions that the site file has since dropped."""
        if message.topic.startswith("cmd/") and "cmd/#" in self._topics:
            self.commands.offer(message)
            return
        self.commands.pass_by(message)
        if message.topic in self._topics:
            self._queue_feed(message.topic, message.payload, message.is_retained)

    def _queue_feed(self, topic: str, payload: bytes, retained: bool) -> None:
        if len(payload) > MOST_FEED_BYTES:
            self._daemon.set_alarm(topic, f"a message on {topic} has more than {MOST_FEED_BYTES} bytes")
            return
        checksum = crc32(payload, crc32(topic.encode()))
        if retained and checksum in self._fed:
            return  # each connection brings it again, and an old forecast would then pass for a new one
        if self._feeds.offer(topic, payload):
            self._fed.append(checksum)
        else:
            self._daemon.set_alarm(topic, f"messages on {topic} come faster than they can be read")

    def _is_congested(self) -> bool:
        return self._session is not None and self._session.is_congested

    def _acknowledge(self, ack: Ack) -> None:
        if self._session:
            self._session.post("ack", ack)

    async def _pass_on(self, topic: str, payload: bytes) -> None:
        try:
            await deliver(topic.removeprefix("feeds/"), topic, payload, self._site, self._sink, self._daemon.now_s())
            self._daemon.set_alarm(topic, None)
        except InputError as error:
            self._daemon.set_alarm(topic, f"a message was refused: {error}")


async def _keep_running(job: Callable[[], Awaitable[None]]) -> None:
    """A fault in one part of the remote interface must stop neither the others nor control."""
    while True:
        try:
            await job()
        except Exception:
            log.exception("a part of the remote interface failed, and starts again")
        stop_if_cancelled()
        await asyncio.sleep(_RESTART_S)
