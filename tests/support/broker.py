"""A real Mosquitto and a client on it, as fixtures."""

import pytest

from hil.rigs.mqtt import Peer
from tests.support import installed_mosquitto


@pytest.fixture
def broker(tmp_path):
    with installed_mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
async def peer(broker):
    async with Peer(broker.port) as client:
        yield client
