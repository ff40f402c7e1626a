"""A local stand-in for each service, which answers as the service's manual and its users describe."""

import asyncio
from datetime import UTC, datetime

from aiohttp import web

from controller.knowledge import Archive
from controller.times import from_iso, iso
from tests.support import samples

TOKEN = "s3cr3t/t0ken+x"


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


class Services:
    """`published_until_s` is the end of the last day with prices. `fault` answers in place of the service."""

    def __init__(self, plant):
        self.plant, self.calls, self.fault, self.published_until_s = plant, [], None, float("inf")
        self.app = web.Application()
        self.app.router.add_get("/{path:.*}", self.answer)

    async def answer(self, request):
        self.calls.append((self.plant.now_s, request))
        if self.fault:
            return await self.fault(request)
        routes = {"/en/file-download": self.omie, "/api": self.entsoe, "/indicators/": self.esios}
        routes |= {"/v1/forecast": self.open_meteo, "/rooftop_sites/": self.solcast, "/data/forecast/": self.solcast}
        route = next((each for path, each in routes.items() if request.path.startswith(path)), self.forecast_solar)
        reply = route(request)
        if isinstance(reply, dict):
            return web.json_response(reply)
        return web.Response(text=reply) if isinstance(reply, str) else reply

    def omie(self, request):
        """Each day's first version was withdrawn, and each intraday auction failed."""
        kind, name = request.query["filename"].split("_")
        day = datetime.strptime(name[:8], "%Y%m%d").replace(tzinfo=UTC)
        if not name.endswith(".2") or day.timestamp() >= self.published_until_s:
            return web.Response(status=404)
        return "MARGINALPIBC;\r\n*\r\n" if kind == "marginalpibc" else samples.omie(day, [day.day] * 96)

    def entsoe(self, request):
        if request.query["securityToken"] != TOKEN:
            return web.Response(status=401)
        start, end = (
            datetime.strptime(request.query[edge] + "Z", "%Y%m%d%H%M%z") for edge in ("periodStart", "periodEnd")
        )
        if start.timestamp() >= self.published_until_s or request.query["in_Domain"] != "10YES-REE------0":
            return samples.ENTSOE_NO_DATA
        period = samples.entsoe_period(start.isoformat(), end.isoformat(), "PT15M", {1: end.day})
        return samples.entsoe(samples.entsoe_series(period, contract=request.query["contract_MarketAgreement.type"]))

    def esios(self, request):
        if request.headers["x-api-key"] != TOKEN:
            return web.Response(status=403)
        start_s, last_s = (from_iso(request.query[edge]) for edge in ("start_date", "end_date"))
        times = [iso(time_s) for time_s in range(start_s, int(min(last_s + 1, self.published_until_s)), 900)]
        return samples.esios(int(request.path.split("/")[-1]), times, [int(iso(last_s)[8:10])] * len(times))

    def ahead(self, step_s):
        return [iso(self.plant.now_s // 3600 * 3600 + step * step_s) for step in range(1, 9)]

    def open_meteo(self, request):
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
