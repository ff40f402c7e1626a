"""Seeded histories of all that can go wrong. `benchmarks/exactly_once.py` plays thousands."""

import pytest

from controller.remote.command_queue import CommandQueue
from controller.service.doubt import Doubt
from controller.trading.trader import Trader
from hil.rigs.histories import Histories
from hil.rigs.observer import ViolationError


async def play(folder):
    histories = Histories(folder)
    for seed in range(300):
        await histories.play(seed)
    return histories.counts


async def test_no_order_is_lost_nothing_is_sold_twice_and_no_alarm_is_untrue(tmp_path):
    counts = await play(tmp_path)
    assert min(counts[each] for each in ("died", "restore", "bids answer lost", "commands applied", "MW sold")) > 50


@pytest.mark.parametrize("seed", [173, 356, 549, 604, 1212, 4701, 6022, 6473, 7347, 7992])
async def test_a_history_that_once_broke_a_promise(tmp_path, seed):
    await Histories(tmp_path).play(seed)


def receipt_on_arrival(queue, message, offer=CommandQueue.offer):
    message.send_receipt()
    offer(queue, message._replace(send_receipt=lambda: None))


def trust_the_record(doubt, after_s):
    return []


@pytest.mark.parametrize(
    ("owner", "name", "fault", "found"),
    [
        (CommandQueue, "offer", receipt_on_arrival, "order lost"),
        (Trader, "take_as_sent", lambda trader, gate, bids: trader.give_up(gate), "sold twice"),
        (Doubt, "_enter_unseen_gates", trust_the_record, "no bids were made|sold twice"),
    ],
    ids=["a receipt before the disk", "perhaps sent taken as not sent", "a backup taken as whole"],
)
async def test_the_observer_catches_a_fault_that_is_put_in(tmp_path, monkeypatch, owner, name, fault, found):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(ViolationError, match=found):
        await play(tmp_path)
