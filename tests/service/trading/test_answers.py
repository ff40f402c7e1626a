"""What the market is sent, and the answers that must not make the plant sell again."""

from controller.inputs.tables.source import Source
from controller.market.bids import Bid, gate_id
from controller.remote.schedule_file import schedule_fields
from controller.times import HOUR_S, iso
from controller.trading.missing_results import unconfirmed_warning
from tests.support.memory_daemon import BIDS, GATE, MemoryDaemon, make_remote
from tests.support.steady_bench import BID_MW, GATE_S, TOMORROW_S, command, commit, steady_bench

QUARTERS = {"market.calendar": "france", "market.commitment": "schedule"}


def bid(bench, name, start_s, position_mw, trade_mw):
    trader = bench.daemon.trader
    gate = next(
        each for each in trader.core.calendar.gates(GATE_S - 1, start_s)[::-1] if name in (each.name, each.kind)
    )
    trader.take_as_sent(gate, [Bid(0, gate.name, gate.closes_s, start_s, position_mw, trade_mw, 0.0)])
    return gate


async def test_the_outboxs_file_with_accepted_mw_gives_the_trades_of_its_price_steps(tmp_path):
    async with steady_bench(tmp_path, QUARTERS, start_s=GATE_S + 4 * HOUR_S, confirm=False) as bench:
        await commit(bench, BID_MW, TOMORROW_S)
        gate = bid(bench, "IDA1", TOMORROW_S, 3.5, 1.0)
        named = f"{gate_id(gate.name, gate.closes_s)}_x,test,IDA1,{iso(gate.closes_s)},{iso(gate.closes_s - 300)}"
        content = (
            "id,site,gate,closes,submitted_at,period_start,duration_s,position_mw,trade_mw,limit_price_eur_mwh,"
            f"accepted_mw\n{named},{iso(TOMORROW_S)},900,3.0,0.5,10,0.5\n{named},{iso(TOMORROW_S)},900,3.5,0.5,90,0.2\n"
        )
        for _ in range(2):
            await command(bench, "schedule", **schedule_fields(Source("a.csv", content.encode()), bench.site))
            assert bench.daemon.core.committed_mw(TOMORROW_S) == 3.2


async def test_a_schedule_that_repeats_an_earlier_one_leaves_later_trades(tmp_path):
    async with steady_bench(tmp_path, QUARTERS, start_s=GATE_S + 4 * HOUR_S, confirm=False) as bench:
        await commit(bench, BID_MW, TOMORROW_S, hours=2)
        bid(bench, "IDA1", TOMORROW_S, 4.0, 1.5)
        book = bench.daemon.trader.book
        await commit(bench, BID_MW, TOMORROW_S, hours=2)
        assert book.held_mw[TOMORROW_S] == 4.0
        await commit(bench, 4.0, TOMORROW_S)
        await commit(bench, BID_MW, TOMORROW_S, hours=2)
        assert book.committed_mw[TOMORROW_S] == 4.0
        for mw in (1.0, 2.0, 1.0):  # with no gate between them, each holds
            await commit(bench, mw, TOMORROW_S + HOUR_S)
            assert book.committed_mw[TOMORROW_S + HOUR_S] == mw


async def test_a_round_just_before_delivery_has_time_to_answer_and_the_alarm_names_the_trade(tmp_path):
    async with steady_bench(tmp_path, QUARTERS, confirm=False) as bench:
        await commit(bench, 5.0, TOMORROW_S)
        gate, trader = bid(bench, "continuous", TOMORROW_S, 0.0, -5.0), bench.daemon.trader
        assert gate.closes_s == TOMORROW_S - 300 and unconfirmed_warning(trader, gate.closes_s + 120) is None
        assert "the purchase of 5 MW" in unconfirmed_warning(trader, TOMORROW_S - 60)
        bid(bench, "IDA1", TOMORROW_S + HOUR_S, 0.0, 0.0)
        assert trader.book.committed_mw[TOMORROW_S + HOUR_S] == 0  # nobody will answer what is not sent


async def test_no_empty_order_is_sent(tmp_path):
    remote = make_remote(MemoryDaemon(), {"market.outbox": tmp_path})
    assert await remote.hand_over(GATE, [BIDS[0], BIDS[1]._replace(trade_mw=0.0)]) == "sent"
    assert len(next(tmp_path.iterdir()).read_text().splitlines()) == 2
