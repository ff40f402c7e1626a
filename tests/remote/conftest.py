import pytest

from tests.support.memory_daemon import MemoryDaemon
from tests.support.mqtt_peers import Mosquitto, Peer


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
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
