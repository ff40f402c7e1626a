"""The daemon in a market that answers late, in part, twice and out of order."""

import csv
import json
import random
from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from pytest import approx

from controller.config import with_settings
from controller.journal import trades
from controller.journal.explain import explanation
from controller.journal.export import journalled_run
from controller.knowledge import auction_kind
from controller.market.bids import Bid, gate_id
from controller.remote.command_intake import CommandIntake
from controller.remote.payloads import GateBids
from controller.runs.periods import periods_table
from controller.series import Series
from controller.status.web.market_day import day_of
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.daemon_process import write_site
from tests.support import planners, run
from tests.support.steady_bench import BID_MW, GATE_S, TOMORROW_S, alarms, command, commit, steady_bench, stored

DAY_AHEAD, SECOND, THIRD = "20260512T1000Z_day-ahead", "20260512T1030Z_second", "20260512T1100Z_third"
HOURS_S = range(TOMORROW_S, TOMORROW_S + DAY_S, HOUR_S)
CALENDAR = 'timezone = "Europe/Madrid"\nperiod_min = 60\n' + "".join(
    f'[[auctions]]\nname = "{name}"\ncloses = {closes}:00\ndays_before = 1\n'
    for name, closes in (("second", "12:30"), ("third", "13:00"), ("fourth", "13:30"), ("fifth", "14:00"))
)
LEISURELY = {"control.step_s": 900, "control.follow_s": 300, "control.revert_s": 900}


def market_bench(folder, commitment="schedule", settings=None, hours=6):
    """Five gates trade tomorrow, half an hour apart."""
    (folder / "calendar.toml").write_text(CALENDAR)
    chosen = {"market.calendar": str(folder / "calendar.toml"), "market.commitment": commitment}
    return steady_bench(folder, LEISURELY | chosen | (settings or {}), start_s=GATE_S - 600, hours=hours, confirm=False)


@pytest.fixture
def wanted_mw(monkeypatch):
    """The planner's positions for tomorrow, which a test may change between gates."""
    wanted, make_bids = np.full(24, BID_MW), planners.make_bids
    monkeypatch.setattr(planners, "make_bids", lambda *given: make_bids(*given[:-1], wanted))
    return wanted


async def answer(bench, gate, mw, starts_s=HOURS_S, **price):
    await command(bench, "schedule", gate=gate, periods=[{"start": iso(s), "mw": mw, **price} for s in starts_s])


async def sent(bench):
    return await stored(bench, trades.sent_bids, TOMORROW_S, TOMORROW_S + DAY_S)


async def test_what_is_pending_is_not_sold_again_and_the_second_gate_raises_an_alarm(tmp_path):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S + 1200)
        assert alarms(bench) == set()
        await bench.run_until(GATE_S + 1500)
        assert DAY_AHEAD in bench.daemon.alarms.active["result_overdue"].message
        await bench.restart()
        await bench.run_until(GATE_S + HOUR_S)
        assert sum(bid.trade_mw for bid in await sent(bench)) == 24 * BID_MW
        await answer(bench, DAY_AHEAD, BID_MW, HOURS_S[:20])
        assert "4 periods" in bench.daemon.alarms.active["result_overdue"].message
        await answer(bench, DAY_AHEAD, 1.0, HOURS_S[20:])
        assert alarms(bench) == set()
        await bench.run_until(GATE_S + 1.5 * HOUR_S)
        assert [bid.trade_mw for bid in await sent(bench) if bid.gate == "fourth"] == [1.5] * 4


async def test_with_no_later_gate_a_result_is_overdue_two_hours_after_the_day_ahead_gate(tmp_path):
    settings = LEISURELY | {"market.commitment": "schedule"}
    async with steady_bench(tmp_path, settings, start_s=GATE_S - 600, confirm=False) as bench:
        await bench.run_until(GATE_S + 2 * HOUR_S - 1)
        assert alarms(bench) == set()
        await bench.run_for(1)
        assert alarms(bench) == {"result_overdue"}


async def test_a_late_result_does_not_undo_a_purchase_where_bids_count(tmp_path, wanted_mw):
    async with market_bench(tmp_path, "bids") as bench:
        for gate_s, mw in ((GATE_S, 6.9), (GATE_S + 1800, 3.0)):
            wanted_mw[:] = mw
            await bench.run_until(gate_s)
        assert alarms(bench) == set()
        await answer(bench, DAY_AHEAD, 6.9)
        await bench.run_until(GATE_S + HOUR_S)
        assert sum(bid.trade_mw for bid in await sent(bench)) == approx(24 * 3.0)
        assert bench.daemon.core.committed_mw(TOMORROW_S) == 3.0


@pytest.mark.parametrize("commitment", ["schedule", "bids"])
@pytest.mark.parametrize("seed", range(4))
async def test_any_order_and_delay_of_results_leaves_trades_and_commitment_equal(tmp_path, wanted_mw, seed, commitment):
    draw, true_mw, waiting, accepted_mw = random.Random(seed), Counter(), [], {}

    def clear(gate, bids):
        for bid in bids:
            accepted_mw[bid.id] = round(bid.trade_mw * draw.choice((0, 0.5, 1)), 2)
            true_mw[bid.period_start_s] = round(true_mw[bid.period_start_s] + accepted_mw[bid.id], 2)
        periods = [{"start": iso(bid.period_start_s), "mw": true_mw[bid.period_start_s]} for bid in bids]
        parts = [part for part in (periods[::2], periods[1::2], periods[::3]) if part]  # the third repeats some
        waiting.extend({"gate": gate, "periods": part} for part in parts)
        draw.shuffle(waiting)

    async with market_bench(tmp_path, commitment) as bench:
        await answer(bench, "20260511T1000Z_day-ahead", 0.0, [GATE_S + 9 * HOUR_S])  # this market does answer
        for closes_s in range(GATE_S, GATE_S + 2 * HOUR_S + 1, 1800):
            wanted_mw[:] = [draw.choice((0, 3, 7, 10)) for _ in HOURS_S]
            await bench.run_until(closes_s)
            new = [bid for bid in await sent(bench) if bid.closes_s == closes_s]
            for name, bids in groupby(new, lambda bid: bid.gate):
                clear(gate_id(name, closes_s), list(bids))
            assert all(0 <= mw <= 10 for mw in true_mw.values())
            for _ in range(draw.randint(0, min(len(waiting), 3))):
                await command(bench, "schedule", **waiting.pop())
            if draw.random() < 0.4:
                await bench.restart()
        while waiting:
            await command(bench, "schedule", **waiting.pop())
        await bench.restart()
        assert {bid.id: bid.accepted_mw for bid in await sent(bench)} == accepted_mw and len(accepted_mw) > 48
        assert {start_s: bench.daemon.core.committed_mw(start_s) for start_s in HOURS_S} == true_mw


@pytest.mark.parametrize(
    ("fields", "mw", "cause"),
    [
        ({"gate": "day-ahead"}, 1, f"such as {DAY_AHEAD}"),
        ({"gate": "20260512T1001Z_day-ahead"}, 1, "there is no gate"),
        ({"gate": THIRD}, 1, "has not been bid yet"),
        ({"gate": "20260511T1000Z_day-ahead"}, 1, "was not being traded"),
        ({"gate": DAY_AHEAD}, 2500, "outside the plant's range of 0 to 10 MW"),
    ],
)
async def test_a_result_that_cannot_be_true_is_refused(tmp_path, fields, mw, cause):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S)
        intake = CommandIntake(bench.site, bench.case.calendar, bench.daemon.facade)
        periods = [{"start": iso(TOMORROW_S), "mw": mw}]
        ack = await intake.submit_fields("cmd/schedule", {"id": "r1", "periods": periods, **fields})
        assert not ack.ok and cause in ack.error and bench.daemon.core.committed_mw(TOMORROW_S) is None


async def test_a_result_for_a_period_that_is_over_reaches_export_explain_and_the_page(tmp_path, wanted_mw):
    async with market_bench(tmp_path, "bids", hours=16) as bench:
        await bench.run_until(GATE_S)
        wanted_mw[:] = 3.5
        await bench.run_until(GATE_S + 2 * HOUR_S)
        await bench.stop()
        await bench.run_until(TOMORROW_S)
        await bench.start()
        await bench.run_until(TOMORROW_S + 3 * HOUR_S)
        await bench.restart()  # the book no longer has the first hour
        bench.daemon.recent.add_market(auction_kind("second"), Series.of(HOURS_S, HOUR_S, [80.0] * 24), TOMORROW_S)
        await answer(bench, DAY_AHEAD, 2.0, [TOMORROW_S], price_eur_mwh=55.5)
        records = await bench.daemon.facade.records(TOMORROW_S, TOMORROW_S + DAY_S)
    calendar, day = bench.case.calendar, bench.case.calendar.day_of(TOMORROW_S)
    exported = journalled_run(bench.site, day)
    assert exported.steps["committed_mw"].tolist()[3:5] == [3.0, 3.5]
    assert exported.bids.dropna()[["period_start_s", "accepted_mw", "price_eur_mwh"]].values.tolist() == [
        [TOMORROW_S, 2.0, 55.5]
    ]
    told = " ".join(explanation(bench.site, TOMORROW_S).split())
    assert "accepted +2 MW price 55.50 EUR/MWh" in told and "no result of its own price 80.00 EUR/MWh" in told
    rows = json.loads(day_of(bench.site, calendar, day, records).json)["trades"]
    assert [list(row.values()) for row in rows] == [
        ["day-ahead", 60, 60, 0, 57.5, 55.5, None],
        ["second", 24, 24, 0, 24, 80, None],
    ]


async def test_each_period_keeps_the_terms_of_its_time(tmp_path):
    noon_s = GATE_S - 2 * HOUR_S
    for hour, premium in enumerate([10, 30]):
        start_s = noon_s + hour * HOUR_S
        async with steady_bench(tmp_path, {"market.premium_eur_mwh": premium}, start_s=start_s) as bench:
            bench.daemon.recent.add_market("day_ahead", Series.of([start_s], HOUR_S, [50.0]), noon_s)
            await bench.run_until(start_s + HOUR_S - 60)
            await bench.daemon.journal.flush()
            records = await bench.daemon.facade.records(noon_s, noon_s + DAY_S)
    periods = periods_table(journalled_run(with_settings(bench.site, {"market.premium_eur_mwh": 99})))
    assert (periods["premium_eur"] / periods["exported_mwh"]).tolist() == approx([10, 30])
    page = json.loads(day_of(bench.site, bench.case.calendar, bench.case.calendar.day_of(noon_s), records).json)
    assert page["other_eur"]["Premium"] == approx(periods["premium_eur"].sum(), rel=0.1)


async def test_a_capped_battery_is_planned_with_what_it_has_discharged(tmp_path, monkeypatch):
    requests, plan = [], planners.Flat.plan
    monkeypatch.setattr(planners.Flat, "plan", lambda self, request: requests.append(request) or plan(self, request))
    async with steady_bench(tmp_path, {"battery.max_cycles_per_day": 1.0}, start_s=GATE_S - 1500) as bench:
        await commit(bench, 7.0, GATE_S - HOUR_S)
        await bench.run_for(1080)
        await bench.restart()
        await bench.run_until(GATE_S)
    discharge_mw = requests[-1].discharge_mw
    assert (
        0.85 < discharge_mw.values @ (discharge_mw.end_s - discharge_mw.start_s) / HOUR_S < 1.05
    )  # 3 MW for 18-20 min


def test_run_refuses_several_steps_where_no_result_would_say_which_cleared(tmp_path):
    done = run(
        "firmsun", "run", write_site(tmp_path / "site.toml", {"market.bid_steps": 3, "market.commitment": "bids"})
    )
    assert done.returncode == 2 and 'commitment = "schedule"' in done.stderr and "Traceback" not in done.stderr


async def test_each_step_of_a_bid_is_handed_over_journalled_and_answered(tmp_path, monkeypatch):
    def in_steps(site, calendar, request, gate, *_):
        first = Bid(int(request.from_s), gate.name, gate.closes_s, TOMORROW_S, 2.0, 2.0, -50.0)
        return [first, first._replace(position_mw=5.0, trade_mw=3.0, limit_price_eur_mwh=80.0, step=1)]

    monkeypatch.setattr(planners, "make_bids", in_steps)
    settings, outbox = LEISURELY | {"market.commitment": "schedule", "market.bid_steps": 2}, tmp_path / "outbox"
    async with steady_bench(tmp_path, settings, start_s=GATE_S - 600, confirm=False, outbox=outbox) as bench:
        await bench.run_until(GATE_S)
        await bench.restart()
        await answer(bench, DAY_AHEAD, 2.0, [TOMORROW_S])
        bids = await sent(bench)
    assert [(bid.step, bid.accepted_mw) for bid in bids] == [(0, 2.0), (1, 0.0)]
    expected = [(f"{DAY_AHEAD}_20260512T2200Z", 2.0, -50.0), (f"{DAY_AHEAD}_20260512T2200Z_1", 3.0, 80.0)]
    filed = csv.DictReader(next(outbox.iterdir()).read_text().splitlines())
    published = json.loads(GateBids.of(bench.case.calendar.gates(GATE_S - 1, GATE_S)[0], bids, HOUR_S).encoded())[
        "bids"
    ]
    for lines in (filed, published):
        assert [(each["id"], float(each["trade_mw"]), float(each["limit_price_eur_mwh"])) for each in lines] == expected


async def test_a_result_given_as_trades_stays_on_top_of_an_earlier_one_that_comes_late(tmp_path, wanted_mw):
    async with market_bench(tmp_path) as bench:
        await bench.run_until(GATE_S)
        wanted_mw[0] = BID_MW + 1
        await bench.run_until(GATE_S + 1800)
        await command(bench, "schedule", gate=SECOND, as_trades=True, periods=[{"start": iso(TOMORROW_S), "mw": 1.0}])
        await bench.restart()
        await answer(bench, DAY_AHEAD, 0.5)
        assert bench.daemon.core.committed_mw(TOMORROW_S) == 1.5
        assert [bid.accepted_mw for bid in await sent(bench) if bid.period_start_s == TOMORROW_S] == [0.5, 1.0]
