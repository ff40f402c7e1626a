"""30 simulated days under random faults, with a broker and the status page: `python -m benchmarks.soak`."""

import asyncio
import gc
import logging
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil
import structlog

from controller.config.service import HttpSettings, MqttSettings
from controller.runs.summary import summarise
from controller.service.process.allocator import return_freed_memory
from controller.times import DAY_S
from hil.case import Case
from hil.loop import Bench
from hil.rigs.cases import make_case
from hil.rigs.mqtt import Mosquitto
from hil.rigs.programs import free_port
from hil.simulator import TYPICAL, random_scenario

DAYS, SEED = 30, 1
SETTINGS = {
    "site.export_limit_mw": 7.0,
    "battery.power_mw": 5.0,
    "battery.soc_min_pct": 10.0,
    "battery.soc_max_pct": 90.0,
    "pv.devices": [{"host": "pv1"}, {"host": "pv2"}],
    "battery.devices": [{"host": "battery1"}, {"host": "battery2"}],
    "meter.devices": [{"host": "meter"}],
    "control.follow_s": 30,
    "control.revert_s": 90,
}
_TOLERANCE_MW = 1e-6


class Usage(NamedTuple):
    resident_mib: float
    planner_mib: float
    objects: int
    tasks: int
    threads: int
    files: int


def usage() -> Usage:
    """Of this process, which holds the daemon and the simulator, and of the planner's."""
    gc.collect()
    process = psutil.Process()
    planners = [child for child in process.children() if "python" in child.name()]
    memory_mib = (sum(each.memory_info().rss for each in group) / 2**20 for group in ([process], planners))
    counts = len(gc.get_objects()), len(asyncio.all_tasks()), process.num_threads(), process.num_fds()
    return Usage(*memory_mib, *counts)


class WatchedBench(Bench):
    """Holds each cycle's setpoints against the site file's limits. A cycle that crashes raises an error."""

    def __init__(self, case: Case, folder: Path, seed: int, apart_s: float, **options: object) -> None:
        faults = random_scenario(case.site, case.end_s - case.start_s, seed, apart_s)
        super().__init__(case, folder, faults.model_copy(update={"flaws": TYPICAL}), **options)
        self.breaches: Counter[str] = Counter()
        self.alarms_seen: set[str] = set()

    async def turn(self) -> None:
        await super().turn()
        site, reading = self.site, self.daemon.loop.reading
        battery_mw, pv_limit_mw, safe_limit_mw = self.daemon.loop.decision.setpoints
        pv_mw = min(max(reading.pv_mw or 0.0, 0.0), site.generation_mw if pv_limit_mw is None else pv_limit_mw)
        obeyed_mw, slack_mw = battery_mw * TYPICAL.battery_gain, 0.01 * site.generation_mw
        grid_mw = pv_mw + obeyed_mw + reading.residual_mw
        limits = {
            "battery power": max(abs(battery_mw), self.simulator.truth().peak_setpoint_mw - 0.01)
            <= site.battery.power_mw + _TOLERANCE_MW,
            "export limit": grid_mw <= site.site.export_limit_mw + slack_mw,
            "safe limit": safe_limit_mw <= site.site.export_limit_mw,
            "grid charging": max(pv_mw, reading.unsteered_mw) + obeyed_mw + max(reading.residual_mw, 0) >= -slack_mw,
            "SOC floor": battery_mw <= 0 or reading.soc_pct > site.battery.soc_min_pct,
            "SOC ceiling": battery_mw >= 0 or reading.soc_pct < site.battery.soc_max_pct,
        }
        self.breaches.update(name for name, holds in limits.items() if not holds)
        self.alarms_seen |= {key.partition("/")[0] for key in self.daemon.alarms.active}


async def soak(folder: Path) -> None:
    case = make_case(SETTINGS, days=DAYS, history_days=10, seed=SEED, prices=True)
    with Mosquitto(folder) as broker:
        services = {"mqtt": MqttSettings(port=broker.port), "http": HttpSettings(port=free_port())}
        async with WatchedBench(case, folder / "state", SEED, 3600, **services) as bench:
            print("day", *Usage._fields, sep="\t")
            for day in range(1, DAYS + 1):
                await bench.run_until(case.start_s + day * DAY_S)
                await bench.daemon.remote.drained()
                print(day, *(f"{value:.6g}" for value in usage()), sep="\t", flush=True)
            run = await bench.result()
    over = run.steps["grid_mw"] > 1.03 * case.site.site.export_limit_mw
    print(f"{len(bench.faults.fault)} faults; alarms seen: {', '.join(sorted(bench.alarms_seen))}")
    print(f"setpoints beyond a limit: {dict(bench.breaches) or 0}")
    print(f"steps whose true export was over 3 % above the limit: {over.sum()} of {len(over)}")
    print(f"the highest mean export of a step: {run.steps['grid_mw'].max():.2f} MW")
    print(f"unfirmed_pct {summarise(run)['unfirmed_pct']:.2f}")


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    return_freed_memory()  # as `firmsun run` does
    with TemporaryDirectory() as scratch:
        asyncio.run(soak(Path(scratch)))
