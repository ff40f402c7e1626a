"""Bids: handed over once and in time, or not counted."""

import csv
import shutil

import pytest
from pytest import approx

from controller.journal import trades
from controller.service.trading import desk
from controller.service.trading.planner_process import PlannerProcess
from controller.times import HOUR_S
from tests.support.planners import FORECAST_MW, InlineWorker
from tests.support.steady_bench import (
    BAND_MW,
    BID_MW,
    GATE_S,
    PV_MW,
    TOMORROW_S,
    alarms,
    command,
    commit,
    steady_bench,
    stored,
    stored_steps,
)

BEFORE_S = GATE_S - 600


def filed(outbox):
    return [row for path in outbox.glob("*.csv") for row in csv.DictReader(path.read_text().splitlines())]


def blocked(outbox):
    """No folder can be made below a file."""
    outbox.parent.write_text("")
    return outbox


async def sent(bench):
    return await stored(bench, trades.sent_bids, 0, 2**40)


async def test_a_gate_is_bid_once_however_often_the_daemon_restarts(tmp_path):
    outbox = tmp_path / "outbox"
    async with steady_bench(tmp_path, start_s=BEFORE_S, outbox=outbox) as bench:
        await bench.run_until(GATE_S - 301)
        assert filed(outbox) == []
        await bench.run_until(GATE_S - 300)
        assert [float(row["position_mw"]) for row in filed(outbox)] == [BID_MW] * 24
        shutil.rmtree(outbox)
        await command(bench, "export_limit", mw=1.0)  # a second plan would now trade
        await bench.restart()
        await bench.run_until(GATE_S + 60)
        assert filed(outbox) == [] and len(await sent(bench)) == 24
        assert bench.daemon.core.committed_mw(TOMORROW_S) == BID_MW and alarms(bench) == set()


@pytest.mark.parametrize(("back_s", "bids", "raised"), [(GATE_S - 30, 24, set()), (GATE_S, 0, {"gate_missed"})])
async def test_a_restart_bids_for_an_open_gate_and_never_for_a_closed_one(tmp_path, back_s, bids, raised):
    async with steady_bench(tmp_path, start_s=BEFORE_S, outbox=tmp_path / "outbox") as bench:
        await bench.run_for(120)
        await bench.stop()
        await bench.run_until(back_s)
        await bench.start()
        assert len(filed(tmp_path / "outbox")) == len(await sent(bench)) == bids
        assert alarms(bench) == raised


async def test_bids_that_cannot_be_handed_over_do_not_count(tmp_path):
    async with steady_bench(tmp_path, start_s=BEFORE_S, outbox=blocked(tmp_path / "share" / "outbox")) as bench:
        await bench.run_until(GATE_S + 20)
        assert alarms(bench) == {"outbox", "gate_missed"}
        (tmp_path / "share").unlink()
        await bench.restart()
        await bench.run_for(60)
        assert await sent(bench) == [] and not (tmp_path / "share").exists()
        assert bench.daemon.core.committed_mw(TOMORROW_S) is None


async def test_waiting_bids_leave_unchanged_after_a_restart(tmp_path):
    outbox = blocked(tmp_path / "share" / "outbox")
    async with steady_bench(tmp_path, start_s=BEFORE_S, outbox=outbox) as bench:
        await bench.run_until(GATE_S - 100)
        await command(bench, "export_limit", mw=1.0)
        (tmp_path / "share").unlink()
        await bench.restart()
        assert {(row["submitted_at"], row["position_mw"]) for row in filed(outbox)} == {("2026-05-12T09:55:00Z", "2.5")}
        assert len(await sent(bench)) == 24


@pytest.mark.parametrize("fault", ["hang", "die", "raise"])
async def test_a_failing_planner_costs_no_gate(tmp_path, monkeypatch, fault):
    async with steady_bench(tmp_path, worker=PlannerProcess, start_s=BEFORE_S) as bench:
        (tmp_path / fault).touch()
        with monkeypatch.context() as patch:
            patch.setattr(desk, "LONGEST_PLAN_S", 0.5 if fault == "hang" else 60)
            await bench.run_until(GATE_S - 280)
        assert [bid.position_mw for bid in await sent(bench)] == [FORECAST_MW] * 24  # the last plan's forecast
        assert alarms(bench) == {"planner"}
        (tmp_path / fault).unlink()
        await bench.run_for(400)
        assert alarms(bench) == set()


async def test_with_no_plan_at_all_it_sells_what_the_last_days_gave(tmp_path):
    (tmp_path / "raise").touch()
    async with steady_bench(tmp_path, start_s=GATE_S - 100, history_days=2, worker=PlannerProcess) as bench:
        assert [bid.position_mw for bid in await sent(bench)] == [PV_MW] * 24


async def test_control_goes_on_while_the_planner_hangs(tmp_path):
    async with steady_bench(tmp_path, start_s=GATE_S - 320, worker=PlannerProcess) as bench:
        await commit(bench, 5.0)
        (tmp_path / "hang").touch()
        for _ in range(5):
            bench.clock.true_s += 20
            assert await bench.daemon.cycle()
        assert not bench.daemon.desk.task.done()
        assert bench.simulator.truth().grid_mw == approx(5.0, abs=0.05)


async def test_a_schedule_that_comes_while_the_planner_works_is_traded_from(tmp_path):
    class Interrupted(InlineWorker):
        async def plan(self, request, stored):
            if request.gate:
                bench.daemon.trader.take_positions({TOMORROW_S: 2.0})
            return await super().plan(request, stored)

    async with steady_bench(tmp_path, start_s=BEFORE_S, worker=Interrupted) as bench:
        await bench.run_until(GATE_S)
        assert [bid.trade_mw for bid in await sent(bench)][:2] == [BID_MW - 2.0, BID_MW]


async def test_a_bid_that_no_schedule_confirms_is_not_followed_and_raises_an_alarm(tmp_path):
    settings = {"market.commitment": "schedule"}
    async with steady_bench(tmp_path, settings, start_s=GATE_S - 100, hours=14, confirm=False) as bench:
        await bench.stop()
        await bench.run_until(TOMORROW_S - 1000)
        await bench.start()
        assert "unconfirmed" not in alarms(bench)
        await bench.run_until(TOMORROW_S + 60)
        assert "unconfirmed" in alarms(bench) and bench.simulator.truth().battery_mw == 0
        await commit(bench, 2.0, TOMORROW_S)
        assert "unconfirmed" not in alarms(bench)


async def test_a_dry_run_decides_but_leaves_nothing_that_a_real_run_would_obey(tmp_path):
    outbox = tmp_path / "outbox"
    async with steady_bench(tmp_path, start_s=BEFORE_S, outbox=outbox, dry_run=True) as bench:
        await commit(bench, 5.0, GATE_S - HOUR_S)
        await command(bench, "export_limit", mw=4.5)
        await bench.run_until(GATE_S - 200)
        assert bench.daemon.loop.decision.setpoints.battery_mw == approx(0.5 - BAND_MW, abs=0.01)
        assert bench.daemon.core.committed_mw(TOMORROW_S) == BID_MW
        assert len(await stored_steps(bench)) == 3 and await sent(bench) == []
        await bench.stop()
        assert bench.simulator.truth().writes == 0 and filed(outbox) == []

        bench.dry_run = False
        await bench.start()
        status = bench.daemon.facade.status()
        assert status.committed_mw is None and status.export_limit_mw is None
        assert len(filed(outbox)) == 24


@pytest.mark.parametrize(
    ("kind", "for_s", "share"), [("trip", 900, 0), ("ignore_writes", 900, 0), ("ignore_writes", 200, 1)]
)
async def test_bids_do_without_a_battery_for_as_long_as_it_fails(tmp_path, kind, for_s, share):
    fault = {"kind": kind, "device": "battery", "for_s": for_s}
    async with steady_bench(tmp_path, faults=[fault], start_s=GATE_S - 900) as bench:
        await commit(bench, PV_MW + 2)
        await bench.run_until(GATE_S)
        assert (await stored(bench, trades.gate, GATE_S, "day-ahead")).reasons["battery_share"] == share
