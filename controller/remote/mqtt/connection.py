"""One connection to a broker, with its password and certificates, and the pauses between attempts."""

import asyncio
import logging
import math
import random
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import aiomqtt

from controller.config.service import MqttSettings
from controller.errors import InputError
from controller.secrets import locate_secret, read_secret

ROOT = "firmsun"
ANSWER_S = 10.0  # how long the broker may take over anything
LINK_ERRORS = (aiomqtt.MqttError, OSError, InputError)  # TimeoutError is an OSError
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.5, 8.0
_STEADY_S = 30.0

_library_log = logging.getLogger("firmsun.mqtt")
_library_log.disabled = True  # it repeats, outside our log format, what the errors already say


def credentials(settings: MqttSettings) -> tuple[str | None, ssl.SSLContext | None]:
    """The password and the TLS context. Raises InputError."""
    password = read_secret(settings.password_file, "mqtt.password_file") if settings.password_file else None
    return password.get_secret_value() if password else None, _tls_context(settings) if settings.uses_tls else None


def _tls_context(settings: MqttSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(f"mqtt.ca_file: {settings.ca_file}: {cause}") from None
    if settings.cert_file:
        key_file = locate_secret(settings.key_file, "mqtt.key_file") if settings.key_file else None
        try:
            context.load_cert_chain(settings.cert_file, key_file, password="")  # None would prompt on the terminal
        except OSError as error:
            unusable = "it needs a PEM certificate and the unencrypted key that belongs to it"
            cause = unusable if isinstance(error, ssl.SSLError) else error.strerror
            raise InputError(f"mqtt.cert_file: {settings.cert_file}: {cause}") from None
    return context


@asynccontextmanager
async def connect(
    settings: MqttSettings, identifier: str | None = None, will: aiomqtt.Will | None = None, resume: bool = False
) -> AsyncIterator[aiomqtt.Client]:
    """A new client each time: one that has lost its connection cannot be trusted again. Raises `LINK_ERRORS`.

    Leaving by an error cuts the connection, so that the broker publishes the will. With `resume`, the broker keeps
    our messages while we are away, and each until `send_receipt`.
    """
    password, tls_context = await asyncio.to_thread(credentials, settings)  # afresh, so they can be renewed
    client = aiomqtt.Client(
        settings.host,
        settings.port,
        username=settings.username,
        password=password,
        tls_context=tls_context,
        identifier=identifier,
        will=will,
        clean_session=not resume,
        keepalive=settings.keepalive_s,
        timeout=min(ANSWER_S, settings.keepalive_s),
        logger=_library_log,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client._client.manual_ack_set(resume)
    try:
        await client.__aenter__()
        stop_if_cancelled()
        yield client
        await client.__aexit__(None, None, None)
    finally:
        _cut(client)


def stop_if_cancelled() -> None:
    """A cancellation can be lost: in aiomqtt's own timeouts, or to an error raised while saying farewell."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError


def _cut(client: aiomqtt.Client) -> None:
    """aiomqtt has no way to drop a connection, and leaves the socket open when the broker never answers."""
    if isinstance(open_socket := client._client.socket(), socket.socket):
        with suppress(OSError):
            socket.socket.shutdown(open_socket, socket.SHUT_RDWR)  # its reader sees the end, and closes it
    client._disconnected.add_done_callback(lambda lost: lost.cancelled() or lost.exception())


async def publish(client: aiomqtt.Client, topic: str, payload: bytes, retain: bool = False) -> None:
    """Returns once the broker has the message."""
    # aiomqtt's own timeout uses `asyncio.wait_for`, which can swallow a cancellation on Python 3.11.
    async with asyncio.timeout(client.timeout):
        await client.publish(topic, payload, qos=1, retain=retain, timeout=math.inf)


def send_receipt(client: aiomqtt.Client, message_id: int, qos: int) -> None:
    """It does nothing on a connection that was lost. aiomqtt does not offer what paho has for this."""
    if client._client.socket():
        client._client.ack(message_id, qos)


async def subscribe(client: aiomqtt.Client, topics: list[str], qos: int) -> None:
    async with asyncio.timeout(client.timeout):
        answers = await client.subscribe([(topic, qos) for topic in topics], timeout=math.inf)
    for topic, answer in zip(topics, answers, strict=False):
        if getattr(answer, "is_failure", False):
            raise aiomqtt.MqttError(f"it refuses the subscription to {topic}")


def describe(settings: MqttSettings, error: Exception) -> str:
    silent = isinstance(error, TimeoutError) or "timed out" in str(error)
    cause = "it does not answer (is mqtt.tls right for this port?)" if silent else str(error)
    return f"no link to the broker at {settings.host}:{settings.port}: {cause}"


class Backoff:
    """Pauses that grow until a connection has lasted. They are random, so that a fleet does not return at once."""

    def __init__(self) -> None:
        self._pause_s, self._began_s = _FIRST_PAUSE_S, asyncio.get_running_loop().time()

    async def pause(self) -> None:
        clock = asyncio.get_running_loop().time
        if clock() - self._began_s > _STEADY_S:
            self._pause_s = _FIRST_PAUSE_S
        await asyncio.sleep(self._pause_s * random.uniform(0.5, 1.0))
        self._pause_s, self._began_s = min(2 * self._pause_s, _LONGEST_PAUSE_S), clock()
