"""Offers and awards at a running plant, with the real planner."""

import asyncio
import csv
from contextlib import asynccontextmanager
from dataclasses import replace
from functools import partial

import pytest

from controller.errors import InputError
from controller.inputs.tables.source import Source
from controller.journal import offline
from controller.remote.command_intake import CommandIntake
from controller.remote.schedule_file import schedule_fields
from controller.times import HOUR_S, iso
from hil.backtest import planner_for
from hil.loop import Bench
from tests.support.planners import InlineWorker
from tests.support.reserves import reserve_case, reserve_site
from tests.support.steady_bench import alarms, command

SLOW = {"control.follow_s": 30, "control.revert_s": 90, "reserves.products": ["afrr_up", "afrr_down"]}


@asynccontextmanager
async def before_the_gate(folder, **options):
    """It starts six minutes before 09:00."""
    case = reserve_case(SLOW, noise=0.3)
    case, worker = replace(case, start_s=case.start_s + 9 * HOUR_S - 360), InlineWorker(partial(planner_for, case))
    async with Bench(case, folder, outbox=folder / "out", worker=worker, open_bids=False, **options) as bench:
        yield bench


def filed(bench):
    (path,) = bench.outbox.glob("reserves_*.csv")
    return list(csv.DictReader(path.read_text().splitlines()))


def held(bench):
    return [(each.product, each.mw, each.pending) for each in bench.daemon.facade.status().reserves.blocks]


async def test_offers_leave_once_and_the_file_that_answers_them_is_taken_once(tmp_path):
    async with before_the_gate(tmp_path) as bench:
        await bench.run_for(90)
        rows, offered = filed(bench), held(bench)
        assert sum(float(row["offered_mw"]) for row in rows) == sum(mw for _, mw, pending in offered if pending) > 50
        next(bench.outbox.glob("reserves_*")).unlink()
        await bench.restart()
        await bench.run_for(400)
        assert (list(bench.outbox.glob("reserves_*")), held(bench), alarms(bench)) == ([], offered, set())

        with pytest.raises(InputError, match="that were offered"):
            await command(
                bench, "reserve", awards=[{key: rows[0][key] for key in ("product", "block_start")} | {"mw": 11}]
            )
        lines = [",".join([*row.values(), "0" if number else row["offered_mw"]]) for number, row in enumerate(rows)]
        table = Source("awards.csv", "\n".join([",".join([*rows[0], "awarded_mw"]), *lines]).encode())
        fields = {"id": "a1", **schedule_fields(table, bench.site)}
        for given, ok in (fields, True), (fields, True), (fields | {"awards": fields["awards"][1:]}, False):
            intake = CommandIntake(bench.site, bench.case.calendar, bench.daemon.facade)
            assert (await intake.submit_fields("cmd/reserve", given)).ok == ok
            await bench.restart()
            assert held(bench) == [(rows[0]["product"], float(rows[0]["offered_mw"]), False)]


async def test_a_restart_sends_the_same_offers_if_they_may_not_have_arrived(tmp_path):
    async with before_the_gate(tmp_path) as bench:
        attempts = []

        async def stalls(gate, offers):
            attempts.append(offers)
            return "perhaps sent"

        bench.daemon.reserve_desk.hand_over = stalls
        await bench.run_for(120)
        await bench.restart()
        sent = [(row["id"], row["submitted_at"], float(row["offered_mw"])) for row in filed(bench)]
        assert sent == [(each.id, iso(each.submitted_s), each.offered_mw) for each in attempts[0]]


@pytest.mark.parametrize(("dispatch", "is_held"), [("not sent", False), ("perhaps sent", True)])
async def test_only_offers_that_may_have_left_are_held_after_their_gate(tmp_path, dispatch, is_held):
    async with before_the_gate(tmp_path) as bench:

        async def fails(gate, offers):
            return dispatch

        bench.daemon.reserve_desk.hand_over = fails
        await bench.run_for(400)
        assert alarms(bench) == {"reserve_gate"}
        await bench.restart()
        assert bool(held(bench)) == is_held
        await bench.run_for(HOUR_S)
        assert ("award_overdue" in alarms(bench)) == is_held


@pytest.mark.parametrize("restored_after_s", [90, HOUR_S], ids=["open gate", "closed gate"])
async def test_a_backup_that_lacks_a_gate_asks_for_its_awards_and_offers_nothing_twice(tmp_path, restored_after_s):
    async with before_the_gate(tmp_path) as bench:
        await bench.daemon.journal.flush()
        offline.back_up(bench.site, tmp_path / "backup")
        await bench.run_for(restored_after_s)
        next(bench.outbox.glob("reserves_*")).unlink()
        await bench.stop()
        offline.restore(bench.site, tmp_path / "backup")
        await bench.start()
        await command(bench, "mode", mode="auto")
        await bench.run_for(2 * HOUR_S)
        assert "send its awards again" in bench.daemon.alarms.active["reserve_gate"].message
        assert not list(bench.outbox.glob("reserves_*"))


def test_awards_with_no_product_are_not_taken_for_a_schedule():
    table = Source("awards.csv", b"block_start,awarded_mw\n2026-06-01T22:00:00Z,3\n")
    with pytest.raises(InputError, match="needs product and awarded_mw"):
        schedule_fields(table, reserve_site())


async def test_the_next_gate_is_the_reserves_and_then_the_auctions(tmp_path):
    async with before_the_gate(tmp_path) as bench:
        for name, hours in ("afrr_up-afrr_down", 0), ("day-ahead", 3):
            gate = bench.daemon.facade.status().next_gate
            assert (gate.name, gate.closes.timestamp()) == (name, bench.case.start_s + 360 + hours * HOUR_S)
            await bench.run_for(390)


async def test_a_stop_waits_for_offers_that_are_on_their_way(tmp_path):
    async with before_the_gate(tmp_path) as bench:
        leaving, arrived = asyncio.Event(), []

        async def slowly(gate, offers):
            leaving.set()
            for _ in range(20):
                await asyncio.sleep(0)
            arrived.extend(offers)
            return "sent"

        bench.daemon.reserve_desk.hand_over = slowly
        await bench.run_for(30)
        bench.clock.true_s += 30
        await bench.daemon.cycle()
        await leaving.wait()
        await bench.daemon.desk.stop()
        assert arrived
