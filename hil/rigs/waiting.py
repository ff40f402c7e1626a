"""Waiting for what another task, thread or process brings about."""

import asyncio
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


async def until(condition: Callable[[], T], timeout_s: float = 60) -> T:
    """The condition's first true value. The event loop runs meanwhile."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.01)
    return value


def block_until(condition: Callable[[], object]) -> None:
    """For code that runs outside an event loop."""
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s, "the condition never held"
        time.sleep(0.05)
