import pytest

from tests.support.memory_daemon import MemoryDaemon


@pytest.fixture
def daemon():
    return MemoryDaemon()


@pytest.fixture
def mqtt(broker):
    return {"mqtt.port": broker.port, "mqtt.commands": True}
