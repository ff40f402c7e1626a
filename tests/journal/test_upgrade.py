"""State folders as the releases wrote them.

Version 1, by commit 0047248. That daemon ran from ten minutes before the day-ahead gate under
`commitment = "schedule"`, and bid 2.5 MW for each hour of tomorrow. It then took `c0` (2 MW for the first two of them),
`c1` (5 MW for the running hour) and `c2` (a limit of 3 MW until 11:00), and was stopped four minutes after the gate.

Version 2, by commit 451e80e. That daemon took over the first folder, and did the same around the next day's gate. It
took limits from the operator (`d0`), the grid (`d1`) and the marketer (`d2`), a result of the first gate for 10:00
(2.5 MW at 40 EUR/MWh), and one of the second gate for its first two hours (2.5 MW at 55, and 1 MW at 60).
"""

import gzip
import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from controller.errors import InputError
from controller.feeds.quota import CallLog
from controller.journal import active_orders, back_up, database, queries, store, trades
from controller.journal.explain import explanation
from controller.journal.export import journalled_run
from controller.journal.offline import existing
from controller.market.book import Book, Trade
from controller.market.orders import Limit, Orders
from controller.remote.commands import parse
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.cases import make_site
from tests.support.orders import limited_to
from tests.support.steady_bench import BAND_MW, GATE_S, TOMORROW_S, alarms, command, steady_bench, stored

ORDERS = limited_to(3.0, until_s=GATE_S + HOUR_S)
LATER_ORDERS = Orders(
    limits=(Limit("grid", 6.0, GATE_S + 26 * HOUR_S, exclusive=True), Limit("marketer", 7.0), Limit("operator", 8.0))
)
FIRST_GATE = "20260512T1000Z_day-ahead"
both_versions = pytest.mark.parametrize("version", [1, 2])


@pytest.fixture
def version():
    return 1


@pytest.fixture
def folder(tmp_path, version):
    folder = shutil.copytree(Path(__file__).with_name(f"version_{version}"), tmp_path / "state")
    packed = folder / "journal.sqlite.gz"
    packed.with_suffix("").write_bytes(gzip.decompress(packed.read_bytes()))
    packed.unlink()
    return folder


@pytest.fixture
def site(folder):
    return make_site({"site.state_dir": str(folder)})


def edit(folder, script):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        db.executescript(script)


def damage(folder, table):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        (page,) = db.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", (table,)).fetchone()
    with (folder / "journal.sqlite").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)


def book_in(site):
    book = Book(bids_count=False)
    with existing(site) as db:
        book.restore(trades.ledgers(db, 0))
    return book


def tables(db):
    names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    return {name: db.execute(f"SELECT * FROM {name} ORDER BY 1, 2").fetchall() for name in names}


def upgraded(folder, version=1):
    start_s = GATE_S + (version - 1) * DAY_S + 300
    return steady_bench(folder, {"market.commitment": "schedule"}, start_s=start_s, confirm=False)


async def test_the_daemon_takes_up_its_orders_positions_bids_and_command_ids(folder):
    async with upgraded(folder) as bench:
        daemon, book = bench.daemon, bench.daemon.trader.book
        assert daemon.core.orders == ORDERS and daemon.steps.seq == 7 and alarms(bench) == set()
        assert book.committed_mw == {GATE_S: 5.0, TOMORROW_S: 2.0, TOMORROW_S + HOUR_S: 2.0}
        assert list(book.unconfirmed_mw.values()) == [2.5] * 22
        repeat = {"id": "c2", "mw": 3.0, "until": "2026-05-12T13:00:00+02:00"}
        assert await daemon.facade.has_applied(parse("cmd/export_limit", repeat)) and alarms(bench) == set()

        third = [{"start": iso(TOMORROW_S + 2 * HOUR_S), "mw": 1.5}]
        await command(bench, "schedule", gate=FIRST_GATE, periods=third)
        await bench.restart()
        await bench.run_for(200)
        bids = await stored(bench, trades.sent_bids, 0, 2**40)
        assert [bid.accepted_mw for bid in bids] == [None, None, 1.5] + [None] * 21
        assert bench.simulator.truth().grid_mw == approx(3.0 - BAND_MW, abs=0.1)


@pytest.mark.parametrize("version", [2])
async def test_the_daemon_takes_up_results_by_gate_limits_by_source_and_what_the_first_version_left(folder):
    async with upgraded(folder, 2) as bench:
        daemon, book, second_s = bench.daemon, bench.daemon.trader.book, TOMORROW_S + DAY_S
        assert daemon.core.orders == LATER_ORDERS and daemon.orders.validity_s("marketer") == 900
        assert book.committed_mw == {GATE_S + DAY_S: 2.5, second_s: 2.5, second_s + HOUR_S: 1.0}
        assert list(book.unconfirmed_mw.values()) == [2.5] * (12 + 22)  # 09:00 and 11:00 to 21:00, and the next day's
        for repeat in (
            {"id": "c2", "mw": 3.0, "until": "2026-05-12T11:00Z"},
            {"id": "d2", "mw": 7.0, "source": "marketer"},
        ):
            assert await daemon.facade.has_applied(parse("cmd/export_limit", repeat))
        assert daemon.steps.seq == 14 and alarms(bench) == {"result_overdue"}

        await command(bench, "schedule", gate=FIRST_GATE, periods=[{"start": iso(GATE_S + 25 * HOUR_S), "mw": 1.5}])
        await bench.restart()
        bids = await stored(bench, trades.sent_bids, 0, 2**40)
    answers = {row: (bid.accepted_mw, bid.price_eur_mwh) for row, bid in enumerate(bids) if bid.accepted_mw is not None}
    assert len(bids) == 48 and answers == {12: (2.5, 40), 13: (1.5, None), 24: (2.5, 55), 25: (1.0, 60)}
    assert CallLog(folder / "feeds.json").usage("solcast").calls_s == [GATE_S + DAY_S]


@both_versions
def test_every_row_is_kept_and_none_is_left_in_an_old_form(folder, site, version):
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        before = tables(db)
    store(site, [])
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        after = tables(db)
    kept_columns = {"commands": 3, "gates": 3, "positions": 3}
    for name in before.keys() - {"state"}:
        width = kept_columns.get(name, len(before[name][0]) if before[name] else 0)
        assert [row[:width] for row in after[name]] == [row[:width] for row in before[name]]
    state = dict(after["state"])
    assert {row for row in before["state"] if "orders" not in row[0] and row[0] != "validities_s"} < set(after["state"])
    assert set(json.loads(state["orders"])["orders"]) == {"idle", "limits"} and "orders_revision" not in state
    assert [json.loads(row[3])["limit_source"] for row in after["gates"]] == [None, "grid"][:version]
    ledgers = {row[0]: json.loads(row[3]) for row in after["positions"]}
    assert ledgers[GATE_S] == [["", 0, 0, False, None, None, 5]]
    assert ledgers[TOMORROW_S] == [[FIRST_GATE, 2.5, 0, False, None, None, 2]]
    assert ledgers[TOMORROW_S + 2 * HOUR_S] == [[FIRST_GATE, 2.5, 0, False, None, None, None]]


@pytest.mark.parametrize(
    ("committed", "unconfirmed", "day_ahead", "intraday"),
    [
        ("NULL", 1.5, {}, {"bought_mw": 1.0}),
        (2.0, 1.5, {"scheduled_mw": 2.0}, {"bought_mw": 0.5}),
        (1.0, "NULL", {}, {"bought_mw": 1.0, "scheduled_mw": 1.0}),
    ],
)
def test_a_period_that_was_bid_at_two_gates_keeps_its_positions(
    folder, site, committed, unconfirmed, day_ahead, intraday
):
    closes_s = GATE_S + 3 * HOUR_S
    edit(
        folder,
        f"""INSERT INTO gates VALUES ({closes_s}, 'ida1', 'sent', NULL), ({closes_s + 60}, 'ida2', 'missed', NULL);
        INSERT INTO bids VALUES ({closes_s - 300}, 'ida1', {closes_s}, {TOMORROW_S}, 1.5, -1.0, 1000),
            ({closes_s - 240}, 'ida2', {closes_s + 60}, {TOMORROW_S}, 4.0, 2.5, -50);
        REPLACE INTO positions VALUES ({TOMORROW_S}, {committed}, {unconfirmed})""",
    )
    expected = Trade(FIRST_GATE, 2.5, **day_ahead), Trade("20260512T1300Z_ida1", **intraday)
    assert book_in(site).ledgers[TOMORROW_S] == expected


@both_versions
async def test_one_that_is_damaged_too_is_salvaged_and_then_migrated(folder, version, tmp_path):
    damage(folder, "commands")
    async with upgraded(tmp_path / "running", version) as bench:  # a bench cannot store its history in a damaged one
        await bench.stop()
        shutil.rmtree(tmp_path / "running")
        (tmp_path / "running").mkdir()
        shutil.copy(folder / "journal.sqlite", tmp_path / "running")
        await bench.start()
        assert "journal_damaged" in alarms(bench) and bench.daemon.core.orders == (ORDERS, LATER_ORDERS)[version - 1]
        assert len(await stored(bench, trades.sent_bids, 0, 2**40)) == 24 * version
        assert len(bench.daemon.trader.book.unconfirmed_mw) == (22, 34)[version - 1]
        assert not await stored(bench, lambda db: db.execute("SELECT * FROM positions WHERE ledger IS NULL").fetchall())


@both_versions
async def test_a_releases_backup_opens_whole_and_in_doubt(folder, version):
    edit(folder, "PRAGMA journal_mode = DELETE")  # all that their `backup` did to the copy
    for path in set(folder.iterdir()) - {folder / "journal.sqlite"}:
        path.unlink()
    async with upgraded(folder, version) as bench:
        assert "is a backup" in bench.daemon.alarms.active["in_doubt"].message
        assert bench.daemon.core.orders == (ORDERS, LATER_ORDERS)[version - 1]
        assert len(await stored(bench, trades.sent_bids, 0, 2**40)) == 24 * version
        assert len(bench.daemon.trader.book.unconfirmed_mw) == (22, 34)[version - 1]
    assert len(journalled_run(bench.site).steps.query("~unrecorded")) == 7 * version


@both_versions
def test_positions_outlive_the_loss_of_their_bids(folder, site, version):
    damage(folder, "bids")
    database.set_aside(folder / "journal.sqlite", GATE_S)
    book = book_in(site)
    assert book.committed_mw[TOMORROW_S] == 2.0 and list(book.unconfirmed_mw.values()) == [2.5] * (22, 43)[version - 1]


@both_versions
def test_garbled_values_do_not_stop_the_migration(folder, site, version):
    edit(
        folder,
        """UPDATE state SET value = '{"idle' WHERE key = 'orders'; UPDATE gates SET reasons = '{"pla';
        UPDATE bids SET trade_mw = 'x', closes_s = 1e18 WHERE rowid = 1;
        UPDATE bids SET trade_mw = x'ff' WHERE rowid = 2""",
    )
    store(site, [])
    assert active_orders(site) == (ORDERS, LATER_ORDERS)[version - 1]
    assert book_in(site).committed_mw[TOMORROW_S] == 2.0


@pytest.mark.parametrize("version", [2])
def test_a_migration_that_fails_leaves_the_journal_as_it_was(folder, site):
    edit(folder, "CREATE TRIGGER fails BEFORE UPDATE ON positions BEGIN SELECT raise(FAIL, 'disk is full'); END")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as db:
        before = tables(db)
        with pytest.raises(InputError, match="disk is full"):
            store(site, [])
        assert tables(db) == before and db.execute("PRAGMA user_version").fetchone() == (2,)


@both_versions
@pytest.mark.parametrize("lost", ["journal.sqlite", "orders.json"])
def test_either_copy_of_the_orders_is_enough(folder, site, version, lost):
    (folder / lost).unlink()
    assert active_orders(site) == (ORDERS, LATER_ORDERS)[version - 1]


@pytest.mark.parametrize("version", [2])
def test_the_journal_alone_has_the_orders_revision_ids_and_validities(site):
    with existing(site) as db:
        copy = queries.saved(db, GATE_S).orders_copy
    assert (copy.revision, copy.validities_s) == (4, (("marketer", 900),))
    assert [order.id for order in copy.latest] == ["d0", "d1", "d2"]


def test_where_the_first_versions_copies_differ_the_file_holds(folder, site):
    """It counted no revisions, and wrote the file before each acknowledgement."""
    orders = {"idle": True, "export_limit_mw": None, "until_s": None}
    (folder / "orders.json").write_text(json.dumps({"version": 1, "orders": orders}))
    assert active_orders(site) == Orders(idle=True)


@pytest.mark.parametrize("version", [2])
def test_the_orders_file_of_a_later_release_still_holds(folder, site):
    """After going back without restoring the backup, it is the only copy that can be read."""
    (folder / "journal.sqlite").unlink()
    fields = json.loads((folder / "orders.json").read_text())
    (folder / "orders.json").write_text(json.dumps(fields | {"version": 9, "added": 1}))
    assert active_orders(site) == LATER_ORDERS


@pytest.mark.parametrize("garbled", [0, -1, 99])
def test_a_journal_whose_version_is_garbled_too_is_salvaged(folder, site, garbled):
    store(site, [])
    edit(folder, f"PRAGMA user_version = {garbled}")
    database.set_aside(folder / "journal.sqlite", GATE_S)
    assert book_in(site).committed_mw[TOMORROW_S] == 2.0


@both_versions
def test_the_commands_that_only_read_leave_it_unchanged(folder, site, version, tmp_path):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    run = journalled_run(site)
    assert len(run.steps.query("~unrecorded")) == 7 * version
    assert run.bids["trade_mw"].tolist() == [2.5] * 24 * version
    assert run.bids["accepted_mw"].dropna().tolist() == ([], [2.5, 2.5, 1.0])[version - 1]
    assert "handed over in time" in explanation(site, GATE_S)
    back_up(site, tmp_path / "backup")
    active_orders(site)  # all that `probe` reads
    after = {path: path.read_bytes() for path in folder.iterdir()}
    after.pop(folder / "journal.sqlite-shm", None)  # SQLite gives any reader an index file and an empty log
    assert after.pop(folder / "journal.sqlite-wal", b"") == b"" and after == before
