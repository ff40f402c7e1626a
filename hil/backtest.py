"""The fast backtest: the plant's own core and planner, against an ideal plant that follows within each step."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import structlog

from controller.config.plant import CYCLE_CAP_DAYS
from controller.control.core import Core
from controller.control.limit_watch import beyond_notes
from controller.control.open_loop import OpenLoop
from controller.errors import InputError
from controller.knowledge import MEMORY_S
from controller.market.bids import Bid
from controller.market.book import Book
from controller.market.calendar import Gate
from controller.runs.accounts import Columns
from controller.runs.run import STEP_TYPES, Run, bids_table
from controller.series import Bools, Floats, Ints, Series
from controller.signals import Reading, Step
from controller.strategy.planner import Planner
from controller.strategy.standing import carried_on
from controller.times import DAY_S, HOUR_S, floor_to, iso
from hil.battery_cells import Cells
from hil.case import Case
from hil.market.exchange import Exchange
from hil.market.faults import ResultFault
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
    bench = _Bench(case, planner or planner_for(case), Exchange(case, faults))
    run, notes = _simulated(case, bench, progress), Counter[str]()
    for steps in run.pieces():
        devices_mw, duration_s = (steps["pv_mw"] + steps["battery_mw"]).to_numpy(), steps["duration_s"].to_numpy()
        notes.update(beyond_notes(case.site, steps["grid_mw"].to_numpy(), devices_mw, duration_s))
    fallbacks = {"planner_fallbacks": bench.planner_fallbacks, "tracker_fallbacks": bench.tracker_fallbacks}
    return replace(run, notes={**run.notes, **notes, **fallbacks})


def _simulated(case: Case, bench: "_Bench", progress: Callable[[float], None] | None) -> Run:
    """Its tables are filled day by day, and in place: years of `Step` objects, or a second copy, would not fit."""
    edges_s, bids = step_edges_s(case), []
    count, midnights_s = len(edges_s) - 1, np.arange(floor_to(case.start_s, DAY_S), case.end_s, DAY_S)
    given: Columns = {"time_s": edges_s[:-1]} | ({} if len(case.wind_mw) else {"wind_mw": np.broadcast_to(0.0, count)})
    floats = "float64" if count < _MANY_STEPS else "float32"
    types = {name: floats if kind == "float64" else kind for name, kind in STEP_TYPES.items()}
    columns = {name: given[name] if name in given else np.empty(count, kind) for name, kind in types.items()}
    in_outage = np.empty(count, bool)
    for day, (first, last) in enumerate(pairwise([*edges_s.searchsorted(midnights_s), count]), 1):
        pv_mw, wind_mw = case.available_mw(edges_s[first : last + 1])
        in_outage[first:last] = np.isnan(pv_mw)
        steps = bench.steps(edges_s[first : last + 1], pv_mw, wind_mw)
        for name, values in zip(Step._fields, zip(*steps, strict=True), strict=True):
            if name not in given:
                columns[name][first:last] = values
        if day % _TIDY_DAYS == 0 or last == count:
            bids.append(bids_table(bench.tidy(int(edges_s[last]))))
        if progress:
            progress(last / count)
    steps_table, all_bids = pd.DataFrame(columns, copy=False), pd.concat(bids, ignore_index=True)
    notes = {**case.notes, **outage_notes(edges_s, in_outage)}
    return Run(case.site, case.calendar, steps_table, all_bids, case.site.battery.soc_ref_pct, case.market, notes)


def opening_bids(case: Case, planner: Planner) -> list[Bid]:
    """The bids of the gates that fell due before the first step, each made with what was known then."""
    exchange = Exchange(case)
    opening_book(case, planner, exchange)
    return exchange.bids


def opening_book(case: Case, planner: Planner, exchange: Exchange) -> Book:
    """Trades the gates that fell due before the first step. Some of their results may still be on the way."""
    bench = _Bench(case, planner, exchange)
    bench.take_results(case.start_s)
    return bench.book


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
    """The core with a plant and a market around it."""

    def __init__(self, case: Case, planner: Planner, exchange: Exchange) -> None:
        self.planner_fallbacks = self.tracker_fallbacks = 0
        self._case, self._planner, self._exchange = case, planner, exchange
        self._core = Core(case.site, case.calendar, OpenLoop(case.site))
        self.book, self._has_prices = self._core.book, "day_ahead" in case.market
        self._archive, self._unlearned = case.archive(), list[Step]()
        self._cells, self._lead_s = Cells.of(case.site.battery), case.site.market.bid_lead_s
        self._reading = Reading(0.0, case.site.battery.soc_ref_pct)
        self._stored_mwh = self._cells.capacity_mwh * case.site.battery.soc_ref_pct / 100
        self._period_starts_s = np.arange(case.start_s, case.end_s, case.calendar.period_s)
        self._discharged_mwh = np.zeros(len(self._period_starts_s))
        gates = exchange.open_gates
        while gates and (due_s := gates[0].closes_s - self._lead_s) < case.start_s:
            self.take_results(due_s)
            self._trade(due_s, gates[0])

    def steps(self, edges_s: Ints, pv_mw: Floats, wind_mw: Floats) -> Iterator[Step]:
        """In an outage the plant reads 0 MW, as it would in the field."""
        rows = pairwise(edges_s.tolist()), (np.nan_to_num(pv_mw) + wind_mw).tolist(), wind_mw.tolist()
        gates, replan_s, still = self._exchange.open_gates, self._planner.strategy.replan_s, None
        for (now_s, end_s), available_mw, wind_part_mw in zip(*rows, strict=True):
            if self._has_prices and (now_s % _PRICE_NEWS_S == 0 or now_s == self._case.start_s):
                self._core.take_prices(self._archive.as_of(now_s).market)
            replan = self.take_results(now_s) or (replan_s and now_s % replan_s == 0)
            while gates and gates[0].closes_s - self._lead_s < end_s:
                if self._trade(now_s, gates[0]):
                    replan = False
            if replan:
                self._plan(now_s, None)
            if still and not available_mw and self._core.rests_at(now_s):  # like the last, as is most of the night
                step = still._replace(time_s=now_s, duration_s=end_s - now_s)
            else:
                step = self._step(now_s, end_s - now_s, available_mw, wind_part_mw)
                still = None if available_mw or step.battery_mw else step
            self._unlearned.append(step)
            yield step

    def tidy(self, now_s: int) -> list[Bid]:
        """Forgets what a plant would have forgotten by now, and hands over the bids since the last time."""
        self._archive.forget_before(now_s - MEMORY_S - DAY_S)
        return self._exchange.settle_before(now_s - DAY_S)

    def _step(self, now_s: int, duration_s: int, available_mw: float, wind_mw: float) -> Step:
        # The tracker sees only the step before. The follower acts within seconds, so it sees this step's sun.
        core, cells, soc_pct = self._core, self._cells, self._reading.soc_pct
        core.track(now_s, self._reading)
        self.tracker_fallbacks += bool(core.solver_failures)
        asked_mw, limit_mw, _ = core.follow(now_s, Reading(available_mw, soc_pct), duration_s).setpoints

        pv_mw = available_mw if limit_mw is None else min(available_mw, limit_mw)
        battery_mw, self._stored_mwh = cells.run(self._stored_mwh, asked_mw, duration_s / HOUR_S)
        if cells.capacity_mwh:
            soc_pct = 100 * self._stored_mwh / cells.capacity_mwh
        self._reading = Reading(pv_mw, soc_pct, curtailed=pv_mw < available_mw)
        site, devices_mw = self._case.site.site, pv_mw + battery_mw
        grid_mw = devices_mw - site.own_use_mw - site.loss_pct / 100 * abs(devices_mw)
        core.credit(now_s, duration_s, grid_mw)
        if battery_mw > 0:
            self._discharged_mwh[(now_s - self._case.start_s) // core.calendar.period_s] += (
                battery_mw * duration_s / HOUR_S
            )
        powers_mw = (
            available_mw,
            pv_mw,
            battery_mw,
            grid_mw,
            self._exchange.positions_mw.get(core.calendar.period_start_s(now_s), 0.0),
        )
        return Step(now_s, duration_s, *powers_mw, soc_pct, pv_mw < available_mw, wind_mw)

    def _trade(self, now_s: int, gate: Gate) -> bool:
        """Whether it planned. It bids nothing at a gate for the time after the run."""
        wanted = gate.first_s < self._case.end_s
        bids = self._plan(now_s, gate) if wanted else []
        self._core.take_bids(bids)
        self._exchange.close_gate(bids)
        return wanted

    def _plan(self, now_s: int, gate: Gate | None) -> Sequence[Bid]:
        core, from_s = self._core, max(now_s, self._case.start_s)
        self._archive.add_steps(self._unlearned)
        self._unlearned.clear()
        request = core.request(self._archive.as_of(now_s), gate, self._reading, from_s)
        if self._case.site.battery.max_cycles_per_day:
            request = replace(request, discharge_mw=self._recent_discharge_mw(from_s))
        outlook = carried_on(core.site, core.calendar, request, core.outlook) or self._planner.plan(request)
        if outlook.failures and not self.planner_fallbacks:
            log.warning("the planner fell back; the summary counts how often", at=iso(now_s), why=outlook.failures[0])
        self.planner_fallbacks += bool(outlook.failures)
        core.take_outlook(outlook)
        return outlook.bids

    def take_results(self, now_s: int) -> bool:
        """Whether an auction traded otherwise than the plan assumed."""
        surprised = False
        for result in self._exchange.arrived(now_s):
            self._core.take_result(result.gate_id, result.positions_mw, result.prices_eur_mwh)
            surprised |= not result.as_bid and result.gate.kind != "continuous"
        return surprised

    def _recent_discharge_mw(self, now_s: int) -> Series:
        recent = slice(*self._period_starts_s.searchsorted([now_s - CYCLE_CAP_DAYS * DAY_S, now_s]))
        starts_s = self._period_starts_s[recent]
        durations_s = np.minimum(now_s - starts_s, self._case.calendar.period_s)
        return Series.of(starts_s, durations_s, self._discharged_mwh[recent] * HOUR_S / durations_s)
