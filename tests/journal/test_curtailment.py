"""The record of what operators' limits cost, against energies worked out by hand."""

from contextlib import closing

import pandas as pd
from pytest import approx

from controller.config import load_site
from controller.journal import entries, journal_path, store
from controller.journal.database import open_for_writing
from controller.journal.export import journalled_run
from controller.journal.export.accounts import Accounts
from controller.series import Series
from controller.times import HOUR_S
from hil.rigs.daemon_process import write_site
from tests.support import run
from tests.support.steady_bench import START_S, command, commit, steady_bench


def test_the_limits_in_a_released_journal_get_their_energies_for_each_period(tmp_path):
    path = write_site(tmp_path / "site.toml", {"market.calendar": "day-ahead"})
    rows = [  # quarter-hours: available, PV, battery, grid, committed; the source and its limit
        (8, 8, 0, 8, 7, None, 10),
        (8, 4, -1, 3, 7, "grid", 3),  # 5 MW withheld, of which 1 is stored; 4 undelivered
        (12, 3, 0, 3, 7, "grid", 3),  # the connection would have taken only 10
        (8, 0, 0, 0, 7, "marketer", 6),  # curtailed for the price: only 2 MW lay above the limit
        (2, 2, 0, 2, 0, "grid", 3),
        (None, None, None, None, 0, "grid", 1),
    ]
    with closing(open_for_writing(journal_path(load_site(path)), version=2)) as db, db:
        db.executemany(
            "INSERT INTO steps (time_s, pv_estimated, pv_available_mw, pv_mw, battery_mw, grid_mw, committed_mw,"
            " limit_source, export_limit_mw, dry_run, duration_s, wind_mw, bound, bound_s)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 0, 900, 0, 'none', 0)",
            [(START_S + 900 * number, row[0] != row[1], *row) for number, row in enumerate(rows)],
        )

    printed = run("firmsun", "export", path, "--out", tmp_path / "run").stdout
    assert "Limited by grid for 1.00 h: about 3.000 MWh of PV withheld, 2.750 MWh of it lost; 2.000 MWh" in printed
    assert pd.read_csv(tmp_path / "run/curtailment_periods.csv").iloc[:, :11].to_numpy().tolist() == [
        ["2026-05-12T09:00:00Z", "grid", 1800, 3, 5, 1.5, 3, 2.75, 2, 1800, 0],
        ["2026-05-12T09:00:00Z", "marketer", 900, 6, 2, 0, 0.5, 0.5, 0.25, 900, 0],
        ["2026-05-12T10:00:00Z", "grid", 900, 3, 0.5, 0.5, 0, 0, 0, 0, 0],
        ["2026-05-12T10:00:00Z", "grid", 900, 1, 0, 0, 0, 0, 0, 0, 900],
    ]


async def test_each_order_has_a_row_with_its_own_times_and_cost(tmp_path):
    """7 MW of sun are sold at 100 with a premium of 30, and a shortfall costs 114. No order begins with a step."""
    settings = {"battery.capacity_mwh": 0, "market.premium_eur_mwh": 30}
    async with steady_bench(tmp_path, settings, pv_mw=7.0) as bench:
        bench.daemon.recent.add_market("day_ahead", Series.of([START_S], HOUR_S, [100.0]), START_S)
        await commit(bench, 7.0)
        await bench.run_for(60)
        await command(bench, "export_limit", mw=5.0, source="marketer")
        for mw in (0.0, 3.0, 8.0, 2.0, None):
            await command(bench, "export_limit", mw=mw, source="grid", by="TSO", reason=f"to {mw}")
            await bench.run_for(360)
        await bench.restart()  # the marketer's order stays one
        await bench.run_for(360)
        await command(bench, "export_limit", mw=None, source="marketer")
        await bench.run_for(200)
    accounts = Accounts.of(journalled_run(bench.site))
    orders = accounts.orders.set_index("limit_mw").loc[[0, 3, 8, 2, 5]]
    assert (orders[["start", "end"]] - START_S).to_numpy().tolist() == [
        *([60 + 360 * n, 420 + 360 * n] for n in range(4)),
        [60, 2220],
    ]
    assert orders["reason"].tolist()[:4] == ["to 0.0", "to 3.0", "to 8.0", "to 2.0"]
    for column, per_mwh in {"curtailed_mwh": 1, "lost_premium_eur": 30, "imbalance_eur": 14, "cost_eur": 144}.items():
        assert (orders[column] / per_mwh).tolist() == approx([0.7, 0.4, 0, 0.5, 0.6], abs=0.005)
    assert accounts.figures()["ordered_shortfall_mwh"] == approx(-accounts.periods["imbalance_mwh"].sum(), abs=0.01)


async def test_an_order_has_the_sender_of_its_own_command_and_a_garbled_one_does_no_harm(tmp_path):
    async with steady_bench(tmp_path, pv_mw=7.0) as bench:
        for source, mw, by in (("grid", 3, "Ana"), ("marketer", 3, "Ben"), ("grid", None, "Eva"), ("grid", 3, None)):
            await command(bench, "export_limit", mw=mw, source=source, by=by)
            await bench.run_for(240)
    store(bench.site, entries.command("garbled", START_S, "cmd/export_limit", '{"mw": 3, "sou'))
    orders = Accounts.of(journalled_run(bench.site)).orders
    assert orders[["source", "by"]].fillna("").to_numpy().tolist() == [
        ["grid", "Ana"],
        ["marketer", "Ben"],
        ["grid", ""],
    ]
