"""Starts the daemon with all that runs beside it, and stops them in order."""

import asyncio
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import Any

import structlog

from controller.clock import Clock
from controller.config import Site
from controller.errors import InputError
from controller.journal import Journal, entries, journal_path, queries
from controller.market.calendar import Calendar
from controller.service.daemon import Daemon
from controller.service.effects import DryRun, Live
from controller.service.facade import DaemonFacade
from controller.service.process import answering_resume, answering_status, locked
from controller.service.trading.planner_process import PlannerProcess, site_planner

log = structlog.get_logger()

PAGE_RETRY_S = 10.0


@asynccontextmanager
async def running(
    site: Site, calendar: Calendar, clock: Clock, dry_run: bool = False, worker: PlannerProcess | None = None
) -> AsyncIterator[Daemon]:
    """A daemon whose caller turns its loop. Leaving the block puts the plant in the safe state. Raises InputError."""
    async with AsyncExitStack() as stack:
        stack.enter_context(locked(site.site.state_dir))
        journal = Journal(journal_path(site), clock)
        stack.push_async_callback(journal.close)
        now_s = clock.now_s()
        saved, use, terms = await journal.open(
            site, lambda db: (queries.saved(db, now_s), queries.battery_use(db, site, now_s), queries.terms(db, site))
        )
        journal.put(entries.terms(site, terms, now_s))
        await stack.enter_async_context(_task(journal.run()))
        stack.push_async_callback(_flush, journal)

        worker = worker or PlannerProcess(partial(site_planner, site, calendar))
        daemon = Daemon(site, calendar, clock, journal, saved, use, worker, DryRun() if dry_run else Live(journal))
        if site.http:
            await stack.enter_async_context(_status_page(site, calendar, daemon.facade))
        await stack.enter_async_context(answering_status(site.site.state_dir, daemon.facade.status))
        await stack.enter_async_context(answering_resume(site.site.state_dir, daemon.remote.resume))
        await stack.enter_async_context(_task(daemon.remote.run()))
        await stack.enter_async_context(_task(daemon.keep_feeds_running()))
        stack.push_async_callback(daemon.stop)
        yield daemon


@asynccontextmanager
async def _task(job: Coroutine[Any, Any, None]) -> AsyncIterator[None]:
    task = asyncio.create_task(job)
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])


@asynccontextmanager
async def _status_page(site: Site, calendar: Calendar, daemon: DaemonFacade) -> AsyncIterator[None]:
    """It is served by the time the block begins. Control needs no page, so a taken address is only an alarm."""
    from controller.status.web.server import serving

    async def start() -> bool:
        try:
            await stack.enter_async_context(serving(site, calendar, daemon))
        except InputError as error:
            daemon.set_alarm("http", str(error))
            return False
        daemon.set_alarm("http", None)
        return True

    async def keep_trying(is_served: bool) -> None:
        while not is_served:
            await asyncio.sleep(PAGE_RETRY_S)
            is_served = await start()

    async with AsyncExitStack() as stack, _task(keep_trying(await start())):
        yield


async def _flush(journal: Journal) -> None:
    try:
        await journal.flush()
    except OSError as error:
        log.error("the last entries are lost", why=str(error))
