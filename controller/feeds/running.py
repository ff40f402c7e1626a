"""Starts the feeds that the site file configures, and turns what troubles them into alarms."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Protocol

import structlog

from controller.config import Site
from controller.feeds.drop_folder import DropFolder, prune_shelves
from controller.feeds.price_services import check_auctions, price_services
from controller.feeds.pushed import InboxFeed, Silence, SuspectPrices
from controller.feeds.quota import CallLog
from controller.feeds.reader_process import Sink, topics_of
from controller.feeds.services import ForecastService, PriceService
from controller.feeds.weather_services import forecast_services
from controller.secrets import read_secret

log = structlog.get_logger()

TICK_S = 1.0  # of real time; all that is due is judged by the injected clock


class Feed(Protocol):
    name: str

    async def poll(self) -> str | None:
        """Does whatever is due, and returns what is wrong now."""


def check_feeds(site: Site) -> list[str]:
    """A line for each feed that is on. It reads the tokens, and calls no service. Raises InputError."""
    check_auctions(site)
    lines = []
    for service in _services_of(site):
        if service.token_file:
            read_secret(service.token_file, f"feeds.{service.name}.token_file")
        lines.append(f"{service.name}: {service.base_url}")
    lines += [f"inbox: {site.feeds.inbox}"] if site.feeds.inbox else []
    return [*lines, "mqtt"] if site.feeds.mqtt and site.mqtt else lines


def prune_inboxes(site: Site, now_s: float) -> None:
    """Of the schedules and the feeds, by the journal's retention. It waits for the disk, and raises no OSError."""
    folders = [site.market.inbox] if site.market.inbox else []
    folders += [site.feeds.inbox / topic for topic in topics_of(site)] if site.feeds.inbox else []
    for folder in folders:
        prune_shelves(folder, now_s, site.journal.retention_days)


async def run_feeds(site: Site, sink: Sink, now: Callable[[], float], drop_folder: type[DropFolder]) -> None:
    """Runs until it is cancelled. `now` is the wall clock."""
    async with AsyncExitStack() as stack:
        feeds: list[Feed] = []
        if services := _services_of(site):
            from controller.feeds.downloads import open_download  # only a site that downloads needs aiohttp

            call_log = await asyncio.to_thread(CallLog, site.site.state_dir / "feeds.json")
            feeds += [
                await stack.enter_async_context(open_download(each, site, sink, now, call_log)) for each in services
            ]
        if site.feeds.inbox:
            feeds += [InboxFeed(site.feeds.inbox, topic, site, sink, now, drop_folder) for topic in topics_of(site)]
        if site.feeds.inbox or site.feeds.mqtt:
            feeds += [Silence(sink, now), SuspectPrices(site, sink, now)]
        await asyncio.gather(*(_keep_polling(feed, sink) for feed in feeds), asyncio.Event().wait())


def _services_of(site: Site) -> list[PriceService | ForecastService]:
    return [*price_services(site), *forecast_services(site)]


async def _keep_polling(feed: Feed, sink: Sink) -> None:
    while True:
        try:
            sink.feed_trouble(feed.name, await feed.poll())
        except Exception as error:  # only its type is told: its text might quote a URL with a token
            log.error("a feed failed, and goes on in a minute", feed=feed.name, error=type(error).__name__)
            sink.feed_trouble(feed.name, f"it failed unexpectedly, with {type(error).__name__}")
            await asyncio.sleep(60 * TICK_S)
        await asyncio.sleep(TICK_S)
