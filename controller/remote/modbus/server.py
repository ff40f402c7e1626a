"""Modbus TCP for clients that cannot be trusted to behave.

pymodbus frames, decodes and executes each request. The connections are kept here, as its own server admits anyone,
and starts a task for every frame that arrives, so that one hasty client could fill the loop that control runs on.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from math import inf
from time import monotonic
from typing import Any

import structlog
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from controller.config.service import RemoteControlSettings
from controller.remote.modbus.layout import UNIT

log = structlog.get_logger()

MOST_CLIENTS = 32
_REQUEST_S = 0.004  # all clients together get one request in this time
_WARNING_S = 60.0
_FUNCTIONS = 3, 4, 6, 16
_HEADER_BYTES, _MOST_BODY_BYTES = 6, 254
CLIENT: ContextVar[str] = ContextVar("client")  # whose request is being served: pymodbus passes no address on


async def serve(settings: RemoteControlSettings, registers: Any, on_listening: Callable[[], None]) -> None:
    """Until it is cancelled. `registers` is what pymodbus calls a context. Raises OSError if it cannot listen."""
    clients = _Clients(settings, registers)
    server = await asyncio.start_server(clients.admit, settings.host, settings.port, limit=_MOST_BODY_BYTES)
    try:
        on_listening()
        await asyncio.Future()
    finally:
        server.close()
        clients.drop_all()


class _Clients:
    def __init__(self, settings: RemoteControlSettings, registers: Any) -> None:
        self._settings, self._registers, self._framer = settings, registers, FramerSocket(DecodePDU(is_server=True))
        self._heard_s: dict[asyncio.StreamWriter, float] = {}  # when each last made a request
        self._tasks: set[asyncio.Task[None]] = set()
        self._turn, self._warned_s = asyncio.Lock(), -inf

    def admit(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Boxes reconnect without hanging up, so room is made by dropping whoever has been silent for longest."""
        peer = writer.get_extra_info("peername")
        if not (peer and self._settings.admits(peer[0])):
            writer.transport.abort()
            if peer and monotonic() - self._warned_s >= _WARNING_S:
                self._warned_s = monotonic()
                log.warning("a client is not in remote_control.allow", source=self._settings.source, client=peer[0])
            return
        if len(self._heard_s) >= MOST_CLIENTS:
            self._drop(min(self._heard_s, key=self._heard_s.__getitem__))
        self._heard_s[writer] = -inf
        self._tasks.add(task := asyncio.create_task(self._converse(reader, writer)))
        task.add_done_callback(self._tasks.discard)

    def drop_all(self) -> None:
        for writer in list(self._heard_s):
            self._drop(writer)
        for task in self._tasks:
            task.cancel()

    def _drop(self, writer: asyncio.StreamWriter) -> None:
        self._heard_s.pop(writer, None)
        writer.transport.abort()

    async def _converse(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """One request at a time, so a client that sends faster than it reads only fills its own socket."""
        CLIENT.set(writer.get_extra_info("peername")[0])
        try:
            with suppress(OSError, EOFError):
                while (frame := await _next_frame(reader)) and writer in self._heard_s:
                    self._heard_s[writer] = monotonic()
                    await self._wait_for_turn(writer)
                    writer.write(await self._reply(frame))
                    await writer.drain()
        finally:
            self._drop(writer)

    async def _wait_for_turn(self, writer: asyncio.StreamWriter) -> None:
        async with self._turn:
            if writer not in self._heard_s:
                raise ConnectionAbortedError
            await asyncio.sleep(_REQUEST_S)

    async def _reply(self, frame: bytes) -> bytes:
        _, unit, transaction, request = self._framer.decode(frame)
        response = await self._execute(unit, request)
        response.dev_id, response.transaction_id = unit, transaction
        return self._framer.buildFrame(response)

    async def _execute(self, unit: int, request: bytes) -> ModbusPDU:
        function = request[0]
        if unit != UNIT:
            return ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
        if function not in _FUNCTIONS:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        try:
            pdu = self._framer.decoder.decode(request)
        except ModbusException:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        response = await pdu.datastore_update(self._registers, unit)
        if function == 6 and not response.isError():
            response.registers = pdu.registers  # the reply must echo the request, where pymodbus reads back
        return response


async def _next_frame(reader: asyncio.StreamReader) -> bytes | None:
    """None: this is not Modbus TCP."""
    header = await reader.readexactly(_HEADER_BYTES)
    protocol, length = int.from_bytes(header[2:4]), int.from_bytes(header[4:])
    return header + await reader.readexactly(length) if protocol == 0 and 2 <= length <= _MOST_BODY_BYTES else None
