"""The service's memory, idle CPU and start-up time: `python -m benchmarks.footprint`.

It runs `firmsun run` in real time with the default settings, Mosquitto, the status page, a marketer's box that repeats
its limit each second, and a full journal: 400 days of steps, trades, orders, weather forecasts and prices.
"""

import asyncio
import time
import urllib.request
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from pymodbus.client import AsyncModbusTcpClient

from benchmarks.full_journal import fill_journal
from controller.journal import journal_path
from controller.knowledge import MEMORY_S
from controller.times import DAY_S, QUARTER_S
from hil.rigs.daemon_process import PV_MW, Rig, schedule
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.programs import free_port
from hil.rigs.waiting import until

IDLE_S, RESTARTS = 120, 3
MIB = 2**20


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
            fill_journal(rig.site, MEMORY_S // DAY_S)  # and with this lead, a gate is open at every start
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
