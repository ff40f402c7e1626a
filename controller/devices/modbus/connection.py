"""One Modbus TCP connection, shared by every unit at an endpoint."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException
from pymodbus.pdu import ModbusPDU

from controller.devices.driver import DeviceError

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # each failure is reported here, once and with its device

Table = Literal["holding", "input"]
Piece = Sequence[range]  # the addresses of the values in one request, in order; what lies between them is read too
Function = Literal[6, 16]  # write one register, or several
Request = Callable[[AsyncModbusTcpClient], Awaitable[ModbusPDU]]

MOST_WORDS = 125  # in one read
_ONE_CLIENT = "some devices take one client only"
_REST_TIMEOUTS = 4  # silent units may hold a shared connection for a fifth of the time
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path through the gateway",
    11: "no answer from the unit behind the gateway",
}
_GATEWAY_ALONE = 10, 11  # it is the gateway that answers, after its own timeout


class RefusedError(DeviceError):
    """The device understood the request and will not serve it: a wrong function, address or value."""


class _NoSuchFunctionError(RefusedError):
    pass


class _HungUpError(DeviceError):
    pass


class Connection:
    """Requests take turns. Anything but the expected reply ends the connection, so a late one is never misread."""

    def __init__(self, host: str, port: int, monotonic: Callable[[], float], cycle_s: float) -> None:
        self._host, self._port, self._monotonic, self._cycle_s = host, port, monotonic, cycle_s
        self.one_word_function: dict[int, Function] = {}  # for each unit that has refused the other one
        self._client: AsyncModbusTcpClient | None = None
        self._turn, self._silent_turn = asyncio.Lock(), asyncio.Lock()
        self._answering: set[int] = set()
        self._silent: set[int] = set()
        self._connect_at_s, self._connect_failure = -inf, ""
        self._rest_until_s = -inf  # on the event loop's clock, like the timeouts
        self._sent = b""
        self._deadline: asyncio.Timeout | None = None
        self._cut_short: DeviceError | None = None
        self._closed = False

    async def ask(self, unit: "Unit", request: Request) -> ModbusPDU:
        """Raises DeviceError."""
        if unit.id not in self._silent:
            return await self._ask(unit, request)
        async with self._silent_turn:
            if self._answering and unit.id in self._silent:  # the request ahead may have been answered
                await asyncio.sleep(self._rest_until_s - asyncio.get_running_loop().time())
            return await self._ask(unit, request)

    def is_silent(self, unit_id: int) -> bool:
        """Whether the unit let its last request time out, here or at its gateway."""
        return unit_id in self._silent

    def close(self) -> None:
        self._closed = True
        self._disconnect()

    async def _ask(self, unit: "Unit", request: Request) -> ModbusPDU:
        async with self._turn:
            try:
                reply = await self._exchange_or_reopen(unit, request)
            except TimeoutError:
                self._note_silence(unit)
                raise DeviceError(f"no answer within {unit.timeout_s:g} s") from None
        if reply.isError() and reply.exception_code in _GATEWAY_ALONE:
            self._note_silence(unit)
        else:
            self._silent.discard(unit.id)
            self._answering.add(unit.id)
        if reply.isError():
            code = reply.exception_code
            error = {1: _NoSuchFunctionError, 2: RefusedError, 3: RefusedError}.get(code, DeviceError)
            raise error(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'unknown')})")
        return reply

    def _note_silence(self, unit: "Unit") -> None:
        self._silent.add(unit.id)
        self._answering.discard(unit.id)
        self._rest_until_s = asyncio.get_running_loop().time() + _REST_TIMEOUTS * unit.timeout_s

    async def _exchange_or_reopen(self, unit: "Unit", request: Request) -> ModbusPDU:
        if self._client and self._client.connected:
            with suppress(_HungUpError):  # devices close idle connections: that is no fault
                return await self._exchange(self._client, unit, request)
        if self._closed or self._monotonic() < self._connect_at_s:
            raise DeviceError(self._connect_failure or "not connected")
        try:
            return await self._exchange(await self._connect(unit), unit, request)
        except DeviceError as error:
            self._connect_at_s = self._monotonic() + random.uniform(0.25, 0.75) * self._cycle_s
            self._connect_failure = str(error)
            raise

    async def _connect(self, unit: "Unit") -> AsyncModbusTcpClient:
        self._disconnect()
        client = self._client = AsyncModbusTcpClient(
            self._host,
            port=self._port,
            timeout=3600,  # ours is the deadline that counts
            retries=0,
            reconnect_delay=0,
            trace_packet=self._screen,
            trace_connect=self._notice,
        )
        async with asyncio.timeout(unit.timeout_s):
            with suppress(ValueError):  # a host name that is none
                await client.connect()
        if self._client is None:
            client.close()
            raise _hung_up()
        if not client.connected:
            raise DeviceError(f"cannot connect: it is off, at another address, or in use ({_ONE_CLIENT})")
        await asyncio.sleep(unit.connect_pause_s)
        return client

    async def _exchange(self, client: AsyncModbusTcpClient, unit: "Unit", request: Request) -> ModbusPDU:
        self._cut_short = None
        try:
            async with asyncio.timeout(unit.timeout_s) as self._deadline:
                return await request(client)
        except BaseException as error:
            self._disconnect()
            if isinstance(error, TimeoutError) and self._cut_short:
                raise self._cut_short from None
            if isinstance(error, ModbusException | OSError) and not isinstance(error, TimeoutError):
                raise _hung_up() from None
            raise
        finally:
            self._deadline = None

    def _screen(self, sending: bool, frame: bytes) -> bytes:
        """pymodbus takes a short reply, a wrong echo or transaction 0 for success, and raises on some garbage."""
        if sending:
            self._sent = frame
        elif not _answers(frame, self._sent):
            self._give_up(DeviceError("a reply that does not answer the request"))
            self._disconnect()
            return b""
        return frame

    def _notice(self, connected: bool) -> None:
        if not connected:
            self._client = None  # pymodbus forgets a hang-up that comes while it is still connecting
            self._give_up(_hung_up())

    def _give_up(self, error: DeviceError) -> None:
        """Ends the wait for a reply at once: pymodbus would sit out the whole timeout."""
        if self._deadline and not self._deadline.expired():
            self._cut_short = error
            self._deadline.reschedule(0)

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


def _hung_up() -> DeviceError:
    return _HungUpError(f"the device closed the connection ({_ONE_CLIENT})")


def _answers(reply: bytes, request: bytes) -> bool:
    """Whether these bytes are the start of a reply to the request: its transaction, length, function and echo."""
    if len(reply) < 9:
        return True
    function = request[7:8]
    if reply[7] & 0x80:
        length, body = 3, bytes([request[7] | 0x80])
    elif function in b"\3\4":
        length, body = 3 + 2 * request[11], function + bytes([2 * request[11]])
    else:
        length, body = 6, request[7:12]
    return reply[:6] == request[:4] + length.to_bytes(2) and body.startswith(reply[7 : 7 + len(body)])


@dataclass
class Tally:
    writes: int = 0


@dataclass(frozen=True)
class Unit:
    """One unit id on a connection. Its methods raise DeviceError."""

    connection: Connection
    id: int
    timeout_s: float
    tally: Tally
    connect_pause_s: float = 0.0

    def sibling(self, unit_id: int | None) -> "Unit":
        return self if unit_id is None else replace(self, id=unit_id)

    async def read(self, address: int, count: int, table: Table = "holding") -> list[int]:
        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            read = client.read_holding_registers if table == "holding" else client.read_input_registers
            return read(address, count=count, device_id=self.id)

        return list((await self.connection.ask(self, request)).registers)

    async def read_around(self, pieces: Sequence[Piece], table: Table) -> tuple[dict[int, int], list[Piece]]:
        """The words by address, less those of refused values, and the pieces to ask for next time.

        A piece that is refused is cut at its widest gap, until each part is served or is a single value.
        """
        words: dict[int, int] = {}
        asked: list[Piece] = []
        waiting = list(pieces)
        while waiting:
            piece = waiting.pop(0)
            addresses = range(piece[0].start, max(value.stop for value in piece))
            try:
                words |= zip(addresses, await self.read(addresses.start, len(addresses), table), strict=True)
            except RefusedError:
                if len(piece) > 1:
                    cut = max(range(1, len(piece)), key=lambda place: piece[place].start - piece[place - 1].stop)
                    waiting[:0] = piece[:cut], piece[cut:]
                    continue
            asked.append(piece)
        return words, asked

    async def write(self, address: int, words: list[int], function: Function | None = None) -> None:
        """By default, function 6 for one word and 16 for more, and the other one where that is refused."""
        first = function or (16 if len(words) > 1 else self.connection.one_word_function.get(self.id, 6))
        try:
            await self._write(address, words, first, self.tally)
        except RefusedError as refusal:
            # Words that belong together are parted only for a device that has no other way to take them.
            if function or (len(words) > 1 and not isinstance(refusal, _NoSuchFunctionError)):
                raise
            other: Function = 6 if first == 16 else 16
            try:
                for place, word in enumerate(words):
                    await self._write(address + place, [word], other, Tally())
            except _NoSuchFunctionError:
                raise refusal from None
            self.connection.one_word_function[self.id] = other

    async def _write(self, address: int, words: list[int], function: Function, tally: Tally) -> None:
        def request(client: AsyncModbusTcpClient) -> Awaitable[ModbusPDU]:
            tally.writes += 1
            if function == 6 and len(words) == 1:
                return client.write_register(address, words[0], device_id=self.id)
            return client.write_registers(address, words, device_id=self.id)

        await self.connection.ask(self, request)
