"""A real Mosquitto, and a client that stands for the trader and the operator."""

import getpass
import json
import signal
import socket
import ssl
import subprocess
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NoReturn, Self

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from hil.rigs.programs import find_program, free_port
from hil.rigs.waiting import until


class Mosquitto:
    """The broker as a process. It keeps sessions and retained messages across a stop."""

    _process: subprocess.Popen[bytes]  # from `start` on

    def __init__(self, folder: Path, settings: str | None = None, port: int | None = None) -> None:
        self.port = port or free_port()
        self._folder = folder
        settings = settings or f"listener {self.port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 5000"
        common = f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\nset_tcp_nodelay true"
        (folder / "mosquitto.conf").write_text(f"{common}\n{settings}\n")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Returns once it accepts connections."""
        arguments = [find_program("mosquitto"), "-c", str(self._folder / "mosquitto.conf")]
        with (self._folder / "mosquitto.log").open("a") as log:
            self._process = subprocess.Popen(arguments, stderr=log)
        while True:
            assert self._process.poll() is None, (self._folder / "mosquitto.log").read_text()
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self.port)) == 0:
                    return
            time.sleep(0.01)

    def stop(self) -> None:
        self._process.terminate()
        self.thaw()
        self._process.wait()

    def freeze(self) -> None:
        """Connections stay open and new ones are accepted, but nothing is answered."""
        self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._process.send_signal(signal.SIGCONT)


def _no_constant(name: str) -> NoReturn:
    raise AssertionError(f"{name} is not strict JSON")


def _send_at_once(_: object, __: object, link: Any) -> None:
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Peer:
    """Hears all of one site's topics, in a session that outlasts the broker's restarts."""

    def __init__(
        self,
        port: int,
        site: str = "test",
        login: tuple[str, str] | None = None,
        tls_context: ssl.SSLContext | None = None,
    ) -> None:
        self._port, self._prefix, self._subscribed = port, f"firmsun/{site}/", False
        self._heard: defaultdict[str, list[paho.MQTTMessage]] = defaultdict(list)
        self._client = paho.Client(CallbackAPIVersion.VERSION2, f"peer-{id(self)}", clean_session=False)
        self._client.reconnect_delay_set(0.1, 0.1)  # type: ignore[arg-type]  # fractions of a second work too
        self._client.on_socket_open = _send_at_once
        self._client.on_connect = lambda client, *_: client.subscribe(f"{self._prefix}#", qos=1)
        self._client.on_subscribe = lambda *_: setattr(self, "_subscribed", True)
        self._client.on_message = lambda _, __, each: self._heard[each.topic.removeprefix(self._prefix)].append(each)
        if login:
            self._client.username_pw_set(*login)
        if tls_context:
            self._client.tls_set_context(tls_context)

    async def __aenter__(self) -> Self:
        self._client.connect("127.0.0.1", self._port)
        self._client.loop_start()
        await until(lambda: self._subscribed)
        return self

    async def __aexit__(self, *_: object) -> None:
        self._client.disconnect()
        self._client.loop_stop()

    def heard(self, topic: str) -> list[Any]:
        """The topic's payloads so far, each of which must be strict JSON at QoS 1."""
        assert all(message.qos == 1 for message in self._heard[topic])
        return [json.loads(message.payload, parse_constant=_no_constant) for message in self._heard[topic]]

    def everything(self) -> bytes:
        """The bytes of all payloads, on every topic."""
        return b"".join(message.payload for messages in list(self._heard.values()) for message in messages)

    async def hears(self, topic: str, count: int = 1) -> list[Any]:
        """The topic's payloads, once there are at least this many."""
        await until(lambda: len(self._heard[topic]) >= count)
        return self.heard(topic)

    async def sees(self, state: str) -> Any:
        """The site's latest status, once it has this state."""
        await until(lambda: self._heard["status"] and json.loads(self._heard["status"][-1].payload)["state"] == state)
        return self.heard("status")[-1]

    async def send(self, topic: str, payload: object, retain: bool = False) -> None:
        """Bytes go as they are, and anything else as JSON."""
        encoded = payload if isinstance(payload, bytes) else json.dumps(payload)
        await until(self._client.publish(self._prefix + topic, encoded, qos=1, retain=retain).is_published)

    async def command(self, name: str, payload: object, retain: bool = False) -> Any:
        """Sends a command, and returns its ack."""
        count = len(self._heard["ack"])
        await self.send(f"cmd/{name}", payload, retain)
        return (await self.hears("ack", count + 1))[count]
