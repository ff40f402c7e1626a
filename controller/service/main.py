"""The daemon as a process: signals, systemd, and logs that can never hold up control."""

import asyncio
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import TextIO, cast

import structlog

from controller.clock import SystemClock
from controller.config import Site
from controller.market.calendar import Calendar, load_calendar
from controller.service.alarms import Alarms
from controller.service.daemon import Daemon
from controller.service.process import clock_is_unsynchronised, notify_systemd, return_freed_memory, watchdog_s
from controller.service.reload import site_to_run
from controller.service.running import running

log = structlog.get_logger()

_SYNCHRONISING_S = 600.0  # a time service gets this long after a boot
_MOST_LINES = 1000
_LAST_LINES_S = 1.0


def run(path: Path, dry_run: bool) -> None:
    """Until SIGTERM or SIGINT. SIGHUP reloads the site file. Raises InputError."""
    site = site_to_run(path)
    calendar = load_calendar(site.market.calendar)
    return_freed_memory()
    with _queued_logs():
        asyncio.run(_serve(path, site, calendar, dry_run))


async def _serve(path: Path, site: Site, calendar: Calendar, dry_run: bool) -> None:
    stopping, reloading, ready = asyncio.Event(), asyncio.Event(), False
    for number, event in (signal.SIGTERM, stopping), (signal.SIGINT, stopping), (signal.SIGHUP, reloading):
        asyncio.get_running_loop().add_signal_handler(number, event.set)

    def on_cycle() -> None:
        nonlocal ready
        if not ready:
            notify_systemd("READY=1")
        ready = True
        notify_systemd("WATCHDOG=1")

    async with running(site, calendar, SystemClock(), dry_run) as daemon, asyncio.TaskGroup() as tasks:
        log.info("started", site=site.site.name, version=version("firmsun"), dry_run=dry_run)
        running_tasks = [
            tasks.create_task(daemon.run(on_cycle, watchdog_s() / 3)),
            tasks.create_task(_watch_synchronisation(daemon.alarms)),
            tasks.create_task(_reload_when(reloading, daemon, path)),
        ]
        await stopping.wait()
        notify_systemd("STOPPING=1")
        for task in running_tasks:
            task.cancel()
    log.info("stopped")


async def _reload_when(asked: asyncio.Event, daemon: Daemon, path: Path) -> None:
    while await asked.wait():
        asked.clear()
        try:
            await daemon.reload(path)
        except Exception as error:  # a fault in this program must not end control
            log.exception("a reload failed")
            daemon.alarms.set("reload", f"the reload failed: {error!r}")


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
