"""How late an event loop wakes while its status server is flooded: `python -m benchmarks.web`.

The server is the real one, on loopback, with a full day of steps. The clients run in another process.
"""

import asyncio
import multiprocessing
import time
from contextlib import suppress
from itertools import cycle

import numpy as np
import psutil

from controller.signals import Step
from controller.status.web.source import Records
from hil.rigs.status_page import NOON_S, served

CLIENTS, SECONDS, TICK_S = 200, 8, 0.02
PATHS = ["/", "/status.js", "/metrics", "/api/status", *(f"/api/day/2026-05-{day}" for day in range(10, 20))]
FLOODS = {
    "no clients": [],
    "requests without pause": [f"GET {path} HTTP/1.1\r\nHost: a\r\n\r\n".encode() for path in PATHS],
    "requests that never end": [b"GET / HTTP/1.1\r\nHost:"],
    "pipelined requests": [b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n" * 2000],
}


def flood(port: int, requests: list[bytes]) -> None:
    async def client(request: bytes) -> None:
        while True:
            with suppress(OSError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                try:
                    writer.write(request)
                    await reader.read()
                finally:
                    writer.close()

    async def clients() -> None:
        await asyncio.gather(*(client(request) for request, _ in zip(cycle(requests), range(CLIENTS))))

    asyncio.run(clients())


async def lateness_ms() -> list[float]:
    late_ms = []
    for _ in range(int(SECONDS / TICK_S)):
        due_s = time.perf_counter() + TICK_S
        await asyncio.sleep(TICK_S)
        late_ms.append(1000 * (time.perf_counter() - due_s))
    return late_ms


def main() -> None:
    steps = [Step(NOON_S + 120 * row, 120, 5.0, 5.0, -1.0, 4.0, 4.0, 50.0) for row in range(-360, 360)]
    for name, requests in FLOODS.items():
        with served(records=Records(steps)) as plant:
            clients = multiprocessing.get_context("spawn").Process(target=flood, args=(plant.site.http.port, requests))
            clients.start()
            while requests and clients.is_alive() and not psutil.Process(clients.pid).net_connections("tcp"):
                time.sleep(0.2)
            began_s = time.process_time()
            late_ms = asyncio.run_coroutine_threadsafe(lateness_ms(), plant.loop).result()
            cpu_pct = 100 * (time.process_time() - began_s) / SECONDS
            clients.kill()
        median, worst = np.median(late_ms), max(late_ms)
        print(f"{name:24} late by {median:.1f} ms (median), {worst:.1f} ms (worst); {cpu_pct:.0f} % of a core")


if __name__ == "__main__":
    main()
