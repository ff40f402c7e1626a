"""The HTTP server. It has a thread and an event loop of its own, and rations what clients can make it do.

Threads share the interpreter's lock and the process's file descriptors, so a thread alone would not protect control.
Hence each connection serves one request and has a deadline, and their number and their rate are capped.
"""

import asyncio
import logging
import socket
import threading
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress

import structlog
from aiohttp import web

from controller.config import Site
from controller.errors import InputError
from controller.market.calendar import Calendar
from controller.status.web.cache import StatusCache
from controller.status.web.routes import application
from controller.status.web.source import Source

log = structlog.get_logger()

MOST_CONNECTIONS = 64
CONNECTION_LIFE_S = 30.0
_ACCEPT_EVERY_S = 0.01
_RECEIVE_BYTES = 4096  # how much a client can make the parser chew in one go
_STOP_WAIT_S = 2.0


@asynccontextmanager
async def serving(site: Site, calendar: Calendar, source: Source) -> AsyncIterator[None]:
    """Serves at `site.http` while the block runs. Raises InputError if that address cannot be bound."""
    assert site.http
    app = application(site, calendar, StatusCache(calendar, source, asyncio.get_running_loop()))
    app.middlewares.append(_one_request)
    stop: Future[None] = Future()
    with _listening(site.http.host, site.http.port) as listener:
        thread = threading.Thread(target=lambda: asyncio.run(_serve(app, listener, stop)), name="web", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set_result(None)
            await asyncio.to_thread(thread.join, _STOP_WAIT_S)


def _listening(host: str, port: int) -> socket.socket:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:  # TypeError: the name cannot be encoded
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(
            f"cannot serve the status page on {host}:{port}: {cause}; see http.host and http.port"
        ) from None
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BYTES)
    listener.setblocking(False)
    return listener


async def _serve(app: web.Application, listener: socket.socket, stop: Future[None]) -> None:
    silent = logging.Logger("web", logging.CRITICAL)  # or anyone could fill the log with malformed requests
    runner = web.AppRunner(app, access_log=None, logger=silent, lingering_time=0, auto_decompress=False)
    await runner.setup()
    assert runner.server
    accepting = asyncio.create_task(_accept(listener, runner.server))
    await asyncio.wrap_future(stop)
    accepting.cancel()
    await asyncio.wait([accepting])


async def _accept(listener: socket.socket, server: web.Server) -> None:
    loop = asyncio.get_running_loop()
    deadlines: dict[asyncio.Transport, asyncio.TimerHandle] = {}  # oldest first

    def drop(connection: asyncio.Transport) -> None:
        deadlines.pop(connection).cancel()
        if not _finished(connection):
            connection.abort()

    try:
        while True:
            with suppress(OSError):  # the client has gone, or the process is out of descriptors for now
                client, _ = await loop.sock_accept(listener)
                connection, _ = await loop.connect_accepted_socket(server, client)
                deadlines[connection] = loop.call_later(CONNECTION_LIFE_S, drop, connection)
            for each in list(filter(_finished, deadlines)):
                drop(each)
            if len(deadlines) > MOST_CONNECTIONS:  # the oldest goes, so that idle clients cannot lock others out
                drop(next(iter(deadlines)))
            await asyncio.sleep(_ACCEPT_EVERY_S)
    finally:
        for each in list(deadlines):
            drop(each)


def _finished(connection: asyncio.Transport) -> bool:
    return connection.is_closing() and not connection.get_write_buffer_size()


@web.middleware
async def _one_request(
    request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
) -> web.StreamResponse:
    if request.transport:
        request.transport.pause_reading()
    try:
        response = await handler(request)
    except web.HTTPException as refusal:
        response = web.Response(status=refusal.status, text=refusal.text, headers=refusal.headers)
    except Exception:
        log.exception("the status page failed", path=request.path)
        response = web.Response(status=500, text="500: Internal Server Error")
    response.force_close()
    return response
