"""A local stand-in for each service, which answers as the service's manual and its users describe."""

import asyncio
import io
import zipfile
from contextlib import asynccontextmanager, suppress
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

from aiohttp import web

from controller.feeds.drop_folder import DropFolder, ReadOnlyFolder
from controller.feeds.running import run_feeds
from controller.knowledge import Archive
from controller.times import from_iso, iso
from tests.support import samples

TOKEN = "s3cr3t/t0ken+x"
OPEN_LICENCE = "CC BY 4.0 (creativecommons.org/licenses/by/4.0) from Bundesnetzagentur | SMARD.de"
SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
MARKET_ZONE = ZoneInfo("Europe/Madrid")


class Plant:
    """The sink, with a clock that the test sets."""

    def __init__(self, now):
        self.now_s, self.archive, self.troubles, self.polls = from_iso(now), Archive(), {}, 0
        self.add_weather, self.add_market = self.archive.add_weather, self.archive.add_market
        self.as_of = self.archive.as_of

    def feed_trouble(self, name, problem):
        self.troubles[name] = problem
        self.polls += 1

    @property
    def known(self):
        return self.as_of(self.now_s)

    async def settle(self, seconds=0, polls=4):
        """Moves the clock on, and waits until the feeds have seen it and done what was due."""
        self.now_s += seconds
        goal = self.polls + polls
        await until(lambda: self.polls >= goal)


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.005)


@asynccontextmanager
async def feeds(site, plant, dry_run=False):
    task = asyncio.create_task(run_feeds(site, plant, lambda: plant.now_s, ReadOnlyFolder if dry_run else DropFolder))
    try:
        await plant.settle()
        yield
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def answering(status, body="", **headers):
    async def fault(request):
        text = body.replace("URL", f"{request.url} {request.headers} {TOKEN}")
        return web.Response(status=status, text=text, headers={k.replace("_", "-"): v for k, v in headers.items()})

    return fault


def usual_price(time_s, auction):
    """The day of the month, then the hour as cents, and 100 more for each intraday auction."""
    local = datetime.fromtimestamp(time_s, MARKET_ZONE)
    return 100 * auction + local.day + local.hour / 100


def days_held(plant, kind="day_ahead"):
    return sorted({int(price) for price in plant.known.market[kind].values}) if kind in plant.known.market else []


class Services:
    """`published_until_s` is the end of the last day with prices. `fault` answers in place of the service."""

    def __init__(self, plant):
        self.plant, self.calls, self.fault, self.published_until_s = plant, [], None, float("inf")
        self.price, self.omie_versions, self.auctions_fail = usual_price, {2}, False
        self.app = web.Application()
        self.app.router.add_get("/{path:.*}", self.answer)

    async def answer(self, request):
        self.calls.append((self.plant.now_s, request))
        if self.fault:
            return await self.fault(request)
        return self.reply(request)

    def reply(self, request):
        routes = {"/en/file-download": self.omie, "/api": self.entsoe, "/indicators/": self.esios}
        routes |= {"/v1/forecast": self.open_meteo, "/rooftop_sites/": self.solcast, "/data/forecast/": self.solcast}
        routes |= {"/price": self.energy_charts, "/v1/archive": self.past_weather}
        route = next((each for path, each in routes.items() if request.path.startswith(path)), self.forecast_solar)
        reply = route(request)
        if isinstance(reply, dict):
            return web.json_response(reply)
        return web.Response(text=reply) if isinstance(reply, str) else reply

    def prices(self, start_s, end_s, auction=0):
        """By the start of each quarter-hour that is published. The third auction trades from noon."""
        starts_s = range(int(start_s), int(min(end_s, self.published_until_s)), 900)
        traded_s = [each for each in starts_s if auction < 3 or datetime.fromtimestamp(each, MARKET_ZONE).hour >= 12]
        return {start_s: self.price(start_s, auction) for start_s in traded_s}

    def omie(self, request):
        """Each day's first version was withdrawn."""
        kind, name = request.query["filename"].split("_")
        if name < "2023":
            return self.omie_year(int(name[:4])) if name.endswith(".zip") else web.Response(status=404)
        day = datetime.strptime(name[:8], "%Y%m%d").replace(tzinfo=MARKET_ZONE)
        auction = int(name[8:10]) if kind == "marginalpibc" else 0
        self.version = int(name[-1])
        prices = self.prices(day.timestamp(), (day + timedelta(1)).timestamp(), auction)
        if self.version not in self.omie_versions or not prices:
            return web.Response(status=404)
        if auction and self.auctions_fail:
            return "MARGINALPIBC;\r\n*\r\n"
        return samples.omie(day, prices.values(), kind.upper(), first=(min(prices) - int(day.timestamp())) // 900 + 1)

    def omie_year(self, year):
        """Its last days, each with a first version that was wrong."""
        with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
            for day in (datetime(year, 12, number, tzinfo=MARKET_ZONE) for number in range(20, 32)):
                for version, price in ((2, day.day), (1, 999)):
                    prices = [price + hour / 100 for hour in range(24)]
                    archive.writestr(f"marginalpdbc_{day:%Y%m%d}.{version}", samples.omie(day, prices))
        return web.Response(body=packed.getvalue())

    def entsoe(self, request):
        query = request.query
        if query["securityToken"] != TOKEN:
            return web.Response(status=401)
        start, end = (datetime.strptime(query[edge] + "Z", "%Y%m%d%H%M%z") for edge in ("periodStart", "periodEnd"))
        contract = query["contract_MarketAgreement.type"]
        auction = int(query.get(SEQUENCE, 1)) if contract == "A07" else 0
        prices = self.prices(start.timestamp(), end.timestamp(), auction)
        if not prices or query["in_Domain"] not in ("10YES-REE------0", "10Y1001A1001A82H"):
            return samples.ENTSOE_NO_DATA
        points = {(start_s - min(prices)) // 900 + 1: price for start_s, price in prices.items()}
        period = samples.entsoe_period(iso(min(prices)), iso(max(prices) + 900), "PT15M", points)
        return samples.entsoe(samples.entsoe_series(period, curve="A01", contract=contract, sequence=auction))

    def esios(self, request):
        if request.headers["x-api-key"] != TOKEN:
            return web.Response(status=403)
        start_s, last_s = (from_iso(request.query[edge]) for edge in ("start_date", "end_date"))
        indicator = int(request.path.split("/")[-1])
        prices = self.prices(start_s, last_s + 1, {612: 1, 613: 2, 614: 3}.get(indicator, 0))
        return samples.esios(indicator, list(map(iso, prices)), list(prices.values()))

    def energy_charts(self, request):
        """Its `end` is included, and it answers 404 where it has nothing."""
        prices = self.prices(from_iso(request.query["start"]), from_iso(request.query["end"]) + 1)
        if not prices:
            return web.Response(status=404, text="no content available")
        restricted = "The data provided herein is for private and internal use only."
        return {
            "license_info": restricted if request.query["bzn"] in ("ES", "PT") else OPEN_LICENCE,
            "unix_seconds": list(prices),
            "price": list(prices.values()),
            "unit": "EUR / MWh",
            "deprecated": False,
        }

    def past_weather(self, request):
        """Irradiance is 100 for each day of lead, plus the UTC hour that ends. Earlier runs start in 2024."""
        first, last = (date.fromisoformat(request.query[edge]) for edge in ("start_date", "end_date"))
        start = datetime(first.year, first.month, first.day, tzinfo=UTC)
        times = [start + timedelta(hours=count) for count in range(24 * ((last - first).days + 1))]
        variables = {}
        for name in request.query["hourly"].split(","):
            lead = int(name[-1]) if "previous_day" in name else 0
            values = [100 * lead + each.hour if "radiation" in name else 18 for each in times]
            variables[name] = [None if lead and t.year < 2024 else v for t, v in zip(times, values, strict=True)]
        return samples.open_meteo([f"{each:%Y-%m-%dT%H:%M}" for each in times], **variables)

    def ahead(self, step_s):
        return [iso(self.plant.now_s // 3600 * 3600 + step * step_s) for step in range(1, 9)]

    def open_meteo(self, request):
        if "start_date" in request.query:
            return self.past_weather(request)
        variables = dict.fromkeys(request.query["minutely_15"].split(","), [20] * 8)
        return samples.open_meteo([time[:16] for time in self.ahead(900)], block="minutely_15", **variables)

    def solcast(self, request):
        if request.headers["Authorization"] != f"Bearer {TOKEN}":
            return web.Response(status=401)
        rooftop = "rooftop" in request.path
        return samples.solcast(self.ahead(1800), "pv_estimate" if rooftop else "ghi", [20_000 if rooftop else 20] * 8)

    def forecast_solar(self, request):
        assert request.path.endswith("/estimate/40/-3/0/0/10000")
        return samples.forecast_solar(dict.fromkeys(self.ahead(3600), 20_000_000), iso(self.plant.now_s - 7200))
