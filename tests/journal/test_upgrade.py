"""A state folder as commit 0047248 wrote it.

That daemon ran from ten minutes before the day-ahead gate under `commitment = "schedule"`, and bid 2.5 MW for each hour
of tomorrow. It then took `c0` (2 MW for the first two of them), `c1` (5 MW for the running hour) and `c2` (a limit of
3 MW until 11:00), and was stopped four minutes after the gate.
"""

import gzip
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from controller.journal import standing_orders, trades
from controller.journal.explain import explanation
from controller.journal.export import journalled_run
from controller.remote.commands import parse
from controller.times import HOUR_S, iso
from hil.rigs.cases import make_site
from tests.support.orders import limited_to
from tests.support.steady_bench import GATE_S, TOMORROW_S, alarms, command, steady_bench, stored

ORDERS = limited_to(3.0, until_s=GATE_S + HOUR_S)


@pytest.fixture
def folder(tmp_path):
    written = Path(__file__).with_name("version_1")
    (tmp_path / "journal.sqlite").write_bytes(gzip.decompress((written / "journal.sqlite.gz").read_bytes()))
    shutil.copy(written / "orders.json", tmp_path)
    return tmp_path


def upgraded(folder):
    return steady_bench(folder, {"market.commitment": "schedule"}, start_s=GATE_S + 300, confirm=False)


async def test_the_daemon_takes_up_its_orders_positions_bids_and_command_ids(folder):
    async with upgraded(folder) as bench:
        daemon, book = bench.daemon, bench.daemon.core.book
        assert daemon.core.orders == ORDERS and daemon.steps.seq == 7 and alarms(bench) == set()
        assert book.committed_mw == {GATE_S: 5.0, TOMORROW_S: 2.0, TOMORROW_S + HOUR_S: 2.0}
        assert list(book.unconfirmed_mw.values()) == [2.5] * 22
        repeat = {"id": "c2", "mw": 3.0, "until": "2026-05-12T13:00:00+02:00"}
        assert await daemon.facade.has_applied(parse("cmd/export_limit", repeat))

        third = [{"start": iso(TOMORROW_S + 2 * HOUR_S), "mw": 1.5}]
        await command(bench, "schedule", gate="20260512T1000Z_day-ahead", periods=third)
        await bench.restart()
        await bench.run_for(200)
        bids = await stored(bench, trades.sent_bids, 0, 2**40)
        assert [bid.accepted_mw for bid in bids] == [None, None, 1.5] + [None] * 21
        assert bench.simulator.truth().grid_mw == approx(3.0, abs=0.1)


async def test_one_that_is_damaged_too_keeps_what_can_be_read(folder):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'commands'").fetchone()
    with (folder / "journal.sqlite").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    async with upgraded(folder / "state") as bench:
        await bench.stop()
        shutil.rmtree(folder / "state")
        (folder / "state").mkdir()
        shutil.copy(folder / "journal.sqlite", folder / "state")
        await bench.start()
        assert "journal_damaged" in alarms(bench) and bench.daemon.core.orders == ORDERS
        assert len(await stored(bench, trades.sent_bids, 0, 2**40)) == 24
        assert len(bench.daemon.core.book.unconfirmed_mw) == 22


@pytest.mark.parametrize("lost", ["journal.sqlite", "orders.json"])
def test_either_copy_of_the_orders_is_enough(folder, lost):
    (folder / lost).unlink()
    assert standing_orders(make_site({"site.state_dir": str(folder)})) == ORDERS


def test_export_and_explain_read_it_and_leave_it_unchanged(folder):
    site, before = make_site({"site.state_dir": str(folder)}), (folder / "journal.sqlite").read_bytes()
    run = journalled_run(site)
    assert len(run.steps) == 7 and run.bids["trade_mw"].tolist() == [2.5] * 24 and run.bids["accepted_mw"].isna().all()
    assert "handed over in time" in explanation(site, GATE_S)
    assert (folder / "journal.sqlite").read_bytes() == before
