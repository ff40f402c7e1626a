"""What each address answers. Nothing here can change the plant."""

import json
from collections.abc import Awaitable, Callable
from datetime import date
from pathlib import Path

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from controller import display
from controller.config import Site
from controller.display.timeline import site_facts
from controller.market.calendar import Calendar
from controller.status.metrics import exposition
from controller.status.web.cache import StatusCache

_FOLDER = Path(__file__).parent
_YEARS = range(1971, 3000)
_STUCK = "the control loop does not answer"
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Server": "firmsun",
}

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]


def application(site: Site, calendar: Calendar, cache: StatusCache) -> web.Application:
    async def health(_: web.Request) -> web.Response:
        status = await cache.status()
        if status and status.controlling:
            return web.Response(text="ok\n")
        return web.Response(status=503, text="not controlling\n" if status else f"{_STUCK}\n")

    async def status(_: web.Request) -> web.Response:
        status = await cache.full_status()
        return web.json_response(text=status.model_dump_json()) if status else _error(503, _STUCK)

    async def metrics(_: web.Request) -> web.Response:
        body = exposition(site.site.name, await cache.full_status())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})

    async def day(request: web.Request) -> web.Response:
        if (wanted := _day(request.match_info["day"])) is None:
            return _error(400, "name a day, as in /api/day/2026-06-01")
        found = await cache.day(wanted)
        return web.json_response(body=found.json) if found else _error(503, "the journal is busy or cannot be read")

    facts = site_facts(site) | {"name": site.site.name, "market_timezone": calendar.timezone}
    script = f"const SITE = {json.dumps(facts)};\n{display.script(_FOLDER / 'status.js')}"
    handlers: dict[str, Handler] = {
        "/": _fixed((_FOLDER / "status.html").read_text(encoding="utf-8"), "text/html"),
        "/status.js": _fixed(script, "text/javascript"),
        "/status.css": _fixed(display.style(_FOLDER / "status.css"), "text/css"),
        "/healthz": health,
        "/metrics": metrics,
        "/api/status": status,
        "/api/day/{day}": day,
    }
    app = web.Application()
    app.add_routes(web.get(path, handler) for path, handler in handlers.items())
    app.on_response_prepare.append(_add_headers)
    return app


def _fixed(text: str, content_type: str) -> Handler:
    body = text.encode()

    async def answer(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return answer


def _day(text: str) -> date | None:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return None
    return day if day.year in _YEARS else None


def _error(status: int, cause: str) -> web.Response:
    return web.json_response({"error": cause}, status=status)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
