"""The state folder's lock, and its socket on which `firmsun status` asks the daemon."""

import asyncio
import fcntl
import os
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from errno import EDQUOT, ENOSPC
from pathlib import Path

import structlog

from controller.errors import InputError
from controller.status.model import Status

log = structlog.get_logger()

_SOCKET = "status.sock"
_LONGEST_ADDRESS = 100  # bytes
_ANSWER_S = 10.0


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
    """Whoever connects is sent the status. Nothing is read from them."""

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
