"""`backtest --hil` against the fast backtest and the audit, and a short soak."""

from dataclasses import replace
from datetime import date
from functools import partial

import pytest
from pytest import approx

from benchmarks.soak import WatchedBench, usage
from benchmarks.soak_case import soak_case
from benchmarks.soak_limits import Judge
from controller.journal.export import journalled_run
from controller.methods import STRATEGIES
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from controller.times import HOUR_S
from hil.backtest import backtest, planner_for
from hil.loop import Bench, VirtualClock, hil_backtest
from hil.market.exchange import Exchange
from hil.market.faults import ResultFault
from hil.rigs.cases import make_case, make_site
from hil.simulator import Scenario, Simulator
from tests.support import audit
from tests.support.auctions import auction_case
from tests.support.planners import InlineWorker

QUICK = {"control.follow_s": 60, "control.revert_s": 180, "control.forecast": "persistence"}


def daytime(case):
    return replace(case, start_s=case.start_s + 7 * HOUR_S, end_s=case.start_s + 17 * HOUR_S)


def inline(case):
    return InlineWorker(partial(planner_for, case))


def test_a_day_over_modbus_with_ecos_passes_the_audit_and_matches_the_fast_backtest(tmp_path):
    case = daytime(make_case(QUICK | {"control.solver": "ecos"}, days=1, history_days=2, prices=True))
    summary, fast = (
        write_run(hil_backtest(case), tmp_path),
        summarise(backtest(case.with_settings({"control.solver": "daqp"}))),
    )
    assert summary["planner_fallbacks"] == summary["tracker_fallbacks"] == 0
    assert summary["unfirmed_pct"] == approx(fast["unfirmed_pct"], abs=1)
    audit(tmp_path, "--live")


@pytest.mark.parametrize("strategy", [name for name, entry in STRATEGIES.items() if ".papers." in entry])
async def test_each_papers_strategy_bids_and_delivers_over_modbus(strategy, tmp_path):
    case = make_case(QUICK | {"control.strategy": strategy, "control.price_forecast": "persistence"}, 1, 2, prices=True)
    case = replace(case, start_s=case.start_s + 11 * HOUR_S, end_s=case.start_s + 13 * HOUR_S)  # over two gates
    async with Bench(case, tmp_path, worker=inline(case)) as bench:
        await bench.run_for(2 * HOUR_S)
        assert not bench.daemon.alarms.active
        sold_mw = bench.daemon.trader.book.committed_mw
        assert sum(mw for start_s, mw in sold_mw.items() if start_s > case.end_s + 11 * HOUR_S) > 10  # tomorrow
        run = await bench.result()
    assert run.notes["planner_fallbacks"] == 0
    assert run.steps["grid_mw"].mean() > 1
    assert (run.steps["battery_mw"].abs().max() > 0.05) == (strategy != "carriere-s0")


async def test_late_and_cut_results_leave_the_daemon_with_what_the_exchange_accepted(tmp_path):
    trading = {"control.strategy": "revenue", "market.bid_steps": 3, "market.commitment": "schedule"}
    case = auction_case(QUICK | trading, days=2)
    case = replace(case, start_s=case.start_s + 14 * HOUR_S, end_s=case.start_s + 25 * HOUR_S)
    faults = [ResultFault(kind="late", gate="IDA1", at_s=1, value=8 * HOUR_S), ResultFault(kind="cut", at_s=1)]
    exchange = Exchange(case, faults)
    async with Bench(case, tmp_path, exchange=exchange, worker=inline(case)) as bench:
        assert not bench.daemon.alarms.active
        await bench.run_for(3 * HOUR_S)
        assert bench.daemon.trader.book.unconfirmed_mw and bench.daemon.alarms.active
        await bench.restart()
        await bench.run_for(7 * HOUR_S)
        book = bench.daemon.trader.book
        assert not book.unconfirmed_mw and not bench.daemon.alarms.active
        tomorrow_s = [start_s for start_s in exchange.positions_mw if start_s >= bench.clock.true_s]
        assert [book.committed_mw[s] for s in tomorrow_s] == [exchange.positions_mw[s] for s in tomorrow_s]
    assert any(0 < abs(bid.accepted_mw) < abs(bid.trade_mw) for bid in exchange.bids if bid.submitted_s > case.start_s)


async def test_the_bids_from_before_the_start_leave_the_loop_its_band(tmp_path):
    case = make_case(QUICK | {"site.export_limit_mw": 4, "control.strategy": "revenue"}, 1, 2, prices=True)
    async with Bench(case, tmp_path, exchange=(exchange := Exchange(case)), worker=inline(case)):
        sold_mw = max(bid.position_mw for bid in exchange.bids if bid.submitted_s < case.start_s)
    assert 3.4 <= sold_mw <= 4 - 0.55


async def test_the_daemons_own_export_passes_the_audit_too(tmp_path):
    case = daytime(make_case(QUICK | {"control.follow_s": 10}, days=1, history_days=2))
    async with Bench(case, tmp_path / "state", worker=inline(case)) as bench:
        await bench.run_for(4 * HOUR_S)
        truth = summarise(await bench.result())
    summary = write_run(journalled_run(bench.site), tmp_path / "out")
    assert summary["delivered_mwh"] == approx(truth["delivered_mwh"], rel=0.01)
    audit(tmp_path / "out", "--live")


@pytest.mark.parametrize("settings", [{"market.commitment": "schedule"}, {"battery.capacity_mwh": 0}])
async def test_the_bench_touches_nothing_that_the_site_file_names(tmp_path, settings):
    real = {name: str(tmp_path / "real" / name) for name in ("site.state_dir", "market.outbox", "market.inbox")}
    case = daytime(make_case(QUICK | real | settings | {"mqtt.port": 1}, days=1, history_days=2))
    async with Bench(case, tmp_path / "scratch", worker=inline(case)) as bench:
        await bench.run_for(5 * HOUR_S)
        run = await bench.result()
        assert not bench.daemon.alarms.active and not (tmp_path / "real").exists()
    last = run.bids.groupby("period_start_s")["position_mw"].last()
    assert run.bids["submitted_s"].max() > case.start_s and run.steps["soc_pct"].notna().all()
    assert run.steps["committed_mw"].tolist() == last[run.steps["time_s"] // HOUR_S * HOUR_S].tolist()


async def test_a_short_soak_breaks_no_limit_and_leaks_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("controller.service.reserve_duty._REMEMBERED", 100)  # or it would still be filling
    case = soak_case(days=1, first=date(2026, 5, 12), cycle_s=60, seed=3)
    async with WatchedBench(case, tmp_path, seed=3, apart_s=1800, worker=inline(case)) as bench:
        await bench.run_for(12 * HOUR_S)
        before = usage()
        await bench.run_for(12 * HOUR_S)
        after = usage()
    assert not bench.breaches and len(bench.alarm_cycles) >= 4
    counts = bench.judge.counts
    assert counts["steady cycles"] > 100 and not counts["spells with no fault"] + counts["steady misses"]
    assert after.objects - before.objects < 700  # under one for each cycle
    assert after.tasks <= before.tasks + 5 and after.files <= before.files + 10  # five devices may be reconnecting


@pytest.mark.parametrize(("sun_mw", "found"), [(7.19, 0), (7.22, 1)])
async def test_the_soak_finds_a_plant_that_stays_over_2_percent_beyond_its_limit(sun_mw, found):
    clock, site = VirtualClock(0), make_site({"site.export_limit_mw": 7})
    async with Simulator(site, lambda _: (sun_mw, 0.0), clock.monotonic_s) as simulator:
        judge = Judge(simulator, Scenario(), [], 0)
        for clock.true_s in range(5, 241, 5):
            judge.watch(clock.true_s)
            judge.look(clock.true_s, None, 0.0)
    assert [judge.counts[kind] for kind in ("spells with no fault", "steady misses")] == [found, found]
