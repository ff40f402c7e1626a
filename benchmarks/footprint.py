"""The service's memory, idle CPU and start-up time: `python -m benchmarks.footprint`.

It runs `firmsun run` in real time with the default settings, Mosquitto, the status page, a marketer's box that repeats
its limit each second, and a full journal: 400 days of steps, weather forecasts and prices.
"""

import asyncio
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from pymodbus.client import AsyncModbusTcpClient

from controller.config import Site
from controller.journal import entries, journal_path, store
from controller.journal.records import StepReasons
from controller.knowledge import MEMORY_S, WeatherRun
from controller.series import Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, QUARTER_S, floor_to
from hil.generated_pv import cloudy_pv_mw
from hil.rigs.daemon_process import PV_MW, Rig, schedule
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until

IDLE_S, RESTARTS = 120, 3
MIB = 2**20


def fill_journal(site: Site) -> None:
    end_s = floor_to(time.time(), HOUR_S)
    start_s, reasons = end_s - MEMORY_S, StepReasons(*[1 / 3] * 11)
    pv_mw = cloudy_pv_mw(site, start_s, end_s + 4 * DAY_S)
    edges_s = np.arange(start_s, end_s + 1, site.control.step_s)
    entry = []
    for seq, (time_s, mw) in enumerate(zip(edges_s.tolist(), pv_mw.mean_over(edges_s).tolist(), strict=False), 1):
        entry += entries.step(seq, False, Step(time_s, site.control.step_s, mw, mw, 0.1, mw, 1.1, 50.1), reasons)
    for issued_s in range(start_s, end_s, 6 * HOUR_S):
        hours_s = np.arange(issued_s, issued_s + 3 * DAY_S + 1, HOUR_S)
        ghi, air = (Series.of(hours_s[:-1], HOUR_S, scale * pv_mw.mean_over(hours_s)) for scale in (100, 3))
        entry += entries.weather([WeatherRun(issued_s, ghi_w_m2=ghi, temp_air_c=air)])
    quarters_s = np.arange(start_s, end_s + DAY_S, QUARTER_S)
    for kind in ("day_ahead", "surplus", "shortfall"):
        entry += entries.market(kind, Series.of(quarters_s, QUARTER_S, 60 + 40 * np.sin(quarters_s / 9000)), start_s)
    store(site, entry + entries.state(delivered_seq=seq))


def cpu_s(processes: list[psutil.Process]) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in processes)


def peak_mib(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024


async def start_until_delivering(rig: Rig) -> str:
    await until(lambda: rig.setpoint_mw == 0)
    started_s = time.monotonic()
    rig.start()
    await until(lambda: rig.setpoint_mw > 0)
    return f"{time.monotonic() - started_s:.2f} s ({cpu_s([psutil.Process(rig.process.pid)]):.2f} s of CPU)"


async def repeat_limit(port: int, for_s: int) -> None:
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as box:
        for _ in range(for_s):
            assert not (await box.write_registers(5000, [0, 0x42B4], device_id=10)).isError()  # 90 %
            await asyncio.sleep(1)


async def measure(folder: Path) -> None:
    with Mosquitto(folder) as broker:
        port, box_port = free_port(), free_port()
        settings = {"mqtt.port": broker.port, "mqtt.commands": True, "http.port": port, "market.calendar": "mibel-2025"}
        settings |= {"market.bid_lead_s": 3600, "remote_control": [{"port": box_port}]}
        async with Peer(broker.port) as peer, Rig(folder, settings) as rig:
            fill_journal(rig.site)  # and with this lead, a gate is open at every start
            print(f"journal: {journal_path(rig.site).stat().st_size / MIB:.0f} MiB")
            rig.start()
            await peer.sees("online")
            await peer.hears("bids")
            await peer.command("schedule", schedule("a1", PV_MW + 1, QUARTER_S))
            await asyncio.to_thread(lambda: urllib.request.urlopen(f"http://127.0.0.1:{port}/api/status").close())
            await repeat_limit(box_port, 20)

            control = psutil.Process(rig.process.pid)
            service = [control, *control.children()]
            before_s, since_s = cpu_s(service), time.monotonic()
            await repeat_limit(box_port, IDLE_S)
            share = (cpu_s(service) - before_s) / (time.monotonic() - since_s)
            print(f"idle CPU: {100 * share:.2f} % of a core")
            memory = [each.memory_full_info() for each in service]
            print(f"control process: {memory[0].rss / MIB:.0f} MiB resident, at most {peak_mib(control):.0f}")
            pss_mib, rss_mib = sum(each.pss for each in memory) / MIB, sum(each.rss for each in memory) / MIB
            print(f"whole service: {pss_mib:.0f} MiB PSS, {rss_mib:.0f} MiB resident")
            for _ in range(RESTARTS):
                rig.kill()
                print(f"after kill -9, start to the committed setpoint: {await start_until_delivering(rig)}")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        asyncio.run(measure(Path(scratch)))
