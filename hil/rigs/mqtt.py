"""A real Mosquitto, and a client that stands for the trader and the operator."""

import asyncio
import getpass
import json
import signal
import socket
import subprocess
import time
from collections import defaultdict

import paho.mqtt.client as paho

from tests.support import program


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)
    return value


class Mosquitto:
    """It keeps sessions and retained messages across a stop."""

    def __init__(self, folder, settings=None, port=None):
        self.port = port or free_port()
        self._folder, self._process = folder, None
        settings = settings or f"listener {self.port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 5000"
        common = f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\nset_tcp_nodelay true"
        (folder / "mosquitto.conf").write_text(f"{common}\n{settings}\n")

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        with (self._folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen([program("mosquitto"), "-c", self._folder / "mosquitto.conf"], stderr=log)
        while True:
            assert self._process.poll() is None, (self._folder / "mosquitto.log").read_text()
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)

    def stop(self):
        self._process.terminate()
        self.thaw()
        self._process.wait()

    def freeze(self):
        """Connections stay open and new ones are accepted, but nothing is answered."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self._process.send_signal(signal.SIGCONT)


def _no_constant(name):
    raise AssertionError(f"{name} is not strict JSON")


class Peer:
    """Hears all of one site's topics, in a session that outlasts the broker's restarts."""

    def __init__(self, port, site="test", login=None, tls_context=None):
        self._port, self._prefix, self._subscribed = port, f"firmsun/{site}/", False
        self._heard = defaultdict(list)
        self._client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"peer-{id(self)}", clean_session=False)
        self._client.reconnect_delay_set(0.1, 0.1)
        self._client.on_connect = lambda client, *_: client.subscribe(f"{self._prefix}#", qos=1)
        self._client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self._client.on_message = lambda _, __, each: self._heard[each.topic.removeprefix(self._prefix)].append(each)
        if login:
            self._client.username_pw_set(*login)
        if tls_context:
            self._client.tls_set_context(tls_context)

    async def __aenter__(self):
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        await until(lambda: self._subscribed)
        return self

    async def __aexit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def heard(self, topic):
        assert all(message.qos == 1 for message in self._heard[topic])
        return [json.loads(message.payload, parse_constant=_no_constant) for message in self._heard[topic]]

    def everything(self):
        return b"".join(message.payload for messages in list(self._heard.values()) for message in messages)

    async def hears(self, topic, count=1):
        await until(lambda: len(self._heard[topic]) >= count)
        return self.heard(topic)

    async def sees(self, state):
        await until(lambda: self._heard["status"] and json.loads(self._heard["status"][-1].payload)["state"] == state)
        return self.heard("status")[-1]

    async def send(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload)
        await until(self._client.publish(self._prefix + topic, payload, qos=1, retain=retain).is_published)

    async def command(self, name, payload, retain=False):
        """Its ack."""
        count = len(self._heard["ack"])
        await self.send(f"cmd/{name}", payload, retain)
        return (await self.hears("ack", count + 1))[count]
