"""An MQTT broker inside this process, so that the demo needs nothing installed. It is not fit for a plant."""

import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from amqtt.broker import Broker


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[int]:
    """Yields its port, a free one on loopback."""
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)  # it reports every client that leaves
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    broker = Broker({"listeners": {"default": {"type": "tcp", "bind": "127.0.0.1:0"}}, "plugins": anonymous})
    await broker.start()
    try:
        yield broker._servers["default"].instance.sockets[0].getsockname()[1]  # it has no public way to tell
    finally:
        await broker.shutdown()
