import csv
import gzip
import json
import os

import pytest

from controller.errors import InputError
from controller.inputs.tables.source import Source
from controller.remote import command_intake
from controller.remote.outbox import write_bids
from controller.remote.schedule_file import schedule_fields
from controller.times import from_iso
from hil.rigs.cases import make_site
from hil.rigs.waiting import until
from tests.support.memory_daemon import BIDS, GATE, NOW_S, make_remote, running

TEN_S = from_iso("2026-06-01T10:00:00Z")


def table(mw):
    return f"time,power_mw\n2026-06-01T10:00:00Z,{mw}\n2026-06-01T11:00:00Z,2\n"


async def test_a_resend_leaves_one_file_with_the_same_ids(daemon, tmp_path):
    remote = make_remote(daemon, {"market.outbox": tmp_path / "out"})
    assert await remote.hand_over(GATE, BIDS) == "sent"
    assert await remote.hand_over(GATE, BIDS) == "sent"
    [path] = (tmp_path / "out").iterdir()
    assert path.name == "20260601T1000Z_day-ahead_test.csv"
    times = "2026-06-01T10:00:00Z,2026-06-01T09:55:00Z"
    assert path.read_text().splitlines() == [
        "id,site,gate,closes,submitted_at,period_start,duration_s,position_mw,trade_mw,limit_price_eur_mwh",
        f"20260601T1000Z_day-ahead_20260602T1000Z,test,day-ahead,{times},2026-06-02T10:00:00Z,3600,4.0,4.0,-50.0",
        f"20260601T1000Z_day-ahead_20260602T1100Z,test,day-ahead,{times},2026-06-02T11:00:00Z,3600,3.5,-0.5,1000.0",
    ]


def test_no_file_shows_while_it_is_written_nor_if_the_gate_closes_meanwhile(tmp_path):
    def slow_disk_s():
        assert not list(tmp_path.glob("*.csv"))
        return GATE.closes_s

    assert not write_bids(tmp_path, "test", 3600, BIDS, slow_disk_s)
    assert not list(tmp_path.iterdir())


def test_a_site_name_stays_text_and_sites_share_a_folder(tmp_path):
    names = ['=SUM(1,2) "x"', "../up", "a b", "a_b", "Peñarroya" * 11, "Peñarroya" * 11 + "2"]
    for name in names:
        assert write_bids(tmp_path, name, 3600, BIDS, lambda: NOW_S)
    cells = {next(csv.DictReader(path.read_text("utf-8").splitlines()))["site"] for path in tmp_path.iterdir()}
    assert cells == {'\'=SUM(1,2) "x"', *names[1:]}


async def test_an_outbox_that_fails_is_an_alarm_and_the_bids_do_not_count(daemon, tmp_path):
    remote = make_remote(daemon, {"market.outbox": tmp_path / "share" / "out"})
    (tmp_path / "share").touch()
    assert await remote.hand_over(GATE, BIDS) == "not sent"
    assert "Not a directory" in daemon.alarms["outbox"]
    (tmp_path / "share").unlink()
    assert await remote.hand_over(GATE, BIDS) == "sent"
    assert not daemon.alarms


def test_the_outbox_cannot_be_the_inbox(daemon, tmp_path):
    with pytest.raises(InputError, match="must differ"):
        make_remote(daemon, {"market.outbox": tmp_path, "market.inbox": tmp_path})


async def test_schedule_files_apply_oldest_first_and_a_bad_one_is_set_aside_with_its_reason(daemon, tmp_path):
    for age_s, (name, content) in enumerate([("too-much.csv", table(99)), ("a.csv", table(4)), ("b.csv", table(3))]):
        (tmp_path / name).write_text(content)
        os.utime(tmp_path / name, (NOW_S - age_s, NOW_S - age_s))
    (tmp_path / "upload.csv.part").write_text(table(1))
    async with running(daemon, {"market.inbox": tmp_path}):
        await until(lambda: "inbox" in daemon.alarms)
    assert [command.positions_mw[TEN_S] for command in daemon.applied] == [3, 4]
    assert sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")) == [
        "done/a.csv",
        "done/b.csv",
        "refused/too-much.csv",
        "refused/too-much.csv.reason.txt",
        "upload.csv.part",
    ]
    assert "99 MW is outside" in (tmp_path / "refused" / "too-much.csv.reason.txt").read_text()
    assert "too-much.csv" in daemon.alarms["inbox"]


async def test_a_dry_run_leaves_the_file_and_one_that_was_not_moved_is_not_applied_twice(daemon, tmp_path):
    (tmp_path / "a.csv").write_text(table(4))
    async with running(daemon, {"market.inbox": tmp_path}, dry_run=True):
        await until(lambda: daemon.applied)
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
    async with running(daemon, {"market.inbox": tmp_path}):
        await until((tmp_path / "done" / "a.csv").exists)
    assert len(daemon.applied) == 1


RESULT_OF = "20260531T1000Z_day-ahead"
ROW = "2026-06-01T10:00:00Z,3600,4"


@pytest.mark.parametrize(
    ("name", "content", "gate"),
    [
        (f"result_{RESULT_OF}_my-plant.csv", f"time,duration_s,mw\n{ROW}\n", RESULT_OF),
        ("a.csv", f"time,duration_s,mw,Gate\n{ROW},{RESULT_OF}\n", RESULT_OF),
        ("a.csv", f"id,gate,time,duration_s,mw\n{RESULT_OF}_20260601T1000Z,day-ahead,{ROW}\n", RESULT_OF),
        ("a.json", json.dumps({"gate": RESULT_OF, "periods": [{"start": ROW[:20], "mw": 4}]}), RESULT_OF),
        ("20260531T1403Z_schedule.csv", f"time,duration_s,mw\n{ROW}\n", None),
        ("a.csv", f"time,duration_s,mw,gate\n{ROW},20260531T1000Z_typo\n", "20260531T1000Z_typo"),
    ],
)
def test_a_schedule_file_names_its_gate_in_a_column_or_in_its_name(name, content, gate):
    fields = schedule_fields(Source(name, content.encode()), make_site())
    assert fields == {"periods": [{"start": ROW[:20], "mw": 4}], "gate": gate}


def test_a_schedule_file_answers_one_gate():
    content = f"time,duration_s,mw,gate\n{ROW},{RESULT_OF}\n2026-06-01T11:00:00Z,3600,4,20260530T1000Z_day-ahead\n"
    with pytest.raises(InputError, match=r"a\.csv: it answers both"):
        schedule_fields(Source("a.csv", content.encode()), make_site())


def test_a_result_keeps_its_prices():
    period = {"start": ROW[:20], "mw": 4, "price_eur_mwh": 61.5}
    as_json, as_csv = json.dumps({"periods": [period]}), f"time,duration_s,mw,price_eur_mwh\n{ROW},61.5\n"
    for content in (as_json, as_csv):
        assert schedule_fields(Source(RESULT_OF, content.encode()), make_site())["periods"] == [period]


@pytest.mark.parametrize("text", [table(4.8), table(4.8).replace(",", ";").replace(".", ",")], ids=["4.8", "4,8"])
async def test_an_upload_that_stalls_counts_as_a_whole(daemon, tmp_path, monkeypatch, text):
    monkeypatch.setattr(command_intake, "_SCAN_S", 0.01)
    monkeypatch.setattr(command_intake, "STALL_S", 0)
    first, rest = text[: text.index("8")], text[text.index("8") :]
    with (tmp_path / "a.csv").open("w") as upload:
        print(first, end="", file=upload, flush=True)
        async with running(daemon, {"market.inbox": tmp_path}):
            await until(lambda: list(tmp_path.glob("*/a.csv")))
            print(rest, end="", file=upload, flush=True)
            await until(lambda: daemon.applied and len(daemon.applied[-1].periods) == 2)
    assert [list(each.positions_mw.values()) for each in daemon.applied] == [[4.8, 2]]


async def test_the_limit_on_a_files_size_holds_after_unpacking(daemon, tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(gzip.compress((table(4) + " " * 4_000_000).encode())))
    async with running(daemon, {"market.inbox": tmp_path}):
        await until(lambda: "inbox" in daemon.alarms)
    assert "unpacks to more than the limit of 4000000 bytes" in daemon.alarms["inbox"]
