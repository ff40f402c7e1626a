"""Exclusive groups in the daemon: how they leave, how a result answers them, and a day through restarts."""

import csv
import json
from dataclasses import replace
from functools import partial

import pytest
from pytest import approx

from controller.cli.market_check import check_market
from controller.journal import trades
from controller.journal.explain import explanation
from controller.market.bids import Bid, in_order
from controller.market.calendar import load_calendar
from controller.remote.command_intake import CommandIntake
from controller.remote.outbox import write_bids
from controller.remote.payloads import GateBids
from controller.remote.schedule_file import schedule_fields
from controller.status.web.market_day import day_of
from controller.times import DAY_S, HOUR_S, iso
from hil.backtest import planner_for
from hil.loop import Bench
from hil.market.exchange import Exchange
from hil.rigs.cases import PROMPT, make_site
from tests.service.trading.test_results import DAY_AHEAD, LEISURELY, market_bench, sent
from tests.strategy.test_timings import battery_case
from tests.support import planners
from tests.support.planners import InlineWorker
from tests.support.steady_bench import GATE_S, TOMORROW_S, alarms, stored

HOURS_S = [TOMORROW_S + hour * HOUR_S for hour in range(3)]
BLOCK_1, BLOCK_2 = f"{DAY_AHEAD}_g1_b1", f"{DAY_AHEAD}_g1_b2"
BIDS = in_order(
    Bid(
        GATE_S - 300,
        "day-ahead",
        GATE_S,
        start_s,
        mw + (start_s == HOURS_S[0]) * bool(block),
        mw,
        -50.0,
        group=min(block, 1),
        block=block,
    )
    for block, trades_mw in enumerate([(1.0, 0, 0), (4.0, 1.0, 0), (0, 2.0, 3.0)])
    for start_s, mw in zip(HOURS_S, trades_mw, strict=True)
    if mw
)


@pytest.fixture
def grouped(monkeypatch):
    monkeypatch.setattr(planners, "make_bids", lambda *_: BIDS)


def periods(*mw):
    return [{"start": iso(start_s), "mw": each} for start_s, each in zip(HOURS_S, mw, strict=False)]


async def submit(bench, **fields):
    intake = CommandIntake(bench.site, bench.case.calendar, bench.daemon.facade)
    return await intake.submit_fields("cmd/schedule", {"id": "r1", "gate": DAY_AHEAD, **fields})


@pytest.mark.parametrize(
    ("fields", "committed_mw", "result"),
    [
        ({"periods": periods(1, 2, 3)}, [1, 2, 3], "block 2"),
        ({"periods": periods(1, 2, 3), "blocks": [BLOCK_2]}, [1, 2, 3], "block 2"),
        ({"periods": periods(1), "blocks": [BLOCK_1], "as_trades": True}, [5, 1, 0], "block 1"),
        ({"periods": periods(1), "blocks": []}, [1, 0, 0], "refused"),
        ({"blocks": [BLOCK_2]}, [None, 2, 3], "no result"),  # the plain bid is still pending
    ],
)
async def test_a_result_names_the_block_or_gives_the_positions(tmp_path, grouped, fields, committed_mw, result):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S)
        await bench.restart()
        assert bench.daemon.trader.book.held_range_mw() == dict(zip(HOURS_S, [(0, 5), (0, 2), (0, 3)], strict=True))
        assert (await submit(bench, **fields)).ok and (await submit(bench, **fields)).ok
        await bench.restart()
        assert [bench.daemon.core.committed_mw(start_s) for start_s in HOURS_S] == committed_mw
        records = await bench.daemon.facade.records(TOMORROW_S, TOMORROW_S + DAY_S)
    calendar = bench.case.calendar
    day = json.loads(day_of(bench.site, calendar, calendar.day_of(TOMORROW_S), records).json)
    assert [(each["offered_mwh"], each["blocks"], each["result"]) for each in day["groups"]] == [(5, 2, result)]
    assert day["trades"][0]["offered_mwh"] == 6


async def test_one_periods_bids_tell_the_winner_of_the_whole_group(tmp_path, grouped):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S)
        await submit(bench, periods=periods(1, 0, 0))
        await submit(bench, id="r2", periods=periods(0, 2, 3))
        first = await stored(bench, trades.sent_bids, HOURS_S[0], HOURS_S[1])
        assert [bid.accepted_mw for bid in first] == [0, 0] and len(await sent(bench)) == len(BIDS)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"blocks": [BLOCK_1, BLOCK_2]}, "only one of them can have traded"),
        ({"blocks": [f"{DAY_AHEAD}_g1_b3"]}, "b3 was not offered at this gate"),
        ({"blocks": [BLOCK_1], "gate": None}, "blocks needs gate"),
        ({}, "periods"),
    ],
)
async def test_a_result_that_names_blocks_wrongly_is_refused(tmp_path, grouped, fields, cause):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S)
        ack = await submit(bench, **fields)
        assert not ack.ok and cause in ack.error and not bench.daemon.trader.book.committed_mw


def test_blocks_leave_apart_from_the_plain_bids_and_only_where_there_are_any(tmp_path):
    gate = market_bench(tmp_path).case.calendar.gates(GATE_S - 1, GATE_S)[0]
    assert "blocks" not in json.loads(GateBids.of(gate, BIDS[:1], HOUR_S).encoded())
    message = json.loads(GateBids.of(gate, BIDS, HOUR_S).encoded())
    assert [line["trade_mw"] for line in message["bids"]] == [1]
    assert message["blocks"][1] == {
        "id": BLOCK_2,
        "group": f"{DAY_AHEAD}_g1",
        "limit_price_eur_mwh": -50,
        "minimum_acceptance_ratio": 1,
        "periods": [{"period_start": iso(HOURS_S[1]), "trade_mw": 2}, {"period_start": iso(HOURS_S[2]), "trade_mw": 3}],
    }


def test_the_outboxs_file_with_what_was_accepted_is_a_result(tmp_path):
    write_bids(tmp_path, "test", HOUR_S, BIDS, lambda: 0)
    (path,) = tmp_path.glob("*.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["block"], row["minimum_acceptance_ratio"]) for row in rows[:2]] == [("", ""), (BLOCK_1, "1")]
    lines = [",".join([*row.values(), "0" if row["block"] == BLOCK_1 else row["trade_mw"]]) for row in rows]
    (answer := tmp_path / "answer.csv").write_text("\n".join([",".join([*rows[0], "accepted_mw"]), *lines]))
    fields = schedule_fields(answer, make_site({"market.calendar": "day-ahead"}))
    assert fields == {"gate": DAY_AHEAD, "as_trades": True, "periods": periods(1, 2, 3)}


def test_a_plant_whose_bids_count_cannot_offer_groups():
    market = make_site({"market.exclusive_groups": 2, "market.commitment": "bids"}).market
    assert "which blocks won" in market.live_refusal


def test_check_warns_that_only_revenue_offers_groups(tmp_path):
    site = make_site({"market.exclusive_groups": 2})
    assert "firming offers none" in " ".join(check_market(site, load_calendar(site.market.calendar), tmp_path))


async def test_a_live_day_through_restarts_sells_nothing_twice(tmp_path):
    case = battery_case(LEISURELY | PROMPT, days=2)
    case = replace(case, start_s=GATE_S - 600)
    exchange, outbox = Exchange(case), tmp_path / "outbox"
    worker = InlineWorker(partial(planner_for, case))
    async with Bench(case, tmp_path, outbox=outbox, exchange=exchange, worker=worker) as bench:
        for time_s in (GATE_S - 200, GATE_S + HOUR_S, GATE_S + 3 * HOUR_S, TOMORROW_S + 13 * HOUR_S):
            await bench.run_until(time_s)  # before the gate, before the result, after it, and in delivery
            await bench.restart()
        await bench.run_until(case.end_s)
        journalled, run = await sent(bench), await bench.result()
        assert not alarms(bench)
    cleared = {bid.id: bid.accepted_mw for bid in exchange.bids if bid.closes_s == GATE_S}
    assert {bid.id: bid.accepted_mw for bid in journalled} == cleared
    (path,) = outbox.glob(f"{DAY_AHEAD}*")
    assert [row["id"] for row in csv.DictReader(path.read_text().splitlines())] == [
        b.id for b in journalled if b.trade_mw
    ]
    won = next(bid for bid in journalled if bid.block > 1 and bid.accepted_mw)
    assert f"group {won.group}, block {won.block}" in explanation(bench.site, won.period_start_s)
    cycle_mwh = 5 * 300 / HOUR_S  # a restart rests the battery for one, which at full power cannot be made up
    steps = run.steps[run.steps.time_s >= TOMORROW_S]
    delivered_mwh = (steps.grid_mw * steps.duration_s / HOUR_S).groupby(steps.time_s // HOUR_S * HOUR_S).sum()
    assert delivered_mwh.to_dict() == approx({s: exchange.positions_mw[s] for s in delivered_mwh.index}, abs=cycle_mwh)
