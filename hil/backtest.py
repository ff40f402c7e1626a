"""The fast backtest: the plant's own core and planner, against an ideal plant that follows within each step."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from math import ceil, inf

import numpy as np
import pandas as pd
import structlog

from controller.control.core import Core
from controller.control.limit_watch import beyond_notes
from controller.control.open_loop import OpenLoop
from controller.errors import InputError
from controller.knowledge import MEMORY_S, Knowledge
from controller.market.bids import Bid, bids_of
from controller.market.book import Book
from controller.market.calendar import Gate
from controller.plant.outages import Outages
from controller.runs.run import STEP_TYPES, Run, bids_table
from controller.series import Bools, Columns, Floats, Ints, or_zero
from controller.signals import Reading, Step
from controller.strategy.outlook import Outlook
from controller.strategy.planner import Planner
from controller.times import DAY_S, HOUR_S, floor_to, iso
from controller.trading.battery_use import BatteryUse
from controller.trading.trader import LOOK_BACK_S, GateMissed, HandOverDue, Trader
from hil.case import Case
from hil.ideal_plant import IdealPlant
from hil.market.exchange import Exchange
from hil.market.faults import ResultFault
from hil.market.pool import Pool, pool_for
from hil.yardsticks.hindsight import hindsight_prices, hindsight_pv

log = structlog.get_logger()

_TIDY_DAYS = 30
_MANY_STEPS = 1_000_000  # from here on, steps are recorded to seven digits, which is about what steps.csv shows
_PRICE_NEWS_S = 6 * HOUR_S  # day-ahead prices are known at least ten hours ahead


def planner_for(case: Case, auto_solver: str = "daqp") -> Planner:
    """The planner that the site file names, which here may be one with hindsight."""
    planner = Planner(case.site, case.calendar, auto_solver, hindsight_pv(case), hindsight_prices(case))
    if planner.strategy.needs_prices and not len(case.market.get("day_ahead", ())):
        raise InputError(f"the strategy {case.site.control.strategy} needs prices: give --prices FILE")
    return planner


def backtest(
    case: Case,
    planner: Planner | None = None,
    progress: Callable[[float], None] | None = None,
    faults: Sequence[ResultFault] = (),
) -> Run:
    """Runs a case. `progress` is told the share that is done, once for each simulated day."""
    simulation = Simulation(case, planner or planner_for(case), faults)
    for done in simulation.days():
        if progress:
            progress(done)
    return simulation.run()


class Simulation:
    """Its tables are filled day by day, and in place: years of `Step` objects, or a second copy, would not fit."""

    def __init__(self, case: Case, planner: Planner, faults: Sequence[ResultFault] = ()) -> None:
        self._case, self._bench = case, _Bench(case, planner, Exchange(case, faults), pool_for(case), OpenLoop)
        self._edges_s, self._bids = step_edges_s(case), list[pd.DataFrame]()
        count = len(self._edges_s) - 1
        self._given: Columns = {"time_s": self._edges_s[:-1]}
        if not len(case.wind_mw):
            self._given["wind_mw"] = np.broadcast_to(0.0, count)
        floats = "float64" if count < _MANY_STEPS else "float32"
        types = {name: floats if kind == "float64" else kind for name, kind in STEP_TYPES.items()}
        self._columns = {name: self._given.get(name, np.empty(count, kind)) for name, kind in types.items()}
        self._in_outage = np.empty(count, bool)

    def days(self) -> Iterator[float]:
        """Simulates a day at a time, and gives the share that is done."""
        case, edges_s, count = self._case, self._edges_s, len(self._in_outage)
        midnights_s = np.arange(floor_to(case.start_s, DAY_S), case.end_s, DAY_S)
        for day, (first, last) in enumerate(pairwise([*edges_s.searchsorted(midnights_s), count]), 1):
            pv_mw, wind_mw = case.available_mw(edges_s[first : last + 1])
            self._in_outage[first:last] = np.isnan(pv_mw)
            steps = self._bench.steps(edges_s[first : last + 1], pv_mw, wind_mw)
            for name, values in zip(Step._fields, zip(*steps, strict=True), strict=True):
                if name not in self._given:
                    self._columns[name][first:last] = values
            if day % _TIDY_DAYS == 0 or last == count:
                self._bids.append(bids_table(self._bench.tidy(int(edges_s[last]))))
            yield last / count

    def run(self) -> Run:
        """Once all the days are done."""
        case, bench, beyond = self._case, self._bench, Counter[str]()
        steps, bids = pd.DataFrame(self._columns, copy=False), pd.concat(self._bids, ignore_index=True)
        run = Run(case.site, case.calendar, steps, bids, case.site.battery.soc_ref_pct, case.market)
        for piece in run.pieces():
            devices_mw, duration_s = (piece["pv_mw"] + piece["battery_mw"]).to_numpy(), piece["duration_s"].to_numpy()
            beyond.update(beyond_notes(case.site, piece["grid_mw"].to_numpy(), devices_mw, duration_s))
        fallbacks = {
            "planner_fallbacks": bench.planner_fallbacks,
            "tracker_fallbacks": bench.tracker_fallbacks,
        }
        if pool := bench.pool:
            run = replace(run, market={**case.market, **pool.series()}, reserve_offers=pool.offers_for_the_run())
        notes = {**case.notes, **outage_notes(self._edges_s, self._in_outage), **beyond, **fallbacks}
        return replace(run, notes=notes | (pool.notes() if pool else {}))


def opening_book(
    case: Case, planner: Planner, exchange: Exchange, pool: Pool | None = None, loop: type[OpenLoop] = OpenLoop
) -> Book:
    """Trades the gates that fell due before the first step. Some of their results may still be on the way."""
    return _Bench(case, planner, exchange, pool, loop).trader.book


def step_edges_s(case: Case) -> Ints:
    step_s, period_s = case.site.control.step_s, case.calendar.period_s
    inner = [np.arange((case.start_s // each + 1) * each, case.end_s, each) for each in (step_s, period_s)]
    return np.unique(np.concatenate([[case.start_s, case.end_s], *inner]))


def outage_notes(edges_s: Ints, in_outage: Bools) -> dict[str, float]:
    """Counts the outages for the summary, and warns of them."""
    starts = np.flatnonzero(in_outage & ~np.append(False, in_outage[:-1]))
    hours = float((edges_s[1:][in_outage] - edges_s[:-1][in_outage]).sum()) / HOUR_S
    if len(starts):
        log.warning(
            "gaps in the PV data are run as outages",
            count=len(starts),
            hours=round(hours, 1),
            first=iso(edges_s[starts[0]]),
        )
    return {"outages": len(starts), "outage_hours": hours}


class _Bench:
    """The core and the trader, with a plant and a market around them."""

    def __init__(
        self, case: Case, planner: Planner, exchange: Exchange, pool: Pool | None, loop: type[OpenLoop]
    ) -> None:
        self.planner_fallbacks = self.tracker_fallbacks = 0
        self._case, self._planner, self._exchange, self._plant = case, planner, exchange, IdealPlant(case.site)
        self._core = Core(case.site, case.calendar, loop(case.site))
        self.trader = Trader(self._core, BatteryUse(case.site), case.start_s - LOOK_BACK_S)
        self.pool = pool
        self._outages = Outages.of(case.site)
        self._core.parts = self._outages.parts
        self._archive, self._unlearned = case.archive(), list[Step]()
        now_s: float = case.start_s - LOOK_BACK_S
        while (now_s := max(now_s, self._next_gate_s(now_s))) < case.start_s:
            self._trade(int(now_s), self._plant.reading)
        self._take_results(case.start_s)
        self.trader.reconsider()  # as a daemon does when it starts
        self._next_event_s: float = case.start_s

    def steps(self, edges_s: Ints, pv_mw: Floats, wind_mw: Floats) -> Iterator[Step]:
        if not (self.pool and self.pool.activates):
            return self._steps(edges_s, pv_mw, wind_mw)
        return self._activated_steps(self.pool, edges_s, pv_mw, wind_mw)

    def _activated_steps(self, pool: Pool, edges_s: Ints, pv_mw: Floats, wind_mw: Floats) -> Iterator[Step]:
        """Each step gets the mean of its signals. The plant's inverter adds the droop by itself."""
        reserves, steps, given_mw = self._core.reserves, self._steps(edges_s, pv_mw, wind_mw, may_skip=False), []
        shares = pool.shares(edges_s)
        for now_s, (reserves.fcr_share, afrr_share) in zip(edges_s.tolist(), or_zero(shares).T.tolist(), strict=False):
            self._plant.droop_mw, reserves.afrr_setpoint_mw = pool.asked_mw(now_s, reserves.fcr_share, afrr_share)
            yield next(steps)
            given_mw.append((self._plant.droop_mw, reserves.afrr_setpoint_mw, *reserves.given))
        pool.record(edges_s, np.array(given_mw).T + 0 * np.tile(shares, (2, 1)))

    def _steps(self, edges_s: Ints, pv_mw: Floats, wind_mw: Floats, may_skip: bool = True) -> Iterator[Step]:
        """In an outage the plant reads 0 MW, as it would in the field."""
        rows = pairwise(edges_s.tolist()), (np.nan_to_num(pv_mw) + wind_mw).tolist(), wind_mw.tolist()
        has_prices, still = "day_ahead" in self._case.market, None
        for (now_s, end_s), available_mw, wind_part_mw in zip(*rows, strict=True):
            if has_prices and now_s % _PRICE_NEWS_S == 0:
                self._core.take_prices(self._archive.as_of(now_s).market)
            if self._outages.planned:
                self._plant.take_outage(self._outages.share("battery", now_s))
            before = self._plant.reading
            if self._next_event_s <= now_s:
                self._trade(now_s, before)
            if self.pool and self._core.reserve_lack(now_s, before):
                self.pool.unheld_s.append((now_s, end_s - now_s))
            if may_skip and still and not available_mw and self._core.rests_at(now_s):  # as is most of the night
                step = still._replace(time_s=now_s, duration_s=end_s - now_s)
            else:
                step = self._step(now_s, end_s - now_s, available_mw, wind_part_mw)
                still = None if available_mw or step.battery_mw else step
            self._live_through(step, before)
            yield step

    def tidy(self, now_s: int) -> list[Bid]:
        """Forgets what a plant would have forgotten by now, and hands over the run's bids since the last time."""
        self._archive.forget_before(now_s - MEMORY_S - DAY_S)
        bids = self._exchange.settle_before(now_s - DAY_S)
        for_the_run = {(bid.gate, bid.closes_s) for bid in bids if bid.period_start_s < self._case.end_s}
        periods_s = {bid.period_start_s for bid in bids if (bid.gate, bid.closes_s) in for_the_run}
        return [bid for bid in bids if bid.period_start_s in periods_s]  # with all that went before, so they add up

    def _step(self, now_s: int, duration_s: int, available_mw: float, wind_mw: float) -> Step:
        # The tracker sees only the step before. The follower acts within seconds, so it sees this step's sun.
        core, plant = self._core, self._plant
        core.track(now_s, plant.reading)
        self.tracker_fallbacks += bool(core.solver_failures)
        setpoints = core.follow(
            now_s, Reading(available_mw, plant.reading.soc_pct, absent_soc_pct=plant.reading.absent_soc_pct), duration_s
        ).setpoints
        powers_mw, after = plant.run(setpoints, available_mw, duration_s), plant.reading
        committed_mw = self._exchange.positions_mw.get(core.calendar.period_start_s(now_s), 0.0)
        return Step(now_s, duration_s, available_mw, *powers_mw, committed_mw, after.soc_pct, after.curtailed, wind_mw)

    def _live_through(self, step: Step, before: Reading) -> None:
        """Credits the step. What falls due inside it is dealt with at its own moment, with the SOC of that moment."""
        from_s, end_s, grid_mw = step.time_s, step.time_s + step.duration_s, step.grid_mw or 0.0
        while self._next_event_s < end_s and (now_s := ceil(self._next_event_s)) < end_s:
            self._core.credit(from_s, now_s - from_s, grid_mw)
            socs_pct = before.soc_pct or 0.0, step.soc_pct or 0.0
            self._trade(now_s, before._replace(soc_pct=float(np.interp(now_s, (step.time_s, end_s), socs_pct))))
            from_s = now_s
        self._core.credit(from_s, end_s - from_s, grid_mw)
        self._unlearned.append(step)

    def _trade(self, now_s: int, reading: Reading) -> None:
        """Does all that is due. Before the run's start, that is only the gates that trade a part of it."""
        trader, start_s = self.trader, self._case.start_s
        self._take_results(now_s)
        trader.observe(now_s, reading)
        while (due := trader.due(now_s)) and (due.gate or now_s >= start_s):
            if due.gate and (due.gate.end_s <= start_s or isinstance(due, GateMissed)):
                trader.give_up(due.gate)
            elif isinstance(due, HandOverDue):
                trader.handed_over(due)
                self._exchange.close_gate(due.gate, bids_of(due.offers))
            else:
                self._plan(now_s, due.gate)
        self._next_event_s = min(trader.next_due_s(now_s), self._exchange.next_result_s)
        if self.pool:
            self._offer_reserves(self.pool, now_s)
            self._next_event_s = min(self._next_event_s, trader.reserves.next_gate_s(now_s), self.pool.next_result_s)

    def _next_gate_s(self, now_s: float) -> float:
        return min(self.trader.next_gate_s(now_s), self.trader.reserves.next_gate_s(now_s) if self.pool else inf)

    def _offer_reserves(self, pool: Pool, now_s: int) -> None:
        trader, case = self.trader, self._case
        while gate := trader.reserves.due(now_s):
            left = replace(gate, edges_s=tuple(edge_s for edge_s in gate.edges_s if edge_s >= case.start_s))
            if now_s < gate.closes_s and len(left.edges_s) > 1 and left.edges_s[0] < case.end_s:
                request = trader.reserve_request(self._knowledge(now_s), left, max(now_s, case.start_s))
                offers = self._noted(now_s, self._planner.plan(request)).reserve_offers
                trader.reserves.take(offers)
                pool.close_gate(gate, offers)
            trader.reserves.pass_gate(gate)

    def _plan(self, now_s: int, gate: Gate | None) -> None:
        request, cached = self.trader.begin_plan(self._knowledge(now_s), gate, max(now_s, self._case.start_s))
        self.trader.take_plan(request, self._noted(now_s, cached or self._planner.plan(request)))

    def _knowledge(self, now_s: int) -> Knowledge:
        self._archive.add_steps(self._unlearned)
        self.trader.use.add(self._unlearned)
        self._unlearned.clear()
        return self._archive.as_of(now_s)

    def _noted(self, now_s: int, outlook: Outlook) -> Outlook:
        if outlook.failures and not self.planner_fallbacks:
            log.warning("the planner fell back; the summary counts how often", at=iso(now_s), why=outlook.failures[0])
        self.planner_fallbacks += bool(outlook.failures)
        return outlook

    def _take_results(self, now_s: int) -> None:
        if self.pool and (awards := self.pool.arrived(now_s)):
            self.trader.take_awards(self.trader.reserves.answers(awards, now_s), now_s)
        for result in self._exchange.arrived(now_s):
            self.trader.take_positions(result.positions_mw, result.gate_id, result.prices_eur_mwh)
