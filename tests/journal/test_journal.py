"""The journal's file and its commands: migration, retention, `export`, `explain` and `backup`."""

import fcntl
import json
import sqlite3
from contextlib import closing
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from structlog.testing import capture_logs

from controller.errors import InputError
from controller.journal import (
    active_orders,
    back_up,
    database,
    entries,
    journal_path,
    migrations,
    offline,
    queries,
    store,
    trades,
    writer,
)
from controller.journal.archive import load_archive
from controller.journal.explain import explanation
from controller.journal.export import journalled_run
from controller.journal.offline import existing
from controller.journal.orders_file import OrdersCopy
from controller.journal.records import GateRecord, StepReasons
from controller.knowledge import WeatherRun
from controller.market.bids import Bid
from controller.market.book import Book
from controller.market.orders import Orders
from controller.runs.folder import write_run
from controller.series import EMPTY, Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, iso
from hil.rigs.cases import make_site
from hil.rigs.daemon_process import write_site
from tests.support import run
from tests.support.steady_bench import GATE_S, START_S, TOMORROW_S, command, commit, steady_bench


@pytest.fixture
def site(tmp_path):
    return make_site({"site.state_dir": str(tmp_path / "a state?#%")})


def step_entry(seq, time_s, dry_run=False):
    return entries.step(seq, dry_run, Step(time_s, 120, 1.0, 1.0, 0.0, 1.0, 1.0, 50.0), StepReasons())


def test_an_older_journal_is_read_as_it_is_and_migrated_when_written(site, monkeypatch):
    store(site, step_entry(1, START_S))
    later = [*migrations.MIGRATIONS, "ALTER TABLE steps ADD COLUMN added REAL DEFAULT 7"]
    with monkeypatch.context() as patch:
        for module in (migrations, database):
            patch.setattr(module, "MIGRATIONS", later)
        before = journal_path(site).read_bytes()
        with existing(site) as db:
            assert db.execute("SELECT seq, added FROM steps").fetchall() == [(1, 7)]
        assert journal_path(site).read_bytes() == before
        store(site, step_entry(2, START_S + 120))
    with pytest.raises(InputError, match=f"has version {len(later)}"):
        store(site, [])


def test_nonsense_costs_only_itself(site):
    unstorable = step_entry(2, START_S + 120) + entries.command("\udc80", START_S, "cmd/mode", "{}")
    store(site, step_entry(1, START_S) + entries.state(ageing="garbled", delivery={"garbled": 1}, delivered_seq=1))
    with closing(database.open_for_writing(journal_path(site))) as db:
        database.write(db, [unstorable, step_entry(3, START_S + 240)])
        assert [seq for seq, _ in queries.steps_after(db, 0, 0, 10)] == [1, 3]
        assert queries.saved(db, START_S).delivered_seq == 1


@pytest.mark.parametrize("garbled", [None, "", "[]", '[["2026', '["abc"]', '[["g", "x"]]', "7"])
def test_a_garbled_ledger_keeps_its_positions(site, garbled):
    bid = Bid(GATE_S - 300, "day-ahead", GATE_S, TOMORROW_S, 1.5, -0.5, 1000.0)
    rows = [(START_S, 5.0, None, garbled), (TOMORROW_S, 2.0, 1.5, garbled), (TOMORROW_S + HOUR_S, None, 3.0, garbled)]
    store(site, entries.gate(GateRecord(GATE_S, "day-ahead", "sent", None, [bid])))
    store(site, [("INSERT INTO positions VALUES (?, ?, ?, ?)", rows)])
    book = Book(bids_count=False)
    with existing(site) as db, capture_logs() as logs:
        book.restore(trades.ledgers(db, 0))
    assert book.committed_mw == {START_S: 5.0, TOMORROW_S: 2.0} and len(logs) == 3
    assert book.unconfirmed_mw == {TOMORROW_S: 1.5, TOMORROW_S + HOUR_S: 3.0}
    book.add_result("20260512T1000Z_day-ahead", {TOMORROW_S: 1.75})
    assert book.held_mw[TOMORROW_S] == 1.75 and TOMORROW_S not in book.unconfirmed_mw


def test_retention_drops_what_is_old_but_no_command_id_and_no_order(site):
    old_s, kept_s = START_S - 11 * DAY_S, START_S - 9 * DAY_S
    hourly = [WeatherRun(s, Series.of([s], HOUR_S, [1])) for s in range(kept_s, START_S, HOUR_S)]
    store(site, step_entry(1, old_s) + step_entry(2, kept_s) + entries.weather(hourly))
    store(site, entries.command("a1", old_s, "cmd/mode", "{}") + entries.orders(OrdersCopy(Orders(idle=True))))
    with existing(site) as db:
        before = [run.issued_s for run in load_archive(db, START_S).as_of(START_S).weather]
    store(site, entries.pruning(START_S, 10))
    with existing(site) as db:
        assert [step.time_s for step in queries.steps(db, 0, START_S)] == [kept_s] and queries.command_payload(
            db, "a1", "cmd/mode"
        ) == ""
        assert [issued_s for (issued_s,) in db.execute("SELECT issued_s FROM weather ORDER BY 1")] == before
    assert len(before) == 48 + 7 * 4 + 1 and active_orders(site).idle


@given(st.lists(st.tuples(st.integers(0, 20), st.integers(1, 4), st.integers(1, 5)), min_size=1, max_size=6))
def test_stored_prices_replace_each_other_as_those_in_memory_do(updates):
    expected = EMPTY
    with closing(sqlite3.connect(":memory:")) as db:
        migrations.migrate(db)
        for value, (first, length, count) in enumerate(updates):
            series = Series.of(first + length * np.arange(count), length, np.full(count, value))
            database.write(db, [entries.market("day_ahead", series, 0)])
            expected = expected.updated(series)
        found = queries.market(db, 0, 100)["day_ahead"]
    assert [list(each) for each in vars(found).values()] == [list(each) for each in vars(expected).values()]


def test_export_takes_the_days_asked_for_and_dry_runs_only_if_there_is_nothing_else(site):
    with pytest.raises(InputError, match="there is no journal"):
        journalled_run(site)
    store(site, step_entry(1, START_S, dry_run=True))
    assert len(journalled_run(site).steps) == 1
    store(site, step_entry(2, START_S + 120) + step_entry(3, TOMORROW_S))
    assert journalled_run(site).steps.query("~unrecorded")["time_s"].tolist() == [START_S + 120, TOMORROW_S]
    assert journalled_run(site, date(2026, 5, 13)).steps["time_s"].tolist() == [TOMORROW_S]
    with pytest.raises(InputError, match="no step from its start to 2026-05-11"):
        journalled_run(site, None, date(2026, 5, 11))


async def test_export_settles_the_money_at_the_prices_that_the_feeds_gave(tmp_path):
    async with steady_bench(tmp_path) as bench:
        bench.daemon.recent.add_market("day_ahead", Series.of([START_S], HOUR_S, [100.0]), START_S)
        await commit(bench, 5.0)
        await command(bench, "mode", mode="idle")
        await bench.run_for(HOUR_S)
        await bench.daemon.journal.flush()
        summary = write_run(journalled_run(bench.site), tmp_path / "out")
    assert summary["imbalance_mwh"] == approx(1.0, abs=0.01)
    assert summary["revenue_eur"] == approx(5 * 100 - 1 * 114, abs=1)


async def test_explain_gives_the_inputs_the_decision_and_the_limit(tmp_path):
    async with steady_bench(tmp_path, {"battery.power_mw": 2.0}) as bench:
        await commit(bench, 9.0)
        await bench.run_for(600)
        await command(bench, "export_limit", mw=2.0)
        await bench.run_until(GATE_S)
    step, gate = (" ".join(explanation(bench.site, at_s).split()) for at_s in (START_S + 130, GATE_S))
    assert "Inputs PV 4.00 MW" in step and "committed 9.00 MW" in step and "setpoint 2.00 MW" in step
    assert "Bound by battery power for 120 s" in step
    assert "handed over in time" in gate and "Wed 13:00 7.00 - 2.50 1.40 50.00 export limit" in gate
    assert "day-ahead closed 2026-05-12T10:00:00Z +1.4 MW" in " ".join(explanation(bench.site, TOMORROW_S).split())
    with pytest.raises(InputError, match=f"the steps run from {iso(START_S)}"):
        explanation(bench.site, START_S - HOUR_S)


async def test_a_backup_taken_while_it_runs_restores_the_plant(tmp_path):
    async with steady_bench(tmp_path / "state") as bench:
        await commit(bench, 5.0)
        await bench.run_for(600)
        await bench.daemon.journal.flush()
        back_up(bench.site, tmp_path / "copy")
        with pytest.raises(InputError, match="exists already"):
            back_up(bench.site, tmp_path / "copy")
        with pytest.raises(InputError, match="cannot be written"):
            back_up(bench.site, tmp_path / "nowhere" / "copy")
        await bench.stop()

        (tmp_path / "state").rename(tmp_path / "old")
        (tmp_path / "state").mkdir()
        (tmp_path / "copy").rename(journal_path(bench.site))
        await bench.start()
        assert bench.daemon.core.committed_mw(START_S) == 5.0 and bench.daemon.steps.seq >= 5


def test_the_commands_as_a_user_types_them(site, tmp_path):
    store(site, step_entry(1, START_S))
    path = write_site(tmp_path / "site.toml", {"site.state_dir": str(site.site.state_dir)})
    assert "Step of 120 s" in run("firmsun", "explain", path, "--at", "2026-05-12T11:01").stdout  # Madrid time
    refused = run("firmsun", "explain", path, "--at", "noon")
    assert refused.returncode == 2 and "--at noon" in refused.stderr
    assert run("firmsun", "export", path, "--out", tmp_path / "out", "--to", "2026-05-12").returncode == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["pv_available_mwh"] == approx(1 / 30, abs=1e-4)


async def test_the_daemon_and_a_command_both_write_under_the_journals_lock(tmp_path, monkeypatch):
    held = []

    def probing(db, given):
        with (tmp_path / "journal.lock").open() as other:
            try:
                fcntl.flock(other, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held.append(False)
            except BlockingIOError:
                held.append(True)
        database.write(db, given)

    monkeypatch.setattr(offline, "write", probing)
    monkeypatch.setattr(writer, "write", probing)
    async with steady_bench(tmp_path):  # it stores its history as a command does
        pass
    assert len(held) >= 2 and all(held)
