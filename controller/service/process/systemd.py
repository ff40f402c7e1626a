"""Tells systemd that the service is ready, alive or stopping. Outside systemd it does nothing."""

import os
import socket
from contextlib import suppress
from math import inf


def notify(message: str) -> None:
    """As sd_notify(3), but it never waits."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def watchdog_s() -> float:
    """How long systemd waits for a sign of life."""
    text = os.environ.get("WATCHDOG_USEC", "")
    return int(text) / 1e6 if text.isdecimal() and int(text) else inf
