"""The record of what operators' limits cost, against energies worked out by hand."""

import csv

from controller.config import load_site
from controller.journal import entries, store
from controller.journal.export import curtailments, journalled_run
from controller.journal.records import StepReasons
from controller.signals import Step
from hil.rigs.daemon_process import write_site
from tests.support import run
from tests.support.steady_bench import START_S, command, commit, steady_bench


def test_each_source_gets_its_own_energies_for_each_period(tmp_path):
    path = write_site(tmp_path / "site.toml", {"market.calendar": "day-ahead"})
    rows = [  # quarter-hours: available, PV, battery, grid, committed; the source and its limit
        ((8, 8, 0, 8, 8), None, 10),
        ((8, 4, -1, 3, 7), "grid", 3),  # 5 MW withheld, of which 1 is stored; 4 undelivered
        ((12, 3, 0, 3, 0), "grid", 3),  # the connection would have taken only 10
        ((8, 0, 0, 0, 0), "marketer", 6),  # curtailed for the price: only 2 MW lay above the limit
        ((2, 2, 0, 2, 0), "grid", 3),
        ((None, None, None, None, 7), "grid", 1),
    ]
    entry = []
    for number, (powers_mw, source, limit_mw) in enumerate(rows):
        step = Step(START_S + 900 * number, 900, *powers_mw, 50.0, pv_estimated=powers_mw[0] != powers_mw[1])
        entry += entries.step(number + 1, False, step, StepReasons(export_limit_mw=limit_mw, limit_source=source))
    store(load_site(path), entry)

    printed = run("firmsun", "export", path, "--out", tmp_path / "run").stdout
    assert "Limited by grid for 1.00 h: about 3.000 MWh of PV withheld, 2.750 MWh of it lost; 1.000 MWh" in printed
    with (tmp_path / "run/curtailment.csv").open() as file:
        table = [[start, source, *map(float, rest)] for start, source, *rest in list(csv.reader(file))[1:]]
    assert table == [
        ["2026-05-12T09:00:00Z", "grid", 1800, 3, 5, 1.5, 3, 2.75, 1, 1800, 0],
        ["2026-05-12T09:00:00Z", "marketer", 900, 6, 2, 0, 0.5, 0.5, 0, 900, 0],
        ["2026-05-12T10:00:00Z", "grid", 1800, 2, 0.5, 0.5, 0, 0, 0, 0, 900],
    ]


async def test_a_limit_that_ends_within_its_step_is_recorded(tmp_path):
    async with steady_bench(tmp_path, {"control.follow_s": 5, "control.revert_s": 30}) as bench:
        await commit(bench, 4.0)
        await bench.run_for(130)
        await command(bench, "export_limit", mw=1.0, source="grid")
        await bench.run_for(60)
        await command(bench, "export_limit", mw=None, source="grid")
        await bench.run_for(200)
    [row] = curtailments(journalled_run(bench.site))
    assert (row.source, row.duration_s, row.limit_mw) == ("grid", 120, 1.0)
    assert 0.045 < row.undelivered_mwh < 0.06  # 3 MW for a minute, and the battery's way there
