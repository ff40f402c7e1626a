"""How soon a command on MQTT is acknowledged and reaches the devices, with `firmsun run`."""

import asyncio
import statistics
import tempfile
import time
from pathlib import Path

from hil.rigs.daemon_process import Rig, schedule
from hil.rigs.mqtt import Mosquitto, Peer
from hil.rigs.waiting import until

ROUNDS = 3


async def measure(folder, port):
    took_s = {"schedule to ack": [], "schedule to battery": [], "export limit to the meter": []}
    async with Peer(port) as peer, Rig(folder, {"mqtt.port": port, "mqtt.commands": True}) as rig:
        rig.start()
        await rig.status_when(lambda status: status.planned_at)
        await peer.sees("online")
        for number in range(ROUNDS):
            began_s = time.monotonic()
            await peer.command("schedule", schedule(f"sell-{number}", 7.0))
            took_s["schedule to ack"].append(time.monotonic() - began_s)
            await until(lambda: rig.setpoint_mw > 2.5)
            took_s["schedule to battery"].append(time.monotonic() - began_s)
            await until(lambda: rig.simulator.truth().grid_mw > 6.5)

            began_s = time.monotonic()
            await peer.command("export_limit", {"id": f"limit-{number}", "mw": 3.0})
            await until(lambda: rig.simulator.truth().grid_mw < 3.1)
            took_s["export limit to the meter"].append(time.monotonic() - began_s)

            await peer.command("schedule", schedule(f"rest-{number}", 4.0))
            await peer.command("export_limit", {"id": f"lift-{number}", "mw": None})
            await until(lambda: abs(rig.setpoint_mw) < 0.1 and rig.simulator.truth().pv_mw > 3.95)

        began_s = time.monotonic()
        rig.kill()
        await peer.sees("offline")
        print(f"kill -9 to the will: {time.monotonic() - began_s:.2f} s")
    for name, each in took_s.items():
        print(f"{name}: median {statistics.median(each):.2f} s, worst {max(each):.2f} s")


def main():
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        asyncio.run(measure(Path(folder), broker.port))


if __name__ == "__main__":
    main()
