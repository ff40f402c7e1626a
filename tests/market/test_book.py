"""The book of trades, for one period unless a test says otherwise."""

import random

import pytest

from controller.market.bids import Bid, Offer, gate_id, offers_of
from controller.market.book import Book, answered

START_S = 1_780_000_200
FIRST, SECOND, THIRD = (gate_id("gate", START_S - hours * 3600) for hours in (9, 6, 3))
CLOSES_S = {FIRST: START_S - 9 * 3600, SECOND: START_S - 6 * 3600, THIRD: START_S - 3 * 3600}
both_modes = pytest.mark.parametrize("bids_count", [True, False])


def bid(book, gate, *steps):
    """Each step is a trade, or a trade and its limit price."""
    bids, position_mw = [], book.held_mw.get(START_S, 0.0)
    for step, each in enumerate(steps):
        trade_mw, limit = each if isinstance(each, tuple) else (each, 0.0)
        position_mw += trade_mw
        bids.append(Bid(0, "gate", CLOSES_S[gate], START_S, position_mw, trade_mw, limit, step))
    book.add_offers(offers_of(bids, 0, 900))
    return bids


def accepted(book, bids):
    return [each.accepted_mw for each in answered(bids, book.ledgers)]


@both_modes
def test_later_trades_stay_on_top_of_a_late_result(bids_count):
    book = Book(bids_count)
    bids = bid(book, FIRST, 6.9) + bid(book, SECOND, -3.9)
    book.add_result(FIRST, {START_S: 6.0})
    assert (book.held_mw[START_S], book.committed_mw[START_S]) == (2.1, 2.1 if bids_count else 6.0)
    assert accepted(book, bids) == [6.0, None] and book.held_range_mw() == {START_S: (2.1, 6.0)}


@both_modes
def test_a_result_that_is_overtaken_only_says_which_gate_traded_what(bids_count):
    book = Book(bids_count)
    bids = bid(book, FIRST, 5.0) + bid(book, SECOND, 2.0)
    book.add_result(SECOND, {START_S: 6.0})
    assert book.committed_mw == {START_S: 6.0} and accepted(book, bids) == [None, None] and not list(book.awaited())
    book.add_result(FIRST, {START_S: 4.0})
    assert book.committed_mw == {START_S: 6.0} and accepted(book, bids) == [4.0, 2.0]


@pytest.mark.parametrize("second_mw", [4.0, 2.0], ids=["built on the error", "right all along"])
def test_what_a_later_gate_accepted_stays_on_top_of_a_correction(second_mw):
    book = Book(False)
    bids = bid(book, FIRST, 5.0) + bid(book, SECOND, -1.0)
    for gate, position_mw in ((FIRST, 5.0), (SECOND, second_mw), (FIRST, 3.0)):
        book.add_result(gate, {START_S: position_mw})
    assert book.committed_mw == {START_S: 2.0} and accepted(book, bids) == [3.0, -1.0]


@both_modes
def test_a_schedule_without_a_gate_replaces_all_and_outlasts_a_repeated_result(bids_count):
    book = Book(bids_count)
    bid(book, FIRST, 5.0)
    book.add_result(FIRST, {START_S: 5.0})
    bid(book, SECOND, 2.0)
    book.add_schedule({START_S: 1.0})
    book.add_result(FIRST, {START_S: 5.0})
    assert (book.committed_mw, book.unconfirmed_mw, book.held_range_mw()) == ({START_S: 1.0}, {}, {})
    book.add_result(SECOND, {START_S: 7.0})
    assert book.committed_mw == {START_S: 7.0}


@both_modes
@pytest.mark.parametrize("named", [True, False])
def test_an_answer_that_comes_before_its_bids_are_counted_is_not_doubled(bids_count, named):
    book, bids = Book(bids_count), bid(Book(bids_count), FIRST, 5.0)
    book.add_result(FIRST, {START_S: 5.0}) if named else book.add_schedule({START_S: 5.0})
    book.add_offers(offers_of(bids, 0, 900))
    book.add_offers(offers_of(bids, 0, 900))
    assert book.held_mw == book.committed_mw == {START_S: 5.0} and not list(book.awaited())


def test_bids_that_count_await_nothing_until_a_result_shows_that_results_come():
    book = Book(True)
    bid(book, FIRST, 5.0)
    assert book.held_range_mw() == {}
    book.add_result(FIRST, {START_S - 900: 1.0})
    assert book.held_range_mw() == {START_S: (0.0, 5.0)}
    book.forget_before(START_S)
    assert book.held_range_mw() == {} and book.committed_mw == {START_S: 5.0}


@pytest.mark.parametrize(
    ("result_mw", "shares_mw"), [(7.5, [0.5, 2, 0, 0]), (5, [0, 0, 0, 0]), (3.5, [0, 0, -0.5, -1])]
)
def test_steps_are_accepted_in_the_order_of_their_prices(result_mw, shares_mw):
    book = Book(False)
    book.add_schedule({START_S: 5.0})
    bids = bid(book, FIRST, (1.0, 90.0), (2.0, 60.0), (-1.0, 10.0), (-1.0, 30.0))
    assert book.held_range_mw() == {START_S: (3.0, 8.0)}
    book.add_result(FIRST, {START_S: result_mw}, {START_S: 42.0})
    assert accepted(book, bids) == shares_mw and {b.price_eur_mwh for b in answered(bids, book.ledgers)} == {42.0}


@both_modes
def test_the_true_position_always_lies_in_the_range(bids_count):
    for seed in range(300):
        draw, book, true_mw, waiting = random.Random(seed), Book(bids_count), 0.0, []
        book.add_result(FIRST, {START_S - 900: 0.0})
        for gate in (FIRST, SECOND, THIRD):
            steps = bid(book, gate, *(draw.randint(-3, 3) for _ in range(3)))
            true_mw += sum(each.trade_mw * draw.choice((0, 0.5, 1)) for each in steps)
            waiting += [(gate, {START_S: true_mw})] * 2
            draw.shuffle(waiting)
            for _ in range(draw.randint(0, 2)):
                book.add_result(*waiting.pop())
            least_mw, most_mw = book.held_range_mw().get(START_S, (book.held_mw[START_S],) * 2)
            assert least_mw <= true_mw <= most_mw


def test_the_offers_of_one_group_do_not_add_up():
    book = Book(bids_count=False)
    bids = [Bid(0, "gate", CLOSES_S[FIRST], START_S, mw, mw, 0.0, step) for step, mw in enumerate((3.0, 5.0, 1.0))]
    book.add_offers(
        [Offer((each,), group=group) for each, group in zip(bids, ("evening", "evening", None), strict=True)]
    )
    assert book.held_range_mw()[START_S] == (0, 6)


def timings(plain_mw, *blocks_mw):
    """A plain bid and a group's blocks, each with a trade for three periods."""
    return [
        Bid(0, "gate", CLOSES_S[FIRST], START_S + 900 * row, mw, mw, 0.0, group=min(block, 1), block=block)
        for block, trades_mw in enumerate([plain_mw, *blocks_mw])
        for row, mw in enumerate(trades_mw)
        if mw or not block
    ]


@both_modes
def test_a_pending_group_counts_as_its_planned_block_and_may_become_any(bids_count):
    book = Book(bids_count)
    book.add_offers(offers_of(timings((1, 0, 0), (-4, -1, 0), (0, -2, -3)), 0, 900))
    book.add_result(SECOND, {START_S - 900: 0.0})  # this market does answer
    assert [book.held_mw[START_S + 900 * row] for row in range(3)] == [-3, -1, 0]
    assert sorted(book.held_range_mw().items()) == [
        (START_S + 900 * n, each) for n, each in enumerate([(-4, 1), (-2, 0), (-3, 0)])
    ]


@pytest.mark.parametrize(
    ("positions_mw", "accepted_mw"),
    [
        ((5, 1, 0), [1, 0, 0, 4, 1, 0, 0]),
        ((1, 2, 3), [1, 0, 0, 0, 0, 2, 3]),
        ((0, 2, 3), [0, 0, 0, 0, 0, 2, 3]),
        ((1, 0, 0), [1, 0, 0, 0, 0, 0, 0]),
        ((1, 2), [None] * 7),
    ],
)
def test_the_positions_tell_which_block_won(positions_mw, accepted_mw):
    book, bids = Book(bids_count=False), timings((1, 0, 0), (4, 1, 0), (0, 2, 3))
    book.add_offers(offers_of(bids, 0, 900))
    book.add_result(FIRST, {START_S + 900 * row: mw for row, mw in enumerate(positions_mw)})
    assert [each.accepted_mw for each in answered(bids, book.ledgers)] == accepted_mw
