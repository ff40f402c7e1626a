"""Calls one service within its quota. Its token reaches no message, no log and no other host."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager, suppress
from email.utils import parsedate_to_datetime
from importlib.metadata import version
from urllib.parse import quote, quote_plus, urlsplit

import aiohttp

from controller.errors import InputError
from controller.feeds.quota import CallLog
from controller.feeds.reader_process import MOST_FEED_BYTES
from controller.feeds.services import TOKEN, Request, Service
from controller.secrets import read_secret
from controller.times import DAY_S, HOUR_S, ceil_to, from_iso, iso

TIMEOUT_S = 60.0


class CallError(Exception):
    """`lasting` means that trying again soon will not help."""

    def __init__(self, problem: str, lasting: bool = False) -> None:
        super().__init__(problem)
        self.lasting = lasting


class Client:
    def __init__(
        self, service: Service, session: aiohttp.ClientSession, call_log: CallLog, now: Callable[[], float]
    ) -> None:
        self.call_log, self.usage = call_log, call_log.usage(service.name)
        self._service, self._session, self._now = service, session, now

    def free_from_s(self) -> float:
        return self.usage.free_from_s(self._service.quota, self._now())

    async def get(self, request: Request) -> bytes | None:
        """The reply, or None where nothing is published yet. Raises CallError."""
        token = await self._token()
        self.usage.calls_s.append(self._now())
        await self.call_log.save()  # first, so that a crash during the call still counts it
        try:
            status, headers, body = await self._call(request, token)
        except TimeoutError:
            raise CallError(f"{self._service.base_url} gave no answer within {TIMEOUT_S:g} s") from None
        except (aiohttp.ClientError, OSError, ValueError) as error:  # their texts quote the URL
            raise CallError(f"{self._service.base_url} cannot be reached: {type(error).__name__}") from None
        if status == 200:
            return _without(token, body) if len(token) >= 8 else body
        if request.absent and status == request.absent[0] and request.absent[1] in body:
            return None
        if status == 429:
            self.usage.barred_until_s = self._barred_until_s(headers, body)
            await self.call_log.save()
            raise CallError(f"the service allows no more calls until {iso(self.usage.barred_until_s)}")
        reason = _reason(_without(token, body))
        if status in (401, 403):
            advice = f"; check feeds.{self._service.name}.token_file" if token and (status == 401 or not reason) else ""
            raise CallError(f"the service refuses access ({status}){reason}{advice}", lasting=True)
        raise CallError(f"the service answered {status}{reason}", lasting=status < 500)

    async def _token(self) -> str:
        """Read for each call, so that a new token needs no restart."""
        if self._service.token_file is None:
            return ""
        try:
            setting = f"feeds.{self._service.name}.token_file"
            return (await asyncio.to_thread(read_secret, self._service.token_file, setting)).get_secret_value()
        except InputError as error:
            raise CallError(str(error), lasting=True) from None

    async def _call(self, request: Request, token: str) -> tuple[int, Mapping[str, str], bytes]:
        async with self._session.get(
            self._service.base_url + request.path.replace(TOKEN, quote(token, safe="")),
            params={key: str(value).replace(TOKEN, token) for key, value in request.query.items() if value is not None},
            headers={key: value.replace(TOKEN, token) for key, value in request.headers.items()},
            allow_redirects=not token,
            timeout=aiohttp.ClientTimeout(total=TIMEOUT_S),
        ) as reply:
            body = bytearray()
            async for block in reply.content.iter_chunked(2**16):
                body += block
                if len(body) > MOST_FEED_BYTES:
                    raise CallError(f"the reply is larger than {MOST_FEED_BYTES} bytes")
            return reply.status, reply.headers, bytes(body)

    def _barred_until_s(self, headers: Mapping[str, str], body: bytes) -> float:
        now_s, after = self._now(), headers.get("Retry-After", "")
        until_s = now_s + self._service.pause_s
        if b"TooManyRequests" in body:  # Solcast's day is spent; without this word it is only busy
            until_s = ceil_to(now_s + 1, DAY_S)
        with suppress(ValueError, OverflowError):
            until_s = now_s + int(after) if after.isdigit() else parsedate_to_datetime(after).timestamp()
        in_body = re.search(rb'"retry-at"\s*:\s*"([^"]{1,40})"', body)  # Forecast.Solar's
        with suppress(ValueError):
            until_s = from_iso(in_body[1].decode() if in_body else headers.get("X-Ratelimit-Retry-At", ""))
        return min(max(until_s, now_s + 60), now_s + 24 * HOUR_S)


@asynccontextmanager
async def open_client(service: Service, call_log: CallLog, now: Callable[[], float]) -> AsyncIterator[Client]:
    """The proxy in the environment is used for all but this machine."""
    local = urlsplit(service.base_url).hostname in ("localhost", "127.0.0.1", "::1")
    async with aiohttp.ClientSession(
        headers={"User-Agent": f"firmsun/{version('firmsun')}"},
        connector=aiohttp.TCPConnector(force_close=True),  # calls are mostly minutes apart
        trust_env=not local,
    ) as session:
        yield Client(service, session, call_log, now)


def _without(token: str, body: bytes) -> bytes:
    """A reply may repeat the request, and a message may then quote the reply."""
    for form in {token, quote(token, safe=""), quote_plus(token), token.replace("/", "\\/")} - {""}:
        body = body.replace(form.encode(), b"***")
    return body


def _reason(body: bytes) -> str:
    found = re.search(rb'"(?:reason|text|message)"\s*:\s*"([^"]{1,200})|<text>([^<]{1,200})', body[:10_000])
    return f": {(found[1] or found[2]).decode(errors='replace')!r}" if found else ""
