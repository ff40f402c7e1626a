"""The flawed plant under random faults of devices, clock and market, for days or a year: `python -m benchmarks.soak`.

It sells energy, exclusive groups and reserves, with a broker and the status page. An operator limits the export once a
day, announces outages, reloads the site file, and once restores a backup. Findings start with `!`.
"""

import argparse
import asyncio
import gc
import logging
import random
from collections import Counter
from collections.abc import Awaitable, Callable
from datetime import date
from functools import partial
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import psutil
import structlog

from benchmarks.soak_accounts import Accounts, Listener, TellingExchange
from benchmarks.soak_case import Outage, random_faults, random_outages, soak_case
from benchmarks.soak_limits import Judge, import_limit_mw
from controller.config import with_settings
from controller.config.service import HttpSettings, MqttSettings
from controller.journal import offline
from controller.service.process import return_freed_memory
from controller.service.trading.planner_process import PlannerProcess, site_planner
from controller.times import DAY_S, HOUR_S, floor_to, iso
from hil.case import Case
from hil.loop import Bench
from hil.market.pool import Pool
from hil.rigs.daemon_process import write_site
from hil.rigs.mqtt import Mosquitto
from hil.rigs.programs import free_port
from hil.simulator import TYPICAL

_RELOADS = (
    {"site.export_limit_mw": 6.0, "market.exclusive_groups": 2},
    {"site.export_limit_mw": 7.0, "site.import_limit_mw": 3.0, "market.bid_steps": 3},
    {"site.grid_charging": False, "site.import_limit_mw": None},
)
_REACHABLE = "none", "export limit", "control band"  # the bounds under which the target is to be met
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


class WatchedBench(Bench):
    """Holds each cycle's setpoints against the site file's limits. A cycle that crashes raises an error."""

    def __init__(self, case: Case, folder: Path, seed: int, apart_s: float, **options: object) -> None:
        self.outages = random_outages(case, seed)
        faults = random_faults(case, self.outages, seed, apart_s)
        super().__init__(case, folder, faults, exchange=TellingExchange(case, faults), pool=Pool(case), **options)
        self.judge: Judge | None = None
        self.breaches: Counter[str] = Counter()
        self.alarm_cycles: Counter[str] = Counter()
        self.reserve_cycles: Counter[str] = Counter()  # in which some were sold: by why they were not held, if so
        self.limits_known_s = case.start_s  # what was offered earlier knew neither the meter nor the latest reload

    async def turn(self) -> None:
        if self.judge is None:
            self.judge = Judge(self.simulator, self.faults, self.outages, self.case.start_s)
        _, target_mw, bound = self.daemon.loop.decision
        afrr_mw = self.daemon.core.reserves.asked.afrr_mw
        self.judge.look(self.clock.true_s, target_mw if bound in _REACHABLE else None, afrr_mw)
        await super().turn()
        self._check_setpoints()
        self._check_reserves()
        self.alarm_cycles.update({key.partition("/")[0] for key in self.daemon.alarms.active})

    def _set_time(self, time_s: float) -> None:
        """In the simulator's own steps, each of which the judge sees."""
        while self.clock.true_s < time_s:
            super()._set_time(min(self.clock.true_s + self.simulator.longest_step_s, time_s))
            if self.judge:
                self.judge.watch(self.clock.true_s)

    def _check_reserves(self) -> None:
        """By the plant's own account, in which energy that activation has used is lacking too."""
        core, loop, now_s = self.daemon.core, self.daemon.loop, self.clock.true_s
        if not (sold := [each for each in self.pool.offers if each.awarded_mw and each.start_s <= now_s < each.end_s]):
            return
        lack, shortage = core.reserve_lack(loop.now_s, loop.reading), core.reserve_shortage(loop.now_s, loop.reading)
        cases = {
            "held": not lack,
            "used by activation": lack != shortage,
            "under a fault or an order": self.simulator.faults_in_force() or core.orders.limits,
            "in an outage": any(each.from_s <= now_s < each.until_s for each in self.outages),
            "sold before the start or a reload": min(each.submitted_s for each in sold) < self.limits_known_s,
            "otherwise lacking": True,
        }
        self.reserve_cycles[next(name for name, applies in cases.items() if applies)] += 1

    def _check_setpoints(self) -> None:
        site, reading = self.site, self.daemon.loop.reading
        setpoint_mw, pv_limit_mw, safe_limit_mw = self.daemon.loop.decision.setpoints
        pv_mw = min(max(reading.pv_mw or 0.0, 0.0), site.generation_mw if pv_limit_mw is None else pv_limit_mw)
        droop_mw, slack_mw = self.daemon.core.reserves.asked.fcr_mw, 0.01 * site.generation_mw
        battery_mw, obeyed_mw = setpoint_mw + droop_mw, setpoint_mw * TYPICAL.battery_gain + droop_mw
        most_mw = max(pv_mw, reading.unsteered_mw) + obeyed_mw + max(reading.disturbance_mw, 0)
        soc_pct = reading.soc_pct
        if reading.absent_soc_pct is not None:  # the limits are for the other battery, which has the same size
            soc_pct = 2 * soc_pct - reading.absent_soc_pct
        limits = {
            "battery power": max(abs(battery_mw), self.simulator.truth().peak_setpoint_mw - 0.01)
            <= site.battery.power_mw + _TOLERANCE_MW,
            "export limit": pv_mw + obeyed_mw + reading.disturbance_mw <= site.site.export_limit_mw + slack_mw,
            "safe limit": safe_limit_mw <= site.site.export_limit_mw,
            "import limit": most_mw >= -import_limit_mw(site) - slack_mw,
            "SOC floor": battery_mw <= _TOLERANCE_MW or soc_pct > site.battery.soc_min_pct,
            "SOC ceiling": battery_mw >= -_TOLERANCE_MW or soc_pct < site.battery.soc_max_pct,
        }
        for name in (name for name, holds in limits.items() if not holds):
            self.breaches[name] += 1
            faults = ", ".join(self.simulator.faults_in_force()) or "no fault"
            print(f"! {iso(self.clock.true_s)} {name}: {self.daemon.loop.decision.setpoints} on {reading}; {faults}")


class Operator:
    """Does to the plant what its staff and its market agent would."""

    def __init__(self, bench: WatchedBench, listener: Listener, accounts: Accounts, seed: int) -> None:
        self._bench, self._listener, self._accounts, self._draw = bench, listener, accounts, random.Random(seed)
        self._first_site, self._changes = bench.site, cycle(_RELOADS)
        self._backup, self._backup_s = bench.folder.parent / "backup.sqlite", 0.0

    def agenda(self, day: int, restores: bool) -> list[tuple[int, Callable[[], Awaitable[None]]]]:
        """Reloads fall on the days 1, 2, 4, 8 and so on. Each restarts the planner, which would hide a leak there."""
        case, draw = self._bench.case, self._draw
        start_s = case.start_s + (day - 1) * DAY_S
        order_h = 13.25 if restores else draw.uniform(8, 18)
        jobs = [(order_h, partial(self._order, draw.randrange(20, 70) / 10)), (order_h + 1, partial(self._order, None))]
        for outage in (each for each in self._bench.outages if 1 <= (each.from_s - start_s) / DAY_S < 2):
            jobs.append((draw.uniform(1, 22), partial(self._announce, outage)))
        if day.bit_count() == 1:
            jobs.append((draw.uniform(1, 22), self._reload))
        if restores:  # the backup lacks the reserves' gates, the day-ahead gate and an order that stands
            jobs += [(6.5, self._back_up), (13.5, self._restore), (14.5, self._send_again)]
        timed = [(floor_to(start_s + hour * HOUR_S, case.site.control.step_s), job) for hour, job in jobs]
        return sorted(timed, key=lambda each: each[0])

    async def _command(self, topic: str, **fields: object) -> None:
        command_id = f"{topic}{self._bench.clock.true_s:.0f}"
        ack = await self._listener.command(topic, {"id": command_id, **fields})
        assert ack["ok"], ack
        await self._bench.daemon.journal.read(self._accounts.check_command, command_id)

    async def _order(self, limit_mw: float | None) -> None:
        await self._command("export_limit", mw=limit_mw)
        self._bench.judge.order(limit_mw)

    async def _announce(self, outage: Outage) -> None:
        await self._command("outage", device=outage.device, until=iso(outage.until_s), **{"from": iso(outage.from_s)})
        self._accounts.counts["outages"] += 1

    async def _reload(self) -> None:
        """A bad file first."""
        bench, path = self._bench, self._bench.folder.parent / "site.toml"
        path.write_text("[site")
        await bench.daemon.reload(path)
        assert "reload" in bench.daemon.alarms.active
        bench.site = with_settings(self._first_site, next(self._changes))
        sections = bench.site.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        write_site(path, {f"{name}.{key}": value for name, keys in sections.items() for key, value in keys.items()})
        await bench.daemon.reload(path)
        assert not bench.daemon.alarms.active.keys() & {"reload", "restart_needed"}, bench.daemon.alarms.active
        bench.judge.take_site(bench.site)
        bench.limits_known_s = bench.clock.true_s
        self._accounts.counts["reloads"] += 1

    async def _back_up(self) -> None:
        await self._bench.daemon.journal.flush()
        offline.back_up(self._bench.site, self._backup)
        self._backup_s = self._bench.clock.true_s

    async def _restore(self) -> None:
        bench = self._bench
        await _settled(bench, self._listener)
        await bench.daemon.journal.read(self._accounts.check_before_restore, self._backup_s, bench.clock.true_s)
        await bench.stop()
        await self._listener.sees("offline")
        offline.restore(bench.site, self._backup)
        await bench.start()
        await self._listener.sees("online")
        assert "in_doubt" in bench.daemon.alarms.active
        self._accounts.counts["restores"] += 1

    async def _send_again(self) -> None:
        """The current schedule and awards, as the manual asks after a restore."""
        bench, now_s = self._bench, self._bench.clock.true_s
        calendar, traded_mw = bench.case.calendar, bench.exchange.positions_mw
        end_s = max(gate.end_s for gate in calendar.gates(now_s - DAY_S, now_s))
        starts_s = range(calendar.period_start_s(now_s), end_s, calendar.period_s)
        positions_mw = {start_s: traded_mw.get(start_s, 0.0) for start_s in starts_s}
        await self._command("schedule", periods=[{"start": iso(s), "mw": mw} for s, mw in positions_mw.items()])
        self._accounts.note_schedule(positions_mw, now_s)
        won_mw = Counter[tuple[str, int]]()
        for offer in (each for each in bench.pool.offers if each.submitted_s > self._backup_s and each.awarded_mw):
            won_mw[offer.product, offer.start_s] += offer.awarded_mw
        lines = [{"product": p, "block_start": iso(s), "mw": mw, "price_eur_mw_h": 10} for (p, s), mw in won_mw.items()]
        if lines:
            await self._command("reserve", awards=lines)


async def _settled(bench: Bench, listener: Listener) -> None:
    """All is on disk, and has been heard."""
    await bench.daemon.journal.flush()
    await bench.daemon.remote.drained()
    await listener.send("marker", {})
    await listener.hears("marker")


def _report(day: int, bench: WatchedBench, accounts: Accounts) -> None:
    lines = {
        "usage": {name: round(value, 1) for name, value in usage()._asdict().items()},
        "specification": {**bench.judge.counts, "worst_step_mw": round(bench.judge.worst_step_mw, 2)},
        "setpoints beyond a limit": bench.breaches,
        "checked": accounts.counts,
        "lost or doubled": accounts.faults,
        "cycles with an alarm": bench.alarm_cycles,
        "% of the time with reserves sold": {
            name: round(100 * count / bench.reserve_cycles.total(), 1) for name, count in bench.reserve_cycles.items()
        },
    }
    for title, figures in lines.items():
        print(f"day {day}, {title}: {', '.join(f'{name} {n}' for name, n in figures.items()) or 'none'}", flush=True)


async def soak(folder: Path, days: int, first: date, cycle_s: int, seed: int) -> None:
    case = soak_case(days, first, cycle_s, seed)
    with Mosquitto(folder) as broker:
        services = {"mqtt": MqttSettings(port=broker.port, commands=True), "http": HttpSettings(port=free_port())}
        worker = PlannerProcess(partial(site_planner, case.site, case.calendar))
        bench = WatchedBench(case, folder / "state", seed, HOUR_S, worker=worker, **services)
        async with Listener(broker.port) as listener, bench:
            bench.simulator.longest_step_s = max(cycle_s / 6, 1)
            accounts = Accounts(case, bench.faults, listener, bench.exchange, bench.pool)
            operator = Operator(bench, listener, accounts, seed)
            print(f"{len(bench.faults.fault)} faults of devices and clock, {len(bench.faults.result)} of the market")
            await listener.sees("online")
            for day in range(1, days + 1):
                for time_s, job in operator.agenda(day, restores=day == 2 + days // 30):
                    await bench.run_until(time_s)
                    await job()
                    await bench.turn()
                end_s = case.end_s if day == days else case.start_s + day * DAY_S
                await bench.run_until(end_s)
                await _settled(bench, listener)
                await bench.daemon.journal.read(accounts.check, end_s if day == days else end_s - 2 * DAY_S)
                if day % _REPORT_DAYS == 0 or day in (1, days):
                    _report(day, bench, accounts)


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
