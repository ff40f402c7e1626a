"""The flawed plant under random faults of devices, clock and market, for weeks or a year: `python -m benchmarks.soak`.

It runs with a broker and the status page. An operator limits the export once a day. Findings start with `!`.
"""

import argparse
import asyncio
import gc
import logging
import random
from collections import Counter
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil
import structlog

from benchmarks.soak_accounts import Accounts, Listener, TellingExchange
from benchmarks.soak_limits import ExportJudge
from controller.config.service import HttpSettings, MqttSettings
from controller.service.process import return_freed_memory
from controller.times import DAY_S, HOUR_S, floor_to, iso
from hil.case import Case
from hil.loop import Bench
from hil.market.faults import ResultFault
from hil.rigs.cases import make_case
from hil.rigs.mqtt import Mosquitto
from hil.rigs.programs import free_port
from hil.simulator import TYPICAL, random_scenario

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
_REPORT_DAYS = 5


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


def random_results(duration_s: float, seed: int) -> tuple[ResultFault, ...]:
    """Spells of one to twelve hours, half a day apart on average, so that some overlap."""
    draw, faults, at_s = random.Random(seed), [], 0.0
    while (at_s := at_s + draw.expovariate(2 / DAY_S)) < duration_s:
        kind = draw.choice(("late", "lost", "cut", "truncated"))
        value = {"late": draw.uniform(0, 12 * HOUR_S), "lost": None}.get(kind, draw.random())
        faults.append(ResultFault(kind=kind, at_s=at_s, for_s=draw.uniform(1, 12) * HOUR_S, value=value))
    return tuple(faults)


class WatchedBench(Bench):
    """Holds each cycle's setpoints against the site file's limits. A cycle that crashes raises an error."""

    def __init__(self, case: Case, folder: Path, seed: int, apart_s: float, **options: object) -> None:
        duration_s = case.end_s - case.start_s
        faults = random_scenario(case.site, duration_s, seed, apart_s)
        faults = faults.model_copy(update={"flaws": TYPICAL, "result": random_results(duration_s, seed)})
        super().__init__(case, folder, faults, **options)
        self.judge: ExportJudge | None = None
        self.breaches: Counter[str] = Counter()
        self.alarms_seen: set[str] = set()

    async def turn(self) -> None:
        if self.judge:
            self.judge.look(self.clock.true_s)
        await super().turn()
        site, reading = self.site, self.daemon.loop.reading
        battery_mw, pv_limit_mw, safe_limit_mw = self.daemon.loop.decision.setpoints
        pv_mw = min(max(reading.pv_mw or 0.0, 0.0), site.generation_mw if pv_limit_mw is None else pv_limit_mw)
        obeyed_mw, slack_mw = battery_mw * TYPICAL.battery_gain, 0.01 * site.generation_mw
        grid_mw = pv_mw + obeyed_mw + reading.disturbance_mw
        limits = {
            "battery power": max(abs(battery_mw), self.simulator.truth().peak_setpoint_mw - 0.01)
            <= site.battery.power_mw + _TOLERANCE_MW,
            "export limit": grid_mw <= site.site.export_limit_mw + slack_mw,
            "safe limit": safe_limit_mw <= site.site.export_limit_mw,
            "grid charging": max(pv_mw, reading.unsteered_mw) + obeyed_mw + max(reading.disturbance_mw, 0) >= -slack_mw,
            "SOC floor": battery_mw <= 0 or reading.soc_pct > site.battery.soc_min_pct,
            "SOC ceiling": battery_mw >= 0 or reading.soc_pct < site.battery.soc_max_pct,
        }
        for name in (name for name, holds in limits.items() if not holds):
            self.breaches[name] += 1
            faults = ", ".join(self.simulator.faults_in_force()) or "no fault"
            print(f"! {iso(self.clock.true_s)} {name}: {self.daemon.loop.decision.setpoints} on {reading}; {faults}")
        self.alarms_seen |= {key.partition("/")[0] for key in self.daemon.alarms.active}


async def _order(bench: WatchedBench, listener: Listener, accounts: Accounts, limit_mw: float | None) -> None:
    command = {"id": f"o{bench.clock.true_s:.0f}", "mw": limit_mw}
    ack = await listener.command("export_limit", command)
    assert ack["ok"], ack
    await bench.daemon.journal.read(accounts.check_command, command["id"])
    bench.judge.order(limit_mw)
    await bench.turn()


def _report(day: int, bench: WatchedBench, accounts: Accounts) -> None:
    lines = {
        "usage": {name: round(value, 1) for name, value in usage()._asdict().items()},
        "export": {**bench.judge.counts, "worst_mw": round(bench.judge.worst_mw, 2)},
        "setpoints beyond a limit": bench.breaches,
        "checked": accounts.counts,
        "lost or doubled": accounts.faults,
    }
    for title, figures in lines.items():
        print(f"day {day}, {title}: {', '.join(f'{name} {n}' for name, n in figures.items()) or 'none'}", flush=True)


async def soak(folder: Path, days: int, first: date, cycle_s: int, seed: int) -> None:
    step_s = max(cycle_s, 120)
    pace = {"control.follow_s": cycle_s, "control.revert_s": 3 * cycle_s, "control.step_s": step_s}
    case = make_case(SETTINGS | pace, days=days, history_days=10, first=first, seed=seed, prices=True)
    draw = random.Random(seed)
    with Mosquitto(folder) as broker:
        services = {"mqtt": MqttSettings(port=broker.port, commands=True), "http": HttpSettings(port=free_port())}
        bench = WatchedBench(case, folder / "state", seed, HOUR_S, **services)
        bench.exchange = TellingExchange(case, bench.faults)
        async with Listener(broker.port) as listener, bench:
            bench.simulator.longest_step_s = cycle_s / 6
            bench.judge = ExportJudge(bench.simulator, bench.faults, case.start_s)
            accounts, journal = Accounts(case, bench.faults, listener, bench.exchange), bench.daemon.journal
            print(f"{len(bench.faults.fault)} faults of devices and clock, {len(bench.faults.result)} of the market")
            await listener.sees("online")
            for day in range(1, days + 1):
                start_s = case.start_s + (day - 1) * DAY_S
                await bench.run_until(floor_to(start_s + draw.uniform(8, 18) * HOUR_S, step_s))
                await _order(bench, listener, accounts, draw.randrange(20, 70) / 10)
                await bench.run_for(HOUR_S)
                await _order(bench, listener, accounts, None)
                await bench.run_until(min(start_s + DAY_S, case.end_s))
                await journal.flush()
                await bench.daemon.remote.drained()
                await journal.read(accounts.check, start_s - DAY_S)
                if day % _REPORT_DAYS == 0 or day in (1, days):
                    _report(day, bench, accounts)
    print(f"alarms seen: {', '.join(sorted(bench.alarms_seen))}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--first", type=date.fromisoformat, default=date(2026, 5, 12), help="the first day")
    parser.add_argument("--cycle-s", type=int, default=30, choices=(5, 10, 30, 60, 120, 300))
    parser.add_argument("--seed", type=int, default=1)
    options = vars(parser.parse_args())
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger(logging.ERROR))
    return_freed_memory()  # as `firmsun run` does
    with TemporaryDirectory() as scratch:
        asyncio.run(soak(Path(scratch), **options))
