"""Where commands are taken in, from MQTT and from the inbox alike: checked, applied once, and answered."""

import asyncio
import re

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.market.calendar import Calendar
from controller.remote.command_checks import checked
from controller.remote.commands import Schedule, decode, id_in, parse
from controller.remote.daemon_access import DaemonAccess
from controller.remote.payloads import Ack, printable

log = structlog.get_logger()

_PLAIN_ID = re.compile(rb'"id"\s*:\s*"([ !#-\[\]-~]{1,128})"')


class CommandIntake:
    def __init__(self, site: Site, calendar: Calendar, daemon: DaemonAccess) -> None:
        self._site, self._calendar, self._daemon = site, calendar, daemon
        self._schedules, self._orders = asyncio.Lock(), asyncio.Lock()  # an order never waits for a schedule

    async def submit(self, topic: str, payload: bytes) -> Ack:
        """Raises OSError if the command could not be put on disk."""
        try:
            fields = decode(payload)
        except InputError as error:
            return await self.refuse(topic, guess_id(payload), str(error))
        return await self.submit_fields(topic, fields)

    async def submit_fields(self, topic: str, fields: dict[str, object]) -> Ack:
        command_id = id_in(fields)
        try:
            command = parse(topic, fields)
            async with self._schedules if isinstance(command, Schedule) else self._orders:
                # Before any check: a repeat gets the same answer, although its periods may be over by now.
                if not await self._daemon.has_applied(command):
                    await self._daemon.apply(checked(command, self._site, self._calendar, self._daemon.now_s()))
        except InputError as error:
            return await self.refuse(topic, command_id, str(error))
        return Ack(id=command_id, ok=True, dry_run=True) if self._daemon.dry_run else Ack(id=command_id, ok=True)

    async def refuse(self, topic: str, command_id: str | None, reason: str) -> Ack:
        topic, reason = printable(topic, 100), printable(reason, 500)  # it may quote the sender's own keys
        log.warning("a command was refused", topic=topic, id=command_id, reason=reason)
        await self._daemon.note_refusal(topic, command_id, reason)
        return Ack(id=command_id, ok=False, error=reason)


def guess_id(payload: bytes) -> str | None:
    """For the answer to a message that is too large or too broken to parse."""
    found = _PLAIN_ID.search(payload[:1000]) or _PLAIN_ID.search(payload[-1000:])
    return found[1].decode() if found else None
