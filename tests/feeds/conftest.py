import pytest
from aiohttp.test_utils import TestServer as Server

from controller.feeds import reader_process, reading, running
from hil.rigs.cases import make_site
from tests.feeds.servers import TOKEN, Plant, Services


@pytest.fixture
def plant(monkeypatch):
    monkeypatch.setattr(running, "TICK_S", 0.001)
    return Plant("2026-06-15T08:00Z")


@pytest.fixture
def in_process(monkeypatch):
    """Tests of timing read many replies, and a process for each would only make them slow."""

    async def here(*arguments):
        return reading.work_on(*arguments)

    monkeypatch.setattr(reader_process, "in_child", here)


@pytest.fixture
async def services(plant, tmp_path):
    """Its `site(name, **settings)` has one feed, which points at this server."""
    services = Services(plant)
    (tmp_path / "token").write_text(TOKEN + "\n")
    async with Server(services.app, access_log=None) as server:

        def site(name, **settings):
            settings = {"base_url": str(server.make_url("/")), **settings}
            settings |= {} if name in ("omie", "energy_charts") else {"token_file": tmp_path / "token"}
            settings = ({"zone": "ES"} if name in ("entsoe", "energy_charts") else {}) | settings
            return make_site({"site.state_dir": tmp_path / "state", f"feeds.{name}": settings})

        services.site, services.url = site, str(server.make_url("/"))
        yield services
