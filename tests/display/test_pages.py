"""The status page and the reports, in Chromium."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from controller.journal import entries, store
from controller.journal.export import journalled_run, write_export
from controller.journal.records import DeviceSpell, OrderSpell, StepReasons
from controller.market.bids import Bid
from controller.market.calendar import load_calendar
from controller.runs.folder import write_run
from controller.runs.report import daily_charts
from controller.runs.report.page import Page, packed
from controller.runs.run import Run, bids_table, steps_table
from controller.series import Series
from controller.signals import Step
from controller.status.model import AlarmStatus, DeviceStatus, NextGate
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.rigs.cases import make_case, make_site
from hil.rigs.status_page import NOON_S, make_status, served
from hil.sizing.grid import Grid
from hil.sizing.sizer import size_up
from hil.sizing.study import Study
from tests.support.web.pages import HTML, fits, legend_at, records_of

CALENDAR = load_calendar("mibel-6")


def steady_run(settings=None, first=date(2026, 5, 11), count=4):
    """Each day, 3 MW is sold first and 4 MW in the end. Day n delivers 4 - n / 10 MW, and the price is 50 EUR/MWh."""
    start_s = CALENDAR.day_span_s(first)[0]
    starts_s = range(start_s, start_s + count * DAY_S, HOUR_S)
    steps = []
    for time_s in range(start_s, start_s + count * DAY_S, 120):
        grid_mw = 4 - (CALENDAR.day_of(time_s) - first).days / 10
        steps.append(Step(time_s, 120, 5.0, 5.0, grid_mw - 5, grid_mw, 4.0, 60.0))
    bids = [Bid(0, "day-ahead", 0, each_s, 3.0, 3.0, 0.0) for each_s in starts_s]
    bids += [Bid(1, "intraday-00", 1, each_s, 4.0, 1.0, 0.0) for each_s in starts_s]
    market = {"day_ahead": Series.of(starts_s, HOUR_S, np.full(len(starts_s), 50.0))}
    return Run(make_site(settings), CALENDAR, steps_table(steps), bids_table(bids), 60.0, market)


@pytest.fixture
def report(visit, tmp_path):
    def report(run, day="", **options):
        write_run(run, tmp_path)
        return visit(f"{(tmp_path / 'report.html').as_uri()}#{day}", **options)

    return report


def test_the_report_shows_each_day_in_local_time(report):
    page = report(steady_run(), "2026-05-12")
    legend = legend_at(page, 12.5 / 24)
    assert legend.pop("Value").startswith("12:")
    assert legend == {
        "PV available": "5.00 MW",
        "First commitment": "3.00 MW",
        "Final commitment": "4.00 MW",
        "Delivered": "3.90 MW",
        "Battery": "-1.10 MW",
        "PV used": "5.00 MW",
        "State of charge": "60.0 %",
        "Day-ahead price": "50.00 EUR/MWh",
    }
    page.get_by_label("Later day").click()
    assert legend_at(page, 0.3)["Delivered"] == "3.80 MW"
    page.get_by_label("Worst day").click()
    assert page.get_by_label("Day", exact=True).input_value() == "2026-05-14"
    page.locator(".bars .u-over").first.click(position={"x": 20, "y": 20})
    assert page.get_by_label("Day", exact=True).input_value() == "2026-05-11"

    # 14.4 MWh are short, and each costs 14 % more than the 50 EUR that it was sold for.
    assert "Imbalance cost 100.8 EUR" in page.inner_text("body")
    assert page.locator("tr", has_text="Whole run").inner_text().split()[2:] == (
        ["18,379", "14,400", "4,800", "0", "0", "-820.8", "0"]
    )
    assert "Hindsight" not in page.inner_text("body")


def test_a_hindsight_report_on_a_phone_with_html_for_a_name(report):
    run = steady_run({"site.name": HTML, "control.forecast": "hindsight"}, first=date(2026, 10, 24))
    run = replace(run, notes={"outages": 2, "outage_hours": 1.5})
    page = report(run, "2026-10-25", width=360, color_scheme="dark")
    assert (page.inner_text("h1"), page.locator("img").count()) == (HTML, 0)
    assert page.inner_text(".notice").startswith("Hindsight.")
    assert page.locator("tr", has_text="Hours in those outages").inner_text().endswith("1.50")
    assert legend_at(page, 13.5 / 25)["Value"].startswith("12:")  # the day has 25 hours
    assert fits(page)


def test_an_export_with_holes_and_no_bids(report):
    run = steady_run()
    steps = run.steps.copy()
    steps.loc[720 + 360 : 720 + 419, ["pv_available_mw", "pv_mw", "battery_mw", "grid_mw", "soc_pct"]] = np.nan
    steps.loc[0, "time_s"] = 120  # a clock that was never set
    steps = steps.drop(range(1440, 2160)).reset_index(drop=True)
    page = report(replace(run, steps=steps, bids=bids_table([]), market={}), "2026-05-12")
    legend = legend_at(page, 13 / 24)
    assert (legend["Delivered"], legend["Final commitment"]) == ("\N{EN DASH}", "4.00 MW")
    assert not {"First commitment", "Day-ahead price"} & set(legend)
    assert page.locator("tr", has_text="2026-05-12 12:00").inner_text().split()[2:5] == ["2", "Not", "measured:"]
    assert page.locator("tr", has_text="2026-05-13 00:00").inner_text().split()[2:5] == ["24", "No", "steps:"]
    page.keyboard.press("ArrowRight")
    assert page.get_by_label("Day", exact=True).input_value() == "2026-05-14"


def test_an_export_with_no_steps_or_nothing_measured(report):
    run = steady_run()
    assert "No steps." in report(replace(run, steps=steps_table([]), bids=bids_table([]))).inner_text("body")
    blind = steps_table([Step(NOON_S, 120, None, None, None, None, 0.0, None)])
    assert "Not measured" in report(replace(run, steps=blind, soc_start_pct=np.nan)).inner_text("body")


def test_a_long_run_is_averaged_and_keeps_its_energy(report, monkeypatch):
    monkeypatch.setattr(daily_charts, "_MOST_ROWS", 100)
    run = steady_run(count=1)
    run.steps["grid_mw"] = np.resize([8.0] + [0.0] * 7 + [7.0] + [0.0] * 6, 720)  # 8 steps start in the first quarter
    assert legend_at(report(run), 12.1 / 24)["Delivered"] == "1.00 MW"


def test_numbers_survive_packing(visit, tmp_path):
    values = np.random.default_rng(0).normal(0, 1e5, 1000).round(2)
    values[::7] = np.nan
    Page("numbers").write(tmp_path / "page.html")
    page = visit((tmp_path / "page.html").as_uri())
    for numbers, digits in ((values, 2), (np.array([5e9, 5e9 + 120, 4e9]), 0), (np.array([]), 0)):
        found = page.evaluate("async (column) => [...await unpacked(column)]", packed(numbers, digits))
        np.testing.assert_array_equal(found, numbers)


def test_the_sizing_report(visit, tmp_path):
    case = make_case({"site.name": HTML, "finance.capex_eur_kwh": 200}, days=1, prices=True)
    size_up(Study(case, Grid([2, 10]), tmp_path, workers=1), {"unfirmed_pct": 99})
    page = visit((tmp_path / "report.html").as_uri(), width=360)
    assert page.inner_text("h1") == f"Sizing for {HTML}"
    assert (page.locator(".lines canvas").count(), page.locator(".heatMap canvas").count()) == (7, 4)
    page.locator(".heatMap .u-over").first.hover(position={"x": 50, "y": 1})
    page.wait_for_selector(".ramp:has-text('2026-05-12 23:30')")
    assert fits(page)


def test_the_status_page_says_what_is_wrong_and_keeps_html_as_text(visit):
    with served({"site.name": HTML}, records_of(steady_run())) as plant:
        plant.now = make_status(next_gate=NextGate(name="intraday-15", closes=NOON_S + 2700))
        page = visit(plant.url)
        assert page.inner_text("#headline") == "Delivering what was sold"
        assert "12:45\nintraday-15, in 45 min" in page.inner_text("#tiles")
        assert legend_at(page, 0.75)["Delivered"] == "3.80 MW"  # tomorrow
        page.get_by_label("Earlier day").click()
        page.wait_for_selector("body[data-drawn='2026-05-11']")
        assert page.inner_text("#about").endswith("imbalance 0.00 MWh · curtailed 0.00 MWh · income 4,800 EUR")

        plant.now = make_status(
            grid_mw=1.0,
            bound="battery empty",
            alarms=[AlarmStatus(key=HTML, message=HTML, since=NOON_S - 600, severity="critical")],
            devices=[DeviceStatus(name=HTML, role="pv", online=False, detail=HTML)],
        )
        page.wait_for_selector("#verdict.bad")
        assert page.inner_text("#headline") == "Delivering 3.00 MW less than was sold"
        assert all(HTML in page.inner_text(part) for part in ("h1", "#reason", "#alarms", "#devices"))
        assert page.locator("img").count() == 0
        page.close()


def test_the_status_page_on_a_phone_shows_when_it_is_stale(visit):
    with served() as plant:
        plant.now = make_status(pv_mw=None, battery_mw=None, grid_mw=None, soc_pct=None, controlling=False)
        page = visit(plant.url, width=360, unreachable=True, color_scheme="dark")
        assert page.inner_text("#headline") == "Not controlling"
        assert fits(page)
    page.wait_for_selector("body.stale #reason:has-text('cannot be reached')")
    assert page.inner_text("#headline").startswith("Stale: no data for")
    assert "12 May, 12:00:00 CEST" in page.inner_text("#reason")


def test_the_status_page_of_a_battery_alone_shows_no_pv(visit):
    alone = {"pv.rated_mw": 0, "site.grid_charging": True, "control.strategy": "revenue"}
    with served(alone, records_of(backtest(make_case(alone, days=1, prices=True)))) as plant:
        page = visit(plant.url)
        assert "Delivered" in legend_at(page, 0.25)
        assert not re.search("PV|Forecast|curtailed|null", page.inner_text("body"))
        page.close()


def test_the_owners_report_fits_a_phone_and_prints_whole(visit, tmp_path):
    site, end_s = make_site({"site.state_dir": str(tmp_path)}), NOON_S + HOUR_S
    orders = [OrderSpell(NOON_S, end_s, HTML[:13], 3.0, True, True, True, 5.0, 3.0, 0.0, 3.0)]
    entry = entries.spells(orders, [DeviceSpell(NOON_S, end_s, "pv2", "pv", "fault", 1.0, 0.0, 5.0, 2.0, 0.0)])
    entry += entries.market("day_ahead", Series.of([NOON_S], 2 * DAY_S, [50.0]), 0)
    for day in range(2):
        entry += entries.step(day, False, Step(NOON_S + day * DAY_S, HOUR_S, 5, 3, 0, 3, 5, 50), StepReasons())
    store(site, entry)
    write_export(journalled_run(site), tmp_path / "out")
    page = visit((tmp_path / "out/owner.html").as_uri(), width=360)
    assert fits(page) and f"Orders of {HTML[:13]}" in page.inner_text("body")
    page.set_viewport_size({"width": 718, "height": 900})  # A4, less its margins
    page.emulate_media(media="print")
    page.wait_for_function("[...document.querySelectorAll('.card')].every((e) => e.scrollWidth <= e.clientWidth)")
