"""Gaps, outages and the warranty in a plant's accounts, and exports that add up."""

import json
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controller.journal import entries, store
from controller.journal.export import journalled_run, write_export
from controller.journal.export.accounts import Accounts
from controller.journal.records import DeviceSpell, StepReasons
from controller.market.book import Book
from controller.series import Series
from controller.signals import Step
from controller.times import DAY_S, HOUR_S, from_iso, iso
from hil.rigs.cases import make_site
from tests.support.steady_bench import METER, START_S, command, commit, steady_bench

MAY = date(2026, 5, 1), date(2026, 5, 31)
JUNE_S = from_iso("2026-05-31T22:00:00Z")
TWO = {"pv.devices": [{"host": "a"}, {"host": "b"}], "battery.capacity_mwh": 0, "market.premium_eur_mwh": 30}


def exported(site, folder, *days):
    write_export(journalled_run(site, *days), folder)
    return json.loads((folder / "summary.json").read_text()), pd.read_csv(folder / "periods.csv")


def price_at_100(bench, start_s):
    bench.daemon.recent.add_market("day_ahead", Series.of([start_s], 2 * HOUR_S, [100.0]), start_s)


@pytest.mark.parametrize(("settings", "back_s", "unmeasured_s"), [(METER, 600, 0), ({}, 600, 240), (METER, None, 240)])
async def test_a_gap_at_the_months_end_keeps_what_was_sold(tmp_path, settings, back_s, unmeasured_s):
    """7 MW are sold at 100 for the last quarter-hour, and the daemon is down for its last four minutes."""
    settings = settings | {"market.calendar": "mibel-2025", "battery.capacity_mwh": 0}
    async with steady_bench(tmp_path / "state", settings, start_s=JUNE_S - 900, pv_mw=7.0) as bench:
        price_at_100(bench, JUNE_S - HOUR_S)
        await command(bench, "schedule", periods=[{"start": iso(JUNE_S - 900), "mw": 7.0}])
        await bench.run_until(JUNE_S - 240)
        await bench.stop()
        if back_s:
            await bench.run_until(JUNE_S + back_s)
            await bench.start()
            await bench.run_for(60)
    summary, periods = exported(bench.site, tmp_path / "out", *MAY)
    missing_mwh = 7 * unmeasured_s / HOUR_S
    assert periods[["duration_s", "unrecorded_s", "unmeasured_s"]].to_numpy().tolist() == [[900, 240, unmeasured_s]]
    assert (summary["day_ahead_eur"], summary["net_eur"]) == (175, approx(175 - 114 * missing_mwh, abs=0.3))
    assert summary["unmeasured_sold_mwh"] == approx(missing_mwh, abs=1e-4)
    for name in ("owner.html", "report.html"):
        text = (tmp_path / "out" / name).read_text()
        assert "not running for 4 min" in text and ("Delivery that is not known" in text) == bool(unmeasured_s)


@pytest.mark.parametrize(("after_mwh", "grid_mw"), [(106.0, 4.0), (100.0, np.nan), (2.0, np.nan)])
def test_a_counter_that_is_stuck_or_was_reset_fills_no_gap(tmp_path, after_mwh, grid_mw):
    site, entry = make_site({"site.state_dir": str(tmp_path)}), []
    for seq, meter_mwh in enumerate([100.0, after_mwh]):
        step = Step(START_S + 2 * HOUR_S * seq, HOUR_S, 2, 2, 0, 2, 0, 50)
        entry += entries.step(seq, False, step, StepReasons(meter_mwh=meter_mwh))
    store(site, entry)
    assert journalled_run(site).steps["grid_mw"].tolist() == approx([2, *[grid_mw] * 4, 2], nan_ok=True)


@pytest.mark.parametrize(
    ("kind", "more", "cause", "lost_mwh"),
    [("trip", {}, "fault", 1.5), ("derate", {}, "no output", 1.5), ("refuse", METER, "no reading", 0)],
)
async def test_what_an_inverter_lost_is_what_the_other_gave(tmp_path, kind, more, cause, lost_mwh):
    """One of two is out for half an hour in 6 MW of sun. One that is only silent goes on, as the meter shows."""
    fault = {"kind": kind, "device": "pv2", "at_s": 600, "for_s": 1800, "value": 0 if kind == "derate" else None}
    async with steady_bench(tmp_path, TWO | more, [fault], pv_mw=6.0) as bench:
        price_at_100(bench, START_S)
        await commit(bench, 6.0)
        await bench.run_for(HOUR_S)
    accounts = Accounts.of(journalled_run(bench.site))
    [outage], devices = accounts.outages.itertuples(), accounts.devices.set_index("device")
    assert (outage.device, outage.cause, outage.hours) == ("pv2", cause, approx(0.5, abs=0.02))
    assert (outage.lost_mwh, outage.lost_eur / (100 + 30 + 14)) == approx((lost_mwh, lost_mwh), abs=0.03)
    assert devices["time_availability_pct"][["pv1", "pv2"]].tolist() == approx([100, 50], abs=2)
    assert devices["energy_availability_pct"]["pv2"] == approx(50 if lost_mwh else 100, abs=2)


async def test_a_plant_whose_every_link_is_down_loses_no_energy_by_that(tmp_path):
    async with steady_bench(tmp_path, TWO | METER, [{"kind": "refuse", "at_s": 240, "for_s": 480}]) as bench:
        await bench.run_for(960)
    accounts = Accounts.of(journalled_run(bench.site))
    assert accounts.outages["cause"].tolist() == ["no reading"] * 3 and accounts.figures()["lost_mwh"] == 0
    assert accounts.periods["delivered_mwh"].sum() == approx(4 * 960 / HOUR_S, abs=0.01)


async def test_with_no_inverter_left_the_days_before_tell_the_loss(tmp_path):
    """Three hours after 6 MW were last seen, what fades in is yesterday's 2 MW."""
    site = make_site({"site.state_dir": str(tmp_path)})
    store(site, [row for n in range(4) for row in step_of(n, START_S - DAY_S + n * HOUR_S, 2.0)])
    async with steady_bench(
        tmp_path, {"control.follow_s": 60}, [{"kind": "trip", "device": "pv", "at_s": 600}], pv_mw=6
    ) as bench:
        await bench.run_for(600 + 3 * HOUR_S)
    [outage] = Accounts.of(journalled_run(bench.site)).outages.itertuples()
    assert outage.lost_mwh == approx(6 * 0.5 + 2 * 2.5 - 6 * 2 / 60, abs=0.05)  # a collapse is believed two cycles late


def step_of(seq, time_s, pv_mw, battery_mw=0.0, sold_mw=0.0, soc_pct=50.0, meter_mwh=None):
    step = Step(time_s, HOUR_S, pv_mw, pv_mw, battery_mw, pv_mw + battery_mw, sold_mw, soc_pct)
    return entries.step(seq, False, step, StepReasons(meter_mwh=meter_mwh))


def test_the_warranty_counts_from_the_opening_count_and_outlasts_the_steps(tmp_path):
    site = make_site({"site.state_dir": str(tmp_path), "battery.warranty.opening_cycles": 100})
    for day in range(4):  # a full cycle each
        store(site, step_of(day, START_S + day * DAY_S, 0, 9.5))
    for _ in range(2):
        store(site, entries.pruning(START_S + 3 * DAY_S, retention_days=1))
    assert Accounts.of(journalled_run(site, last=date(2026, 5, 14))).warranty_used() == approx((103, 103 * 9.5))


def test_twelve_monthly_exports_add_up_to_the_years(tmp_path):
    """The daemon is down over two turns of the month, once with no counter, and for all of August."""
    terms = {"market.premium_eur_mwh": 30, "market.import_fee_eur_mwh": 5, "site.grid_charging": True}
    site = make_site({"site.state_dir": str(tmp_path), "market.calendar": "day-ahead", **terms})
    random, starts_s = np.random.default_rng(1), from_iso("2024-12-31T23:00:00Z") + HOUR_S * np.arange(8760)
    pv_mw, soc_pct = random.uniform(0, 6, 8760).round(3), random.uniform(5, 95, 8760)
    soc_pct[::24] = 5
    battery_mw = (-np.diff(soc_pct, prepend=5) / 10).round(3)
    sold_mw, meter_mwh = (pv_mw + battery_mw).round(), (pv_mw + battery_mw).cumsum()
    down = [("01-31T20", "02-01T03"), ("04-30T10", "05-01T10"), ("07-30T00", "09-02T00")]
    down_s = [[from_iso(f"2025-{time}:00:00Z") for time in span] for span in down]
    book, entry = Book(bids_count=False), []
    book.add_schedule(dict(zip(starts_s.tolist(), sold_mw.tolist(), strict=True)))
    entry += entries.book(book, starts_s.tolist())
    entry += entries.market("day_ahead", Series.of(starts_s, HOUR_S, random.uniform(-20, 150, 8760)), 0)
    for n, time_s in enumerate(starts_s.tolist()):
        if not any(first_s <= time_s < last_s for first_s, last_s in down_s):
            entry += step_of(
                n, time_s, pv_mw[n], battery_mw[n], sold_mw[n], soc_pct[n], meter_mwh[n] if n > 1000 else None
            )
            if n % 100 == 0:
                entry += entries.spells([], [DeviceSpell(time_s, time_s + HOUR_S, "pv1", "pv", "fault", 1, 0, 5, 1, 2)])
    store(site, entry)

    year, periods = exported(site, tmp_path / "year", date(2025, 1, 1), date(2025, 12, 31))
    firsts = [date(2025 + n // 12, n % 12 + 1, 1) for n in range(13)]
    months = [exported(site, tmp_path / "month", firsts[n], firsts[n + 1] - timedelta(1)) for n in range(12)]
    pd.testing.assert_frame_equal(pd.concat([each for _, each in months], ignore_index=True), periods, atol=1e-4)
    assert (len(periods), periods["committed_mwh"].sum()) == (8760, approx(sold_mw.sum()))
    assert (year["unmeasured_hours"], year["unrecorded_hours"]) == (7, 7 + 24 + 34 * 24)
    for name in (*periods.filter(regex="_eur$"), "delivered_mwh", "exported_mwh"):
        assert periods[name].sum() == approx(year[name], abs=0.01)
    for name in ("net_eur", "imbalance_mwh", "lost_mwh", "lost_eur", "unrecorded_hours", "unmeasured_sold_mwh"):
        assert sum(summary[name] for summary, _ in months) == approx(year[name], abs=0.01) and year[name]
