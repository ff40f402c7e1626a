"""Keeps the status page served. Control needs no page, so an address that is taken is only an alarm."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from controller.config import Site
from controller.errors import InputError
from controller.market.calendar import Calendar
from controller.service.facade import DaemonFacade
from controller.status.web.server import serving

RETRY_S = 10.0


@asynccontextmanager
async def status_page(site: Site, calendar: Calendar, daemon: DaemonFacade) -> AsyncIterator[None]:
    """If the address is free, the page is served by the time the block begins."""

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
            await asyncio.sleep(RETRY_S)
            is_served = await start()

    async with AsyncExitStack() as stack:
        retries = asyncio.create_task(keep_trying(await start()))
        try:
            yield
        finally:
            retries.cancel()
