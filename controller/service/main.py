"""The daemon as a process: signals, systemd, and logs that can never hold up control."""

import asyncio
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import TextIO, cast

import structlog

from controller.clock import SystemClock
from controller.config import Site
from controller.market.calendar import Calendar, load_calendar
from controller.service.alarms import Alarms
from controller.service.daemon import running
from controller.service.process import clock_is_unsynchronised, notify_systemd, return_freed_memory, watchdog_s

log = structlog.get_logger()

_SYNCHRONISING_S = 600.0  # a time service gets this long after a boot
_MOST_LINES = 1000
_LAST_LINES_S = 1.0


def run(site: Site, dry_run: bool) -> None:
    """Until SIGTERM, SIGINT or SIGHUP. Raises InputError."""
    calendar = load_calendar(site.market.calendar)
    return_freed_memory()
    with _queued_logs():
        asyncio.run(_serve(site, calendar, dry_run))


async def _serve(site: Site, calendar: Calendar, dry_run: bool) -> None:
    stopping, ready = asyncio.Event(), False
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN or number != signal.SIGHUP:  # nohup is obeyed
            asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    def on_cycle() -> None:
        nonlocal ready
        if not ready:
            notify_systemd("READY=1")
        ready = True
        notify_systemd("WATCHDOG=1")

    async with running(site, calendar, SystemClock(), dry_run) as daemon, asyncio.TaskGroup() as tasks:
        log.info("started", site=site.site.name, version=version("firmsun"), dry_run=dry_run)
        loop = tasks.create_task(daemon.run(on_cycle, watchdog_s() / 3))
        clock_watch = tasks.create_task(_watch_synchronisation(daemon.alarms))
        await stopping.wait()
        notify_systemd("STOPPING=1")
        loop.cancel()
        clock_watch.cancel()
    log.info("stopped")


async def _watch_synchronisation(alarms: Alarms) -> None:
    while True:
        await asyncio.sleep(_SYNCHRONISING_S)
        warning = "the clock is not synchronised, so gates and periods may be missed: check the time service"
        alarms.set("clock_unsynchronised", warning if clock_is_unsynchronised() else None)


class _Lines:
    """A thread writes them. If stderr is blocked or its disk is full, they are dropped."""

    def __init__(self) -> None:
        self._waiting: queue.Queue[str | None] = queue.Queue(_MOST_LINES)
        self._thread = threading.Thread(target=self._pass_on, name="logs", daemon=True)
        self._thread.start()

    def write(self, line: str | None) -> None:
        with suppress(queue.Full):
            self._waiting.put_nowait(line)

    def flush(self) -> None:
        pass

    def close(self) -> None:
        self.write(None)
        self._thread.join(_LAST_LINES_S)

    def _pass_on(self) -> None:
        with open(sys.stderr.fileno(), "wb", buffering=0, closefd=False) as stream:  # with no lock to hold at exit
            for line in iter(self._waiting.get, None):
                with suppress(OSError):
                    stream.write(line.encode(errors="replace"))


@contextmanager
def _queued_logs() -> Iterator[None]:
    lines, before = _Lines(), structlog.get_config()["logger_factory"]
    structlog.configure(logger_factory=structlog.WriteLoggerFactory(cast(TextIO, lines)))
    try:
        yield
    finally:
        structlog.configure(logger_factory=before)
        lines.close()
