"""What the daemon needs of the operating system: its state folder's lock and socket, systemd and the allocator."""

import asyncio
import ctypes
import fcntl
import os
import platform
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, asynccontextmanager, closing, contextmanager, suppress
from errno import EDQUOT, ENOSPC
from math import inf
from pathlib import Path

import structlog
from pydantic import BaseModel

from controller.errors import InputError
from controller.remote.payloads import Ack
from controller.status.model import Status

log = structlog.get_logger()

_STATUS, _RESUME = "status.sock", "resume.sock"
_TIME_ERROR = 5  # from sys/timex.h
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
def _address(path: Path) -> Iterator[str]:
    """A socket's address is short, so a deep folder is named through a descriptor."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    descriptor = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)


@asynccontextmanager
async def _answering(path: Path, answer: Callable[[], Awaitable[BaseModel]], mode: int | None) -> AsyncIterator[None]:
    """Whoever connects is sent the answer. Nothing is read from them."""

    async def serve(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            writer.write((await answer()).model_dump_json().encode())

    server = None
    try:
        with _address(path) as address:
            server = await asyncio.start_unix_server(serve, address, start_serving=False)
        if mode:
            path.chmod(mode)
        await server.start_serving()
    except OSError as error:
        log.warning(f"firmsun {path.stem} will not reach this daemon", why=str(error))
    try:
        yield
    finally:
        if server:
            server.close()
            with suppress(OSError):
                path.unlink()


def answering_status(folder: Path, status: Callable[[], Status]) -> AbstractAsyncContextManager[None]:
    async def answer() -> Status:
        return status()

    return _answering(folder / _STATUS, answer, mode=None)


def answering_resume(folder: Path, resume: Callable[[], Awaitable[Ack]]) -> AbstractAsyncContextManager[None]:
    """Only the daemon's own user, and root, may ask."""
    return _answering(folder / _RESUME, resume, mode=0o600)


def ask_status(folder: Path) -> Status:
    """Raises OSError if no daemon answers."""
    return Status.model_validate_json(_ask(folder / _STATUS))


def ask_to_resume(folder: Path) -> Ack:
    """Raises OSError if no daemon answers."""
    return Ack.model_validate_json(_ask(folder / _RESUME))


def _ask(path: Path) -> bytes:
    with socket.socket(socket.AF_UNIX) as connection, _address(path) as address:
        connection.settimeout(_ANSWER_S)
        connection.connect(address)
        answer = b"".join(iter(lambda: connection.recv(65536), b""))
    if not answer.endswith(b"}"):
        raise ConnectionResetError
    return answer


def clock_is_unsynchronised() -> bool:
    """As the kernel tells it, whichever service sets the time. False where it does not tell."""
    return sys.platform == "linux" and bool(ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512)) == _TIME_ERROR)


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
