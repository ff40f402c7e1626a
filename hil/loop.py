"""Hardware in the loop: the real daemon against the simulated devices, over Modbus TCP on loopback.

The clock is virtual. It moves only between two cycles, and stands still while the planner works, so a run gives the
same result on a fast machine and on a loaded one.
"""

import asyncio
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from math import inf
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Self

import numpy as np

from controller.config import Site
from controller.config.feeds import FeedSettings
from controller.config.service import HttpSettings, JournalSettings, MqttSettings
from controller.control.limit_watch import LimitWatch
from controller.journal import queries, reserves, store, trades
from controller.knowledge import MEMORY_S
from controller.market.reserves.offers import ACTIVATED_AFRR, ACTIVATED_FCR, UNHELD
from controller.remote.commands import Schedule
from controller.runs.run import Run, bids_table, steps_table
from controller.series import Ints
from controller.service.daemon import Daemon
from controller.service.running import running
from controller.service.trading.planner_process import PlannerProcess
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, iso
from hil.backtest import outage_notes, planner_for, step_edges_s
from hil.case import Case
from hil.market.exchange import Exchange
from hil.market.pool import Pool, pool_for
from hil.market.representative import act_as_pool, answer_gates
from hil.opening import opening_entry, past_entry
from hil.simulator import Scenario, Simulator, load_scenario, playback

_SILENT_TIMEOUT_S = 0.25  # a silent device costs real time in every cycle
_SILENCING = {"silent", "late", "half_open", "garbled"}  # without these, only a busy machine would time out


class VirtualClock:
    """`true_s` is the plant's time. The daemon's wall clock may be set away from it."""

    def __init__(self, true_s: float) -> None:
        self.true_s, self.offset_s = true_s, 0.0

    def now_s(self) -> float:
        return self.true_s + self.offset_s

    def monotonic_s(self) -> float:
        return self.true_s


class _GroundTruth:
    """The simulator's own counters at each step's edge. It claims all its memory at once, so a soak sees it flat."""

    def __init__(self, edges_s: Ints, simulator: Simulator) -> None:
        self._edges_s, self._simulator, self._count = edges_s, simulator, 0
        self._rows = np.full((len(edges_s), 5), np.nan)
        self.look()

    @property
    def passed_edges_s(self) -> Ints:
        return self._edges_s[: self._count]

    def look(self) -> None:
        truth = self._simulator.truth()
        net_mwh = truth.discharged_mwh - truth.charged_mwh, truth.exported_mwh - truth.imported_mwh
        soc_pct = self._simulator.site.battery.soc_ref_pct if truth.soc_pct is None else truth.soc_pct
        self._rows[self._count] = truth.pv_available_mwh, truth.pv_mwh, *net_mwh, soc_pct
        self._count += 1
        self.next_edge_s = float(self._edges_s[self._count]) if self._count < len(self._edges_s) else inf

    def steps(self, committed_mw: Callable[[int], float]) -> list[Step]:
        rows, durations_s = self._rows[: self._count], np.diff(self.passed_edges_s)
        means_mw = np.diff(rows[:, :4], axis=0) * HOUR_S / durations_s[:, None]
        columns = self.passed_edges_s[:-1], durations_s, means_mw, rows[1:, 4]
        return [
            Step(start_s, duration_s, available, pv, battery, grid, committed_mw(start_s), soc_pct)
            for start_s, duration_s, (available, pv, battery, grid), soc_pct in zip(
                *(column.tolist() for column in columns), strict=True
            )
        ]


@dataclass(eq=False)
class Bench:
    """Use it with `async with`. Of the site's own devices, broker, feeds and folders it touches none."""

    case: Case
    folder: Path  # scratch space for the daemon's state
    faults: Scenario | None = None
    mqtt: MqttSettings | None = None
    http: HttpSettings | None = None
    outbox: Path | None = None
    pace: Callable[[float], float] | None = None  # simulated seconds for each real one, at a simulated time
    on_step: Callable[[Step], None] = lambda step: None
    exchange: Exchange | None = None  # clears the bids, and answers each gate in its own time
    pool: Pool | None = None  # clears the offers of reserve, and activates them
    confirm: bool = True  # with no exchange: whether a schedule confirms each bid at once, where only schedules count
    open_bids: bool = True  # whether the gates that fell due before the start are bid
    dry_run: bool = False
    worker: PlannerProcess | None = None  # in place of the site's planner
    daemon: Daemon = field(init=False)

    async def __aenter__(self) -> Self:
        case, self._daemon_stack = self.case, AsyncExitStack()
        self.clock = clock = VirtualClock(case.start_s)
        available = playback(case.pv_mw, case.wind_mw)
        kinds = {fault.kind for fault in self.faults.fault} if self.faults else set()
        timeout_s = _SILENT_TIMEOUT_S if kinds & _SILENCING else None
        async with AsyncExitStack() as stack:
            simulator = Simulator(case.site, available, clock.monotonic_s, self.faults, timeout_s=timeout_s)
            self.simulator = await stack.enter_async_context(simulator)
            if pool := self.pool:
                simulator.frequency_hz = lambda time_s: pool.signals(time_s)[0]
            self.site = self._scratch_site(self.simulator.site)
            store(
                self.site, past_entry(case) + (opening_entry(case, self.exchange, self.pool) if self.open_bids else [])
            )
            self._ground = _GroundTruth(step_edges_s(case), self.simulator)
            self._fallbacks = {"planner": 0, "tracker": 0}
            self._limit_watches: list[LimitWatch] = []  # one for each start of the daemon
            await stack.enter_async_context(self._daemon_stack)
            await self.start()
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def start(self) -> None:
        """Starts a daemon on the state that is there, and turns its first cycle."""
        worker = self.worker or PlannerProcess(partial(planner_for, self.case, "ecos"))
        started = running(self.site, self.case.calendar, self.clock, self.dry_run, worker)
        self.daemon = await self._daemon_stack.enter_async_context(started)
        self._limit_watches.append(self.daemon.loop.limits)
        self.daemon.on_step, self._is_running = self._take_step, True
        await self.turn()

    async def stop(self) -> None:
        """As SIGTERM does. The plant goes on alone."""
        self._is_running = False
        await self._daemon_stack.aclose()

    async def restart(self) -> None:
        await self.stop()
        await self.start()

    async def run_for(self, duration_s: float) -> None:
        await self.run_until(self.clock.true_s + duration_s)

    async def run_until(self, time_s: float) -> None:
        """Its last cycle falls on this time, and has been acted on when it returns."""
        clock, due_s = self.clock, time.monotonic()
        while clock.true_s < time_s:
            cycle_s = self.daemon.loop.next_cycle_s() - clock.offset_s if self._is_running else inf
            next_s = min(time_s, self._ground.next_edge_s, max(cycle_s, clock.true_s))
            if self.pace:
                due_s = max(due_s + (next_s - clock.true_s) / self.pace(clock.true_s), time.monotonic() - 1)
                await asyncio.sleep(due_s - time.monotonic())
            self._set_time(next_s)
            if self._is_running:
                await self.turn()

    async def turn(self) -> None:
        """One cycle with all that it starts, and another at the same instant for any news."""
        daemon = self.daemon
        if self.exchange:
            await answer_gates(self.exchange, daemon, self.clock.true_s)
        if self.pool:
            await act_as_pool(self.pool, daemon, self.clock.true_s)
        while True:
            outlook = daemon.core.outlook
            if not await daemon.cycle():
                raise RuntimeError(daemon.alarms.active["control"].message)
            if (task := daemon.desk.task) and not task.done():
                await task
                self._fallbacks["planner"] += "planner" in daemon.alarms.active
            if self.confirm and not self.exchange and (unconfirmed_mw := daemon.trader.book.unconfirmed_mw):
                periods = [{"start": iso(start_s), "mw": mw} for start_s, mw in unconfirmed_mw.items()]
                await daemon.commitments.apply(
                    Schedule.model_validate({"id": f"m{self.clock.true_s}", "periods": periods})
                )
            if not daemon.news.is_set() and daemon.core.outlook is outlook:
                return

    async def result(self) -> Run:
        """What the simulated plant truly did so far, beside the trades of the exchange, or else of the journal."""
        case, journal, edges_s = self.case, self.daemon.journal, self._ground.passed_edges_s
        if self._is_running:
            await journal.flush()
        if self.exchange:
            committed_mw = self.exchange.positions_mw
            bids = [bid for bid in self.exchange.bids if bid.period_start_s < case.end_s]
        else:
            committed_mw = (await journal.read(queries.positions, 0)).committed_mw
            bids = await journal.read(trades.sent_bids, case.calendar.period_start_s(case.start_s), case.end_s)
        steps = self._ground.steps(lambda time_s: committed_mw.get(case.calendar.period_start_s(time_s), 0.0))
        notes = {
            **case.notes,
            **outage_notes(edges_s, np.isnan(case.available_mw(edges_s)[0])),
            "beyond_limit_s": sum(watch.beyond_s for watch in self._limit_watches),
            "beyond_limit_mwh": sum(watch.beyond_mwh for watch in self._limit_watches),
            **{f"{part}_fallbacks": count for part, count in self._fallbacks.items()},
        }
        soc_pct = case.site.battery.soc_ref_pct
        run = Run(case.site, case.calendar, steps_table(steps), bids_table(bids), soc_pct, case.market, notes)
        if not self.pool:
            return run
        recorded = await journal.read(reserves.series, case.start_s, case.end_s)
        given = {ACTIVATED_FCR: case.frequency_hz, ACTIVATED_AFRR: case.afrr_share}
        kinds = recorded.keys() & {UNHELD, *(kind for kind, signal in given.items() if len(signal))}
        market = {**case.market, **self.pool.series(), **{kind: recorded[kind] for kind in kinds}}
        return replace(run, market=market, reserve_offers=self.pool.offers_for_the_run())

    def _scratch_site(self, site: Site) -> Site:
        changes = {
            "site": site.site.model_copy(update={"state_dir": self.folder}),
            "market": site.market.model_copy(update={"outbox": self.outbox, "inbox": None}),
            "journal": JournalSettings(retention_days=int(MEMORY_S + self.case.end_s - self.case.start_s) // DAY_S),
            "remote_control": (),
        }
        return site.model_copy(update=changes | {"feeds": FeedSettings(), "mqtt": self.mqtt, "http": self.http})

    def _set_time(self, time_s: float) -> None:
        if self.pool:
            self.simulator.fcr_mw = self.pool.asked_mw(self.clock.true_s, 1, 0)[0]
        self.clock.true_s = time_s
        self.simulator.advance()
        self.clock.offset_s = self.simulator.clock_offset_s
        if time_s == self._ground.next_edge_s:
            self._ground.look()

    def _take_step(self, step: Step) -> None:
        self._fallbacks["tracker"] += bool(self.daemon.core.solver_failures)
        self.on_step(step)


def hil_backtest(
    case: Case, faults: Scenario | Path | None = None, progress: Callable[[float], None] | None = None
) -> Run:
    """Runs a case over Modbus. `progress` is told the share that is done. Raises InputError."""
    scenario = load_scenario(faults) if isinstance(faults, Path) else faults
    exchange = Exchange(case, scenario.result if scenario else ())

    async def run(folder: Path) -> Run:
        async with Bench(case, folder, scenario, exchange=exchange, pool=pool_for(case)) as bench:
            while bench.clock.true_s < case.end_s:
                await bench.run_until(min(bench.clock.true_s + HOUR_S, case.end_s))
                if progress:
                    progress((bench.clock.true_s - case.start_s) / (case.end_s - case.start_s))
            return await bench.result()

    with TemporaryDirectory(prefix="firmsun-") as folder:
        return asyncio.run(run(Path(folder)))
