"""What the daemon needs of the operating system: its state folder's lock and socket, systemd and the allocator."""

import asyncio
import ctypes
import fcntl
import os
import platform
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from errno import EDQUOT, ENOSPC
from math import inf
from pathlib import Path

import structlog

from controller.errors import InputError
from controller.status.model import Status

log = structlog.get_logger()

_SOCKET = "status.sock"
_LONGEST_ADDRESS = 100  # bytes
_ANSWER_S = 10.0
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # from glibc's malloc.h
_LARGE_BYTES = 128 * 1024


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it needs no disk space, and it ends with the process. Raises InputError."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        if error.errno not in (ENOSPC, EDQUOT):
            raise InputError(f"{folder}: it cannot be site.state_dir: {error.strerror}") from None
        descriptor = os.open(next(filter(Path.exists, folder.parents)), os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another daemon is already running on this site.state_dir") from None
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _address(folder: Path) -> Iterator[str]:
    """A socket's address is short, so a deep folder is named through a descriptor."""
    if len(os.fsencode(folder / _SOCKET)) <= _LONGEST_ADDRESS:
        yield str(folder / _SOCKET)
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_SOCKET}"
    finally:
        os.close(descriptor)


@asynccontextmanager
async def answering_status(folder: Path, status: Callable[[], Status]) -> AsyncIterator[None]:
    """For `firmsun status`: whoever connects is sent the status. Nothing is read from them."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(status().model_dump_json().encode())
        writer.close()

    server = None
    try:
        with _address(folder) as address:
            server = await asyncio.start_unix_server(answer, address)
    except OSError as error:
        log.warning("firmsun status will not reach this daemon", why=str(error))
    try:
        yield
    finally:
        if server:
            server.close()
            with suppress(OSError):
                (folder / _SOCKET).unlink()


def ask_status(folder: Path) -> Status:
    """Raises OSError if no daemon answers."""
    with socket.socket(socket.AF_UNIX) as connection, _address(folder) as address:
        connection.settimeout(_ANSWER_S)
        connection.connect(address)
        answer = b"".join(iter(lambda: connection.recv(65536), b""))
    if not answer.endswith(b"}"):
        raise ConnectionResetError
    return Status.model_validate_json(answer)


def notify_systemd(message: str) -> None:
    """As sd_notify(3), but it never waits. Outside systemd it does nothing."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_s() -> float:
    """How long systemd waits for a sign of life."""
    text = os.environ.get("WATCHDOG_USEC", "")
    return int(text) / 1e6 if text.isdecimal() and int(text) else inf


def return_freed_memory() -> None:
    """Keeps glibc from hoarding freed memory. It acts on the whole process: call it before any thread starts.

    Left alone, glibc raises its idea of a large block whenever one is freed. Later ones then come from a heap for each
    thread, where small, long-lived blocks pin them, and resident memory creeps up for weeks.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BYTES)
        mallopt(_M_ARENA_MAX, 1)
