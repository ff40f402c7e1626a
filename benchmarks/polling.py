"""A control cycle over 200 simulated inverters, one of them silent: `python -m benchmarks.polling`."""

import asyncio
import statistics
import time
import tomllib

from controller.config import Site, with_settings
from controller.devices.plant import Plant
from controller.service.process import return_freed_memory
from controller.signals import Setpoints
from hil.simulator import Fault, Scenario, Simulator

INVERTERS, CYCLES, SILENT_FROM = 200, 8, 2
NOON_S = 1_780_315_200
SITE = """
site = { name = "polling", latitude = 40.0, longitude = 0.0, export_limit_mw = 16.0 }
pv = { rated_mw = 20.0 }
battery = { capacity_mwh = 10.0, power_mw = 10.0 }
market = { calendar = "mibel-6" }
"""


async def measure(layout: str, devices: list[dict[str, object]]) -> None:
    """In real time, with the default timeouts. The limit changes in every cycle, so every inverter is written to."""
    site = with_settings(Site.model_validate(tomllib.loads(SITE)), {"pv.devices": devices})
    follow_s = site.control.follow_s
    silence = Scenario(fault=(Fault(kind="silent", device="pv100", at_s=(SILENT_FROM - 0.5) * follow_s),))
    async with Simulator(site, lambda _: (18.0, 0.0), time.monotonic, silence) as simulator:
        plant, cycles_s, ages_s = Plant(simulator.site, time.monotonic, lambda: NOON_S), [], []
        cpu_s = time.process_time()
        for cycle in range(CYCLES):
            start_s = time.monotonic()
            await plant.read()
            ages_s += [each.age_s or 0.0 for each in plant.devices() if each.name != "pv100"]
            await plant.write(Setpoints(0.0, 14.0 + cycle / 10, 16.0))
            cycles_s.append(time.monotonic() - start_s)
            await asyncio.sleep(start_s + follow_s - time.monotonic())
        good = sum(each.quality == "good" for each in plant.devices() if each.role == "pv")
        await plant.close()
    print(
        f"{layout}: first cycle (with discovery) {cycles_s[0]:.2f} s, median {statistics.median(cycles_s[1:]):.2f} s, "
        f"longest {max(cycles_s[1:]):.2f} s; {good} of {INVERTERS} good, oldest sample {max(ages_s):.1f} s; "
        f"{(time.process_time() - cpu_s) / CYCLES:.2f} s of CPU a cycle, simulator included"
    )


async def main() -> None:
    await measure("An address each", [{"host": f"inverter-{number}"} for number in range(INVERTERS)])
    await measure("One gateway", [{"host": "gateway", "unit": number + 1} for number in range(INVERTERS)])


if __name__ == "__main__":
    return_freed_memory()  # as `firmsun run` does
    asyncio.run(main())
