"""A stand-in for the daemon behind the real web server."""

import asyncio
import socket
import threading
import urllib.error
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from controller.config import Site
from controller.market.calendar import load_calendar
from controller.status.model import Status
from controller.status.web.server import serving
from controller.status.web.source import Records
from controller.times import from_iso
from hil.rigs.cases import make_site
from hil.rigs.programs import free_port
from hil.rigs.waiting import block_until

NOON_S = from_iso("2026-05-12T10:00:00Z")  # in Madrid


def make_status(**changes: Any) -> Status:
    """A healthy plant at noon, but for these changes."""
    healthy = {"pv_mw": 5.0, "battery_mw": -1.0, "grid_mw": 4.0, "soc_pct": 55.0, "committed_mw": 4.0, "target_mw": 4.0}
    return Status(**{"site": "test", "time": NOON_S, "controlling": True, **healthy, **changes})


class Plant:
    """Answers the server with the status `now` and the records `kept`, and can ask the server as a client."""

    def __init__(self, site: Site, records: Records) -> None:
        self.site, self.now = site, make_status()
        self.kept: Records | Exception = records
        assert site.http, "the site serves no status page"
        self._port = site.http.port
        self.url = f"http://127.0.0.1:{self._port}/"
        self.asked = 0
        self.loop: asyncio.AbstractEventLoop | None = None

    def status(self) -> Status:
        self.asked += 1
        return self.now

    async def records(self, start_s: float, end_s: float) -> Records:
        if isinstance(self.kept, Exception):
            raise self.kept
        return self.kept

    def get(self, path: str, method: str = "GET") -> tuple[int, str]:
        """The response's status code and text."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(urllib.request.Request(self.url + path, method=method), timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self._port), timeout=60)


@contextmanager
def served(settings: Mapping[str, Any] | None = None, records: Records | None = None) -> Iterator[Plant]:
    """The plant's event loop runs in a thread, so that the caller may block."""
    plant = Plant(make_site({"http.port": free_port(), **(settings or {})}), records or Records())
    done = asyncio.Event()

    async def main() -> None:
        async with serving(plant.site, load_calendar(plant.site.market.calendar), plant):
            plant.loop = asyncio.get_running_loop()
            await done.wait()

    thread = threading.Thread(target=lambda: asyncio.run(main()))
    thread.start()
    block_until(lambda: plant.loop)
    assert plant.loop
    try:
        yield plant
    finally:
        plant.loop.call_soon_threadsafe(done.set)
        thread.join()
