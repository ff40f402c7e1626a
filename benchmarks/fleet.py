"""`firmsun fleet` against 1,000 sites on one Mosquitto, each with its own connection and will."""

import asyncio
import io
import multiprocessing
import resource
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import aiomqtt
import numpy as np
from rich.console import Console

from controller.config.service import MqttSettings
from controller.remote.fleet.sites import Fleet
from controller.remote.fleet.table import show_live
from controller.remote.mqtt.connection import connect, publish
from controller.remote.payloads import Presence
from hil.rigs.mqtt import Mosquitto
from hil.rigs.waiting import until

SITES, ROUNDS, ROUND_S = 1000, 10, 2.0  # a plant reports every 120 s


class TimedFleet(Fleet):
    def __init__(self, settings):
        super().__init__(settings)
        self.heard = []

    def take(self, topic, payload, retained):
        super().take(topic, payload, retained)
        self.heard.append((time.time(), payload))


async def site(port, number, go):
    topic = f"firmsun/site-{number:04}/status"
    will = aiomqtt.Will(topic, Presence(state="offline").encoded(), qos=1, retain=True)
    async with connect(MqttSettings(port=port, keepalive_s=600), f"site-{number}", will) as client:
        for round_number in range(ROUNDS + 1):
            values = {"grid_mw": number % 10, "committed_mw": 5.0, "soc_pct": 50.0, "bound": "battery full"}
            await publish(client, topic, Presence(state="online", time=datetime.now(UTC), **values).encoded(), True)
            await go.wait()
            await asyncio.sleep(ROUND_S if round_number else ROUND_S * number / SITES)
        await asyncio.Event().wait()


def run_sites(port, signal):
    async def all_sites():
        go, tasks = asyncio.Event(), []
        for number in range(SITES):
            tasks.append(asyncio.create_task(site(port, number, go)))
            await asyncio.sleep(0.003)
        await asyncio.to_thread(signal.wait)
        go.set()
        await asyncio.gather(*tasks)

    asyncio.run(all_sites())


async def watch(port, signal, sites):
    while True:  # until every site has its status on the broker
        await (fleet := Fleet(MqttSettings(port=port))).look()
        if len(fleet.rows()) == SITES:
            break
    fleet, began_s = TimedFleet(MqttSettings(port=port)), time.time()
    console = Console(file=io.StringIO(), force_terminal=True, width=120, height=50, _environ={"TERM": "xterm"})
    live = asyncio.create_task(show_live(fleet, console))
    await until(lambda: len(fleet.heard) == SITES)
    print(f"all {SITES} sites known after {time.time() - began_s:.2f} s")

    signal.set()
    began_s, cpu_s = time.time(), time.process_time()
    await until(lambda: len(fleet.heard) == SITES * (ROUNDS + 1), timeout_s=10 * ROUNDS * ROUND_S)
    took_s, cpu_s = time.time() - began_s, time.process_time() - cpu_s
    lags_ms = [1e3 * (at_s - Presence.model_validate_json(raw).time.timestamp()) for at_s, raw in fleet.heard[SITES:]]
    print(f"{len(lags_ms)} statuses at {len(lags_ms) / took_s:.0f} a second, on {100 * cpu_s / took_s:.0f} % of a core")
    print(f"lag: median {np.median(lags_ms):.1f} ms, worst {max(lags_ms):.0f} ms")

    sites.kill()
    began_s = time.time()
    await until(lambda: all(row.state == "offline" for row in fleet.rows()))
    print(f"all {SITES} shown offline {time.time() - began_s:.2f} s after their process was killed")
    live.cancel()


def main():
    resource.setrlimit(resource.RLIMIT_NOFILE, (4 * SITES, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        signal = multiprocessing.Event()
        sites = multiprocessing.Process(target=run_sites, args=(broker.port, signal), daemon=True)
        sites.start()
        asyncio.run(watch(broker.port, signal, sites))


if __name__ == "__main__":
    main()
