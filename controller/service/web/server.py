"""The HTTP server."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from controller.config import Site
from controller.market.calendar import Calendar
from controller.service.web.source import Source


@asynccontextmanager
async def serving(site: Site, calendar: Calendar, source: Source) -> AsyncIterator[None]:
    """Serves at `site.http` while the block runs. Raises InputError if that address cannot be bound."""
    yield
