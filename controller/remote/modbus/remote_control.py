"""One party's registers: a new value is a command, and any other write is a sign of life."""

import asyncio
from math import ceil, inf
from time import monotonic
from uuid import uuid4

from pymodbus.constants import ExcCodes

from controller.config.service import RemoteControlSettings
from controller.errors import InputError
from controller.remote.command_intake import CommandIntake
from controller.remote.commands import Activate, ExportLimit
from controller.remote.daemon_access import DaemonAccess
from controller.remote.modbus import layout
from controller.remote.modbus.server import CLIENT, serve
from controller.times import iso

_ANSWER_S = 5.0
_CHANGE_S = 0.2  # the least time between two changes, as each goes to disk
_REFUSAL_S = 10.0  # and between two refusals that are journalled


class RemoteControl:
    """The two `async_` methods are pymodbus's interface to a store of registers."""

    def __init__(self, settings: RemoteControlSettings, intake: CommandIntake, daemon: DaemonAccess) -> None:
        self._settings, self._intake, self._daemon = settings, intake, daemon
        self._source, self._topic = settings.source, f"{ExportLimit.topic}/{settings.source}"
        self._writing = asyncio.Lock()
        self._changed_s = self._refused_s = -inf

    async def run(self) -> None:
        """Until it is cancelled. Control needs no server, so it returns with an alarm if it cannot listen."""
        settings, alarm = self._settings, f"remote_control/{self._source}"
        try:
            await serve(settings, self, on_listening=lambda: self._daemon.set_alarm(alarm, None))
        except OSError as error:
            where = f"{settings.host}:{settings.port}"
            self._daemon.set_alarm(alarm, f"{self._source} cannot reach the plant at {where}: {error.strerror}")

    async def async_getValues(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes:
        shown = layout.values(self._daemon.status(), self._intake.site, self._source, self._valid_s)
        try:
            return layout.read(shown, address, count)
        except layout.AddressError:
            return ExcCodes.ILLEGAL_ADDRESS

    async def async_setValues(self, unit: int, function: int, address: int, words: list[int]) -> ExcCodes | None:
        """None: it is in force, and on disk."""
        is_afrr = address == layout.AFRR_W and self._settings.afrr
        try:
            if is_afrr:
                return await self._activate(layout.afrr_mw(words))
            write = layout.written(self._intake.site, address, words)
        except InputError as error:
            if monotonic() - self._refused_s >= _REFUSAL_S:
                self._refused_s = monotonic()
                await self._intake.refuse(
                    Activate.topic if is_afrr else self._topic, None, str(error), {"by": CLIENT.get()}
                )
            return ExcCodes.ILLEGAL_ADDRESS if isinstance(error, layout.AddressError) else ExcCodes.ILLEGAL_VALUE
        try:
            async with asyncio.timeout(_ANSWER_S), self._writing:
                return None if await self._obey(write) else ExcCodes.ILLEGAL_VALUE
        except OSError:
            return ExcCodes.DEVICE_FAILURE

    async def _activate(self, mw: float) -> ExcCodes | None:
        try:
            ack = await self._intake.submit_fields(Activate.topic, {"id": uuid4().hex, "by": CLIENT.get(), "mw": mw})
        except OSError:
            return ExcCodes.DEVICE_FAILURE
        return None if ack.ok else ExcCodes.ILLEGAL_VALUE

    @property
    def _valid_s(self) -> int:
        return self._daemon.orders.validity_s(self._source) or self._settings.valid_s

    async def _obey(self, write: layout.Write) -> bool:
        """Raises OSError if it may be in force, but is not on disk."""
        orders, source = self._daemon.orders, self._source
        if write.valid_s is not None and write.valid_s != orders.validity_s(source):
            await self._pace()
            orders.set_validity(source, write.valid_s)
        if write.limit_mw is None or self._is_in_force(write.limit_mw):
            await orders.renew(source, self._until_s())
            return True
        await self._pace()
        fields: dict[str, object] = {"id": f"modbus-{uuid4().hex}", "by": CLIENT.get(), "mw": None}
        if write.limit_mw < inf:
            until_s = self._until_s()
            fields |= {"mw": write.limit_mw, "until": until_s and iso(until_s)}
        return (await self._intake.submit_fields(self._topic, fields)).ok

    def _is_in_force(self, limit_mw: float) -> bool:
        own = self._daemon.orders.limit_of(self._source)
        return limit_mw == inf if own is None else own.exclusive and own.mw == limit_mw

    def _until_s(self) -> int | None:
        return ceil(self._daemon.now_s()) + self._valid_s if self._valid_s else None

    async def _pace(self) -> None:
        await asyncio.sleep(self._changed_s + _CHANGE_S - monotonic())
        self._changed_s = monotonic()
