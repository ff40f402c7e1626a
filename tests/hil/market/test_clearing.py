from dataclasses import replace

import pytest

from controller.errors import InputError
from controller.market.bids import Bid
from controller.series import Series
from controller.times import from_iso, iso
from hil.market.clearing import clear
from hil.market.exchange import Exchange
from hil.market.faults import ResultFault
from tests.support.auctions import auction_case

NOON_S = from_iso("2025-06-10T10:00:00Z")
CASE = replace(
    auction_case(),
    market={
        "day_ahead": Series.of([NOON_S], 3600, [40.0]),
        "auction/IDA1": Series.of([NOON_S, NOON_S + 900], 900, [55.5, -3.0]),
    },
)
GATES = {
    gate.name: gate for gate in CASE.calendar.gates(NOON_S - 2 * 86400, NOON_S) if gate.first_s <= NOON_S < gate.end_s
}


def bid(name, trade_mw, limit, quarter=0, step=0):
    return Bid(0, name, GATES[name].closes_s, NOON_S + 900 * quarter, trade_mw, trade_mw, limit, step)


def hour(trade_mw, limit):
    return [bid("day-ahead", trade_mw, limit, quarter) for quarter in range(4)]


def answers(*bids, case=CASE):
    return [(each.accepted_mw, each.price_eur_mwh) for each in clear(case, GATES[bids[0].gate], bids)]


@pytest.mark.parametrize(
    ("trade_mw", "limit", "accepted_mw"), [(2, 55.5, 2), (2, 55.51, 0), (2, -9, 2), (-2, 55.5, -2), (-2, 55.49, 0)]
)
def test_a_step_trades_whole_at_its_gates_price_or_not_at_all(trade_mw, limit, accepted_mw):
    assert answers(bid("IDA1", trade_mw, limit)) == [(accepted_mw, 55.5)]


def test_a_period_that_an_auction_has_no_price_for_is_not_traded():
    assert answers(bid("IDA1", 2, -50, quarter=2)) == [(0, None)]


def test_a_gate_without_prices_takes_the_intraday_then_the_day_ahead_price_and_else_accepts():
    intraday = replace(CASE, market={**CASE.market, "intraday": Series.of([NOON_S], 900, [70.0])})
    bids = bid("IDA2", 1, 50), bid("IDA2", 1, 50, quarter=1), bid("IDA2", 1, 50, quarter=4)
    assert answers(*bids, case=intraday) == [(1, 70), (0, 40), (1, None)]


def test_an_hourly_auction_clears_at_the_hours_mean():
    case = replace(CASE, market={"day_ahead": Series.of(range(NOON_S, NOON_S + 3600, 900), 900, [0, 0, 0, 100])})
    assert answers(*hour(3, 20), case=case) == [(3, 25)] * 4


@pytest.mark.parametrize(
    "bids",
    [hour(3, 0)[:3], [*hour(3, 0)[:3], bid("day-ahead", 2.9, 0, 3)], hour(3, -601), hour(3, 0.005)],
    ids=["three quarters", "unequal quarters", "below the floor", "between two ticks"],
)
def test_what_the_auction_does_not_take_is_refused(bids):
    assert set(answers(*bids)) == {(0, None)}


def results(*faults):
    """Of 3 MW sold day-ahead, and at IDA1 a purchase that is refused and one that is not."""
    exchange = Exchange(CASE, [ResultFault(**fault) for fault in faults])
    exchange.close_gate(GATES["day-ahead"], hour(3, 0))
    exchange.close_gate(GATES["IDA1"], [bid("IDA1", -1.5, 10), bid("IDA1", -1.5, 10, quarter=1)])
    arrived = [(iso(each.arrives_s)[11:16], list(each.positions_mw.values())) for each in exchange.arrived(NOON_S)]
    return arrived, list(exchange.positions_mw.values())


@pytest.mark.parametrize(
    ("faults", "arrived", "positions_mw"),
    [
        ([], [("12:00", [3] * 4), ("13:30", [3, 1.5])], [3, 1.5, 3, 3]),
        ([{"kind": "late", "gate": "day-ahead"}], [("13:30", [3, 1.5]), ("16:00", [3] * 4)], [3, 1.5, 3, 3]),
        ([{"kind": "lost", "gate": "IDA1"}], [("12:00", [3] * 4)], [3, 1.5, 3, 3]),
        ([{"kind": "lost", "at_s": 1}], [("12:00", [3] * 4), ("13:30", [3, 1.5])], [3, 1.5, 3, 3]),
        ([{"kind": "truncated"}], [("12:00", [3] * 2), ("13:30", [3])], [3, 1.5, 3, 3]),
        ([{"kind": "cut"}], [("12:00", [1.5] * 4), ("13:30", [1.5, 0.8])], [1.5, 0.8, 1.5, 1.5]),
    ],
)
def test_faults_change_the_news_and_only_a_cut_changes_the_trades(faults, arrived, positions_mw):
    assert results(*faults) == (arrived, positions_mw)


def test_a_fault_at_an_unknown_gate_is_refused():
    with pytest.raises(InputError, match=r"result\[1\]: the calendar has no gate 'IDA4'"):
        results({"kind": "lost", "gate": "IDA4"})


def block(number, *trades_mw, limit=-50.0, group=1):
    bids = [bid("IDA1", mw, limit, quarter) for quarter, mw in enumerate(trades_mw) if mw]
    return [each._replace(group=group, block=number) for each in bids]


@pytest.mark.parametrize(
    ("bids", "accepted_mw"),
    [
        ([*block(1, 0, 2), *block(2, 2, 0), *block(3, 1, 1)], [0, 2, 0, 0]),
        ([*block(1, -2, 0, limit=99), *block(2, 0, -2, limit=99)], [0, -2]),
        ([*block(1, 2, 0, limit=55), *block(2, 0, 2, limit=-4)], [0, 2]),  # a surplus of 2 against 1
        (block(1, 1, 1, limit=26.25), [1, 1]),  # the mean price, although one period lies below it
        (block(1, 1, 1, limit=26.26), [0, 0]),
        ([*block(1, 2, 0), *block(2, 0, -2, limit=99)], [0, 0]),  # it sells and buys
        ([each for number in range(1, 26) for each in block(number, 1)], [0] * 25),
        ([bid("IDA1", 1, 99), *block(1, 2), *block(1, 0, 3, group=2)], [0, 2, 3]),
    ],
)
def test_a_group_trades_its_block_with_the_most_surplus_whole(bids, accepted_mw):
    assert [mw for mw, _ in answers(*bids)] == accepted_mw


@pytest.mark.parametrize(
    ("fault", "positions_mw"), [({"kind": "refused", "value": 2}, [3, 0]), ({"kind": "cut"}, [2.5, 3])]
)
def test_a_fault_refuses_one_group_and_never_cuts_a_block(fault, positions_mw):
    exchange = Exchange(CASE, [ResultFault(**fault)])
    exchange.close_gate(GATES["IDA1"], [bid("IDA1", 1, 0), *block(1, 2), *block(1, 0, 3, group=2)])
    assert list(exchange.positions_mw.values()) == positions_mw
