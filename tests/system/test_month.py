"""A plant lives through February on the virtual clock, and its owner's report is worked out by hand.

Two inverters give 7 MW from 10 to 16 h. The battery takes 1 MWh in the first hour, and gives it back at 20 h.
A MWh is sold at 100 EUR and earns a premium of 30, and a shortfall costs 114.
"""

import html
import json
import re
from functools import partial

import numpy as np
import pandas as pd
from pytest import approx

from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import DAY_S, HOUR_S, from_iso, iso
from hil.case import Case
from hil.loop import Bench
from hil.rigs.cases import make_site
from hil.simulator import Fault, Scenario
from tests.support import run
from tests.support.planners import Flat, InlineWorker
from tests.support.steady_bench import command, site_file

START_S = from_iso("2026-01-31T23:00:00Z")
PLANT = {
    "pv.devices": [{"host": "pv1"}, {"host": "pv2"}],
    "meter.devices": [{"host": "meter"}],
    "battery.power_mw": 2,
    "battery.capacity_mwh": 4,
    "battery.charge_efficiency": 1,
    "battery.discharge_efficiency": 1,
    "battery.wear_eur_mwh": 10,
    "battery.warranty": {"cycles": 4000, "throughput_mwh": 12000, "opening_cycles": 1000},
    "market.calendar": "day-ahead",
    "market.premium_eur_mwh": 30,
}
SLOW = {"control.follow_s": 300, "control.step_s": 900, "control.revert_s": 900, "control.band_pct": 1}


def at(day, hour=0.0):
    return int(START_S + (day - 1) * DAY_S + hour * HOUR_S)


def schedule(day):
    """With no battery from the 9th to the 11th, and on the 11th with one inverter."""
    mw = dict.fromkeys(range(24), 0.0) | dict.fromkeys(range(10, 16), 3.5 if day == 11 else 7.0)
    mw |= {} if 9 <= day <= 11 else {10: 6.0, 20: 1.0}
    return [{"start": iso(at(day, hour)), "mw": each} for hour, each in mw.items()]


async def live_through_february(folder):
    site, calendar = make_site(PLANT | SLOW), load_calendar("day-ahead")
    hours_s = np.arange(START_S, at(30), HOUR_S)
    sun = Series.of(hours_s, HOUR_S, 7.0 * np.isin((hours_s - START_S) // HOUR_S % 24, range(10, 16)))
    prices = Series.of(hours_s, HOUR_S, np.full(len(hours_s), 100.0))
    faults = (
        Fault(kind="trip", device="pv2", at_s=at(9, 11) - START_S, for_s=4 * HOUR_S),
        Fault(kind="soc_jump", at_s=at(15, 2) - START_S, value=20),
    )
    case = Case(site, calendar, sun, START_S, at(29), market={"day_ahead": prices})
    worker = InlineWorker(partial(Flat, site, calendar, folder, 0.0))
    async with Bench(case, folder, Scenario(fault=faults), worker=worker, open_bids=False, confirm=False) as bench:
        bench.simulator.longest_step_s = 300
        order = partial(command, bench)
        events = {
            at(2, 9): partial(order, "outage", device="battery", until=iso(at(12)), **{"from": iso(at(9))}),
            at(5, 9): partial(order, "outage", device="pv1", until=iso(at(12)), by="Service", **{"from": iso(at(11))}),
            at(9, 12): partial(order, "alarm", key="device_fault/pv2", shelve_until=iso(at(10)), by="Control room"),
            at(10, 12): partial(
                order, "export_limit", source="grid", mw=3.0, until=iso(at(10, 14)), reason="line works"
            ),
            at(18, 20): partial(order, "setpoint", battery_mw=1.0, until=iso(at(18, 21)), by="Service"),
            at(20, 12): bench.stop,
            at(20, 14): bench.start,
            at(22): lambda: bench.daemon.reload(site_file(bench, {"market.premium_eur_mwh": 20})),
            **{at(day, -1): partial(order, "schedule", periods=schedule(day)) for day in range(2, 29)},
        }
        await order("schedule", periods=schedule(1))
        for time_s in sorted(events):
            await bench.run_until(time_s)
            await events[time_s]()
        await bench.run_until(at(29))
    return folder / "site.toml"


def report_rows(path):
    """Each table row's numbers, by its first cell. A later row of that name does not replace an earlier one."""
    rows = {}
    for row in re.findall(r"<tr>(<td.*)</tr>", path.read_text()):
        name, *cells = map(html.unescape, re.findall(r"<td[^>]*>(.*?)</td>", row))
        rows.setdefault(name, [float(cell.replace(",", "")) for cell in cells if re.fullmatch(r"[-\d,.]+", cell)])
    return rows


async def test_a_month_of_work_gives_the_report_that_was_worked_out_by_hand(tmp_path):
    path, out = await live_through_february(tmp_path), tmp_path / "february"
    assert run("firmsun", "export", path, "--month", "2026-02", "--out", out).returncode == 0
    rows, summary = report_rows(out / "owner.html"), json.loads((out / "summary.json").read_text())

    sold_mwh, tripped_mwh, ordered_mwh, planned_mwh = 27 * 42 + 21, 4 * 3.5, 2 * 4, 6 * 3.5
    edges_mwh = sold_mwh / 6 * 2.5 / 60  # readings 5 minutes apart put sunrise and sunset 2.5 minutes early
    income = {
        "Day-ahead": 100 * sold_mwh,
        "Surplus": 86 * edges_mwh,
        "Shortfall": -114 * (tripped_mwh + ordered_mwh + edges_mwh),
        "Premium": 30 * (sold_mwh - tripped_mwh - ordered_mwh) - 10 * 7 * 42,  # the last week's is 20
    }
    income |= {"Income": sum(income.values()), "Battery wear": -10 * 25}
    assert {name: rows[name][0] for name in income} == approx(income, abs=25)
    assert rows["Outages: fault"] == [tripped_mwh, tripped_mwh * (100 + 30 + 14)]
    assert rows["Outages: planned"] == approx(
        [planned_mwh + 0.73, planned_mwh * 130 + 0.73 * 14], rel=0.002
    )  # 2.5 edges
    assert rows["Orders of grid"] == [ordered_mwh, ordered_mwh * (100 + 30 + 14)]
    assert rows["grid"] == [3, 8 * 144, 2, 8, 8 * 100, 8 * 30, 8 * 14]

    daylight_h = 28 * 9.4 - 2  # the sun stands 6 degrees high for that long, and the daemon was down for two
    assert rows["pv2"] == approx([100 - 400 / daylight_h, 100 - 100 * 14 / (28 * 21 - 4 - 7), 4, 14, 0, 0], abs=0.1)
    assert rows["pv1"] == approx([100, 100, 0, 0, 9.25, planned_mwh], abs=0.1)
    assert rows["battery1"][:5] == [100, 100, 0, 0, 72]
    assert rows["Cycles"] == approx([25.2, 25 / 4, 1000 + 25 / 4, 4000], abs=0.06)
    assert rows["MWh discharged"] == approx([33.5, 25, 4025, 12000], abs=0.06)
    assert summary["equivalent_cycles"] == approx(25 / 4, abs=0.01)  # the SOC's jump would add 0.1

    periods = pd.read_csv(out / "periods.csv", index_col="time")
    assert (len(periods), periods["net_eur"].sum()) == (28 * 24, approx(summary["net_eur"], abs=0.01))
    down = periods.loc[iso(at(20, 12)), ["unrecorded_s", "unmeasured_s", "delivered_mwh", "net_eur"]]
    assert down.tolist() == approx([3600, 0, 7, 7 * 130], abs=0.5)
    commands = pd.read_csv(out / "commands.csv", keep_default_na=False).query("topic != 'cmd/schedule'")
    assert (commands["by"] + commands["reason"]).tolist() == [
        "",
        "Service",
        "Control room",
        "line works",
        "Service",
        "",
    ]
    [alarm] = pd.read_csv(out / "alarms.csv").iloc[:, :5].to_numpy().tolist()
    assert alarm == [iso(at(9, 11)), iso(at(9, 15)), "device_fault/pv2", "warning", iso(at(10))]
