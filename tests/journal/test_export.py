"""A plant's record as files: whole or not at all, safe from backtests, and with others' text as text."""

from dataclasses import replace

import pytest

from controller.errors import InputError
from controller.journal.export import journalled_run, write_export
from controller.runs.folder import write_run
from controller.status.text import status_text, verdict
from tests.support.steady_bench import command, commit, steady_bench


async def test_a_record_is_replaced_only_by_a_whole_record(tmp_path):
    def filling_up():
        yield "a line"
        raise OSError(28, "No space left on device")

    async with steady_bench(tmp_path / "state") as bench:
        await bench.run_for(240)
    record, out = journalled_run(bench.site), tmp_path / "out"
    write_run(record, out)
    before = {path: path.read_bytes() for path in out.iterdir()}
    with pytest.raises(InputError, match="a plant's record"):
        write_run(replace(record, notes={}), out)
    with pytest.raises(InputError, match="No space left"):
        write_run(replace(record, steps=record.steps[:1]), out, {"more.csv": filling_up()})
    assert {path: path.read_bytes() for path in out.iterdir()} == before


async def test_a_sources_name_stays_text(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await commit(bench, 5.0)
        await command(bench, "export_limit", mw=2.0, source="=1+1\x9b\u202e", by="@SUM(A1)")
        await bench.run_for(240)
        status = bench.daemon.facade.status()
    assert "by =1+1?? for" in write_export(journalled_run(bench.site), tmp_path / "out")[-1]
    assert ",'=1+1??," in (tmp_path / "out/curtailment.csv").read_text()
    assert ",'@SUM(A1)," in (tmp_path / "out/commands.csv").read_text()
    assert "\u202e" not in (tmp_path / "out/owner.html").read_text()
    shown = status_text(status.model_copy(update={"verdict": verdict(status, bench.site)}), bench.site)
    assert "=1+1??" in shown and not {"\x9b", "\u202e"} & set(shown)


async def test_one_period_is_not_called_periods(tmp_path):
    async with steady_bench(tmp_path) as bench:
        await bench.run_for(240)
    assert write_export(journalled_run(bench.site), tmp_path / "out")[0].startswith("Wrote 1 period and 0 bids")
