"""Starts the feeds that the site file configures, and turns what troubles them into alarms."""

import asyncio
from collections.abc import Callable
from contextlib import AsyncExitStack
from typing import Protocol, get_args

import structlog

from controller.config import Site
from controller.feeds.pushed import InboxFeed, Silence
from controller.feeds.quota import Commitments
from controller.feeds.reader_process import Sink, Topic
from controller.feeds.services import services_of
from controller.secrets import read_secret

log = structlog.get_logger()

TICK_S = 1.0  # of real time; all that is due is judged by the injected clock


class Feed(Protocol):
    name: str

    async def poll(self) -> str | None:
        """Does whatever is due, and returns what is wrong now."""


def check_feeds(site: Site) -> list[str]:
    """A line for each feed that is on. It reads the tokens, and calls no service. Raises InputError."""
    lines = []
    for service in services_of(site):
        if service.token_file:
            read_secret(service.token_file, f"feeds.{service.name}.token_file")
        lines.append(f"{service.name}: {service.base_url}")
    lines += [f"inbox: {site.feeds.inbox}"] if site.feeds.inbox else []
    return [*lines, "mqtt"] if site.feeds.mqtt and site.mqtt else lines


async def run_feeds(site: Site, sink: Sink, now: Callable[[], float], dry_run: bool = False) -> None:
    """Runs until it is cancelled. `now` is the wall clock. A dry run leaves the inbox's files where they are."""
    async with AsyncExitStack() as stack:
        feeds: list[Feed] = []
        if services := services_of(site):
            from controller.feeds.downloads import open_download  # only a site that downloads needs aiohttp

            commitments = await asyncio.to_thread(Commitments, site.site.state_dir / "feeds.json")
            feeds += [
                await stack.enter_async_context(open_download(each, site, sink, now, commitments)) for each in services
            ]
        if site.feeds.inbox:
            feeds += [InboxFeed(site.feeds.inbox / topic, site, sink, now, dry_run) for topic in get_args(Topic)]
        if site.feeds.inbox or site.feeds.mqtt:
            feeds.append(Silence(sink, now))
        await asyncio.gather(*(_keep_polling(feed, sink) for feed in feeds), asyncio.Event().wait())


async def _keep_polling(feed: Feed, sink: Sink) -> None:
    while True:
        try:
            sink.feed_trouble(feed.name, await feed.poll())
        except Exception as error:  # only its type is told: its text might quote a URL with a token
            log.error("a feed failed, and goes on in a minute", feed=feed.name, error=type(error).__name__)
            sink.feed_trouble(feed.name, f"it failed unexpectedly, with {type(error).__name__}")
            await asyncio.sleep(60 * TICK_S)
        await asyncio.sleep(TICK_S)
