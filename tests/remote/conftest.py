import pytest

from hil.rigs.mqtt import Peer
from tests.support import installed_mosquitto
from tests.support.memory_daemon import MemoryDaemon


@pytest.fixture
def broker(tmp_path):
    with installed_mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
async def peer(broker):
    async with Peer(broker.port) as client:
        yield client


@pytest.fixture
def daemon():
    return MemoryDaemon()


@pytest.fixture
def mqtt(broker):
    return {"mqtt.port": broker.port, "mqtt.commands": True}
