import pytest

from tests.link.peers import Mosquitto, Peer
from tests.link.station import MemoryStation


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as mosquitto:
        yield mosquitto


@pytest.fixture
async def peer(broker):
    async with Peer(broker.port) as client:
        yield client


@pytest.fixture
def station():
    return MemoryStation()


@pytest.fixture
def mqtt(broker):
    return {"mqtt.port": broker.port, "mqtt.commands": True}
