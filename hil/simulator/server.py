"""A Modbus TCP server that can misbehave. It is not pymodbus, so that the controller meets a second implementation."""

import asyncio
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Protocol

from controller.devices.modbus.connection import MOST_WORDS, Table
from hil.simulator.machines import Machine
from hil.simulator.scenario import Kind

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11


class Face(Protocol):
    """A machine's registers."""

    machine: Machine

    def serves(self, unit: int, table: Table, address: int, count: int, writing: bool) -> bool: ...

    def refresh(self) -> None:
        """Brings the measurements up to date."""

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int]: ...

    def write(self, unit: int, address: int, words: list[int]) -> None: ...


@dataclass(eq=False)
class _Client:
    socket: socket.socket
    active_s: float
    received: bytes = b""
    dead: bool = False  # half-open: it is never answered again
    ignored: bool = False  # it waits for a silent or late device
    replies: list[asyncio.TimerHandle] = field(default_factory=list)


class Server:
    """One endpoint. It works on bare sockets, so that a fault starts and ends at once, with no task to wait for."""

    def __init__(self, host: str, port: int, advance: Callable[[], float]) -> None:
        """`advance` brings the plant up to date and returns the time. Raises OSError."""
        self.units: dict[int, list[Face]] = {}
        self.requests = self.writes = self.connections = 0
        self._advance, self._loop = advance, asyncio.get_running_loop()
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda each: each[0])  # IPv4 first
        self._family, self._address = family, address
        self._clients: list[_Client] = []
        self._faults: dict[Kind, float] = {}
        self._listener = self._bound()
        self._address = self._listener.getsockname()
        self.port: int = self._listener.getsockname()[1]
        self._listen()

    def notice_faults(self) -> None:
        """A fault of the connection strikes every unit at the endpoint."""
        machines = [face.machine for faces in self.units.values() for face in faces]
        before, self._faults = self._faults, {kind: size for each in machines for kind, size in each.faults.items()}
        started, ended = self._faults.keys() - before.keys(), before.keys() - self._faults.keys()
        if "refuse" in started:
            self.close()
            self._listener = self._bound()  # keeps the port
        if "refuse" in ended:
            self._listen()
        for client in list(self._clients):
            client.dead = client.dead or "half_open" in started
            if (client.ignored and ended & {"silent", "late"}) or (client.dead and "half_open" in ended):
                self._drop(client)

    def close_idle(self, now_s: float) -> None:
        if "idle_close" in self._faults:
            for client in [each for each in self._clients if now_s - each.active_s >= self._faults["idle_close"]]:
                self._drop(client)

    def close(self) -> None:
        self._loop.remove_reader(self._listener)
        self._listener.close()
        for client in list(self._clients):
            self._drop(client)

    def _bound(self) -> socket.socket:
        listener = socket.socket(self._family)
        try:
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            listener.setblocking(False)
            listener.bind(self._address)
        except OSError:
            listener.close()
            raise
        return listener

    def _listen(self) -> None:
        self._listener.listen()
        self._loop.add_reader(self._listener, self._accept)

    def _accept(self) -> None:
        now_s = self._advance()
        with suppress(OSError):
            connection = self._listener.accept()[0]
            self.connections += 1
            if "one_client" in self._faults:
                for client in list(self._clients):
                    self._receive(client)  # it may just have hung up
                if self._clients:
                    connection.close()
                    return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(_Client(connection, now_s))
            self._loop.add_reader(connection, self._receive, self._clients[-1])

    def _drop(self, client: _Client) -> None:
        if client in self._clients:
            self._clients.remove(client)
            self._loop.remove_reader(client.socket)
            client.socket.close()
            for reply in client.replies:
                reply.cancel()

    def _receive(self, client: _Client) -> None:
        now_s = self._advance()
        try:
            data = client.socket.recv(4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        client.received, client.active_s = client.received + data, now_s
        if not data or "drop" in self._faults:
            self._drop(client)
        while client in self._clients and len(client.received) >= 8:
            length = 6 + int.from_bytes(client.received[4:6])
            if client.received[2:4] != b"\0\0" or not 8 <= length <= 260:
                self._drop(client)
            elif len(client.received) < length:
                return
            else:
                frame, client.received = client.received[:length], client.received[length:]
                if not client.dead:
                    self._serve(client, frame)

    def _serve(self, client: _Client, frame: bytes) -> None:
        self.requests += 1
        unit, request = frame[6], frame[7:]
        face = self._face_for(unit, request)
        faults = (face or self.units[unit][0]).machine.faults if unit in self.units else {}
        client.ignored = "silent" in faults or "late" in faults
        if "silent" in faults:
            return
        if "exception" in faults:
            reply = _exception(request, int(faults["exception"]))
        elif request[0] in (6, 16) and request[0] != faults.get("one_function", request[0]):
            reply = _exception(request, ILLEGAL_FUNCTION)
        elif face:
            reply = self._perform(face, unit, request)
        else:
            reply = _exception(
                request, _objection(request) or (ILLEGAL_ADDRESS if unit in self.units else NO_SUCH_UNIT)
            )
        if "short" in faults:
            reply = bytes([reply[0], reply[1] - 2]) + reply[2:-2] if reply[0] in (3, 4) else reply[:-1]
        frame = frame[:4] + (len(reply) + 1).to_bytes(2) + frame[6:7] + reply
        if "garbled" in faults:
            place = self.requests % 9  # TCP protects the data, so what goes wrong in the field is the framing
            frame = frame[:place] + bytes(byte ^ 0x5A for byte in frame[place:])
        if "late" in faults:
            client.replies = [*client.replies[-9:], self._loop.call_later(faults["late"], self._send, client, frame)]
        else:
            self._send(client, frame)

    def _send(self, client: _Client, frame: bytes) -> None:
        try:
            client.socket.sendall(frame)
        except OSError:
            self._drop(client)

    def _face_for(self, unit: int, request: bytes) -> Face | None:
        if _objection(request):
            return None
        function, address, count = struct.unpack_from(">BHH", request)
        place = _table(function), address, 1 if function == 6 else count
        return next((face for face in self.units.get(unit, ()) if face.serves(unit, *place, function > 4)), None)

    def _perform(self, face: Face, unit: int, request: bytes) -> bytes:
        function, address, count = struct.unpack_from(">BHH", request)
        if function <= 4:
            if "frozen" not in face.machine.faults:
                face.refresh()
            return struct.pack(f">BB{count}H", function, 2 * count, *face.read(unit, _table(function), address, count))
        self.writes += 1
        if "ignore_writes" not in face.machine.faults:
            face.write(unit, address, [count] if function == 6 else list(struct.unpack_from(f">{count}H", request, 6)))
        return request[:5]


def _table(function: int) -> Table:
    return "input" if function == 4 else "holding"


def _objection(request: bytes) -> int | None:
    """The exception code for a request that is malformed."""
    function, count = request[0], int.from_bytes(request[3:5])
    if function not in (3, 4, 6, 16):
        return ILLEGAL_FUNCTION
    if len(request) != (6 + 2 * count if function == 16 else 5) or not (function == 6 or 1 <= count <= MOST_WORDS):
        return ILLEGAL_VALUE
    return None


def _exception(request: bytes, code: int) -> bytes:
    return bytes([request[0] | 0x80, code])
