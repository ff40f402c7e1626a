"""A stand-in for the daemon behind the real web server, and ways to read a page."""

import asyncio
import socket
import threading
import time
import urllib.error
import urllib.request
from contextlib import contextmanager

from controller.market.calendar import load_calendar
from controller.market.positions import Bid
from controller.signals import Step
from controller.status.model import Status
from controller.status.web.server import serving
from controller.status.web.source import Records
from controller.times import from_iso
from tests.support import make_site

HTML = '</script><img src=x onerror="document.title=1"> & <b>bold</b>'
NOON_S = from_iso("2026-05-12T10:00:00Z")  # in Madrid


def make_status(**changes):
    healthy = {"pv_mw": 5.0, "battery_mw": -1.0, "grid_mw": 4.0, "soc_pct": 55.0, "committed_mw": 4.0, "target_mw": 4.0}
    return Status(**{"site": "test", "time": NOON_S, "controlling": True, **healthy, **changes})


def records_of(run):
    steps, bids = run.steps.itertuples(index=False), run.bids.itertuples(index=False)
    return Records(list(map(Step._make, steps)), list(map(Bid._make, bids)), market=run.market)


class Plant:
    def __init__(self, site, records):
        self.site, self.kept, self.now = site, records, make_status()
        self.url = f"http://127.0.0.1:{site.http.port}/"
        self.asked, self.loop = 0, None

    def status(self):
        self.asked += 1
        return self.now

    async def records(self, start_s, end_s):
        if isinstance(self.kept, Exception):
            raise self.kept
        return self.kept

    def get(self, path, method="GET"):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(urllib.request.Request(self.url + path, method=method), timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.site.http.port), timeout=60)


@contextmanager
def served(settings=None, records=None):
    """The plant's event loop runs in a thread, so that the test may block."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    plant = Plant(make_site({"http.port": port, **(settings or {})}), records or Records())
    done = asyncio.Event()

    async def main():
        async with serving(plant.site, load_calendar(plant.site.market.calendar), plant):
            plant.loop = asyncio.get_running_loop()
            await done.wait()

    thread = threading.Thread(target=lambda: asyncio.run(main()))
    thread.start()
    until(lambda: plant.loop)
    try:
        yield plant
    finally:
        plant.loop.call_soon_threadsafe(done.set)
        thread.join()


def until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.05)


def legend_at(page, share):
    """What the day's charts say under the pointer, at this share of their width."""
    plot = page.locator(".u-over").first
    plot.hover(position={"x": share * plot.bounding_box()["width"], "y": 100})
    page.wait_for_selector(".u-series:first-child .u-value:not(:empty)")
    rows = page.locator("section:has(nav) .u-series:visible").all()
    return {row.locator("th").text_content(): row.locator("td").text_content() for row in rows}


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")
