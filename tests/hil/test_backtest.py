import json
from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from controller.control import tracking
from controller.control.core import Core
from controller.control.limit_watch import beyond_notes
from controller.knowledge import WeatherRun
from controller.methods import STRATEGIES
from controller.qp import SolverError
from controller.runs.caveats import caveats
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.rigs.cases import SITE_TOML, make_case, make_site
from hil.yardsticks.optimum import hindsight_optimum
from tests.support import audit, run, shared


def write_table(path, column, series):
    times = pd.to_datetime(series.start_s, unit="s", utc=True)
    pd.DataFrame({"time": times, column: series.values}).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("calendar", ["day-ahead", "mibel-6", "mibel-8", "mibel-2025", "mibel-2026"])
@pytest.mark.parametrize(("first", "hours"), [(date(2026, 3, 28), 47), (date(2026, 10, 24), 49)])
def test_runs_over_a_clock_change_pass_the_audit(calendar, first, hours, tmp_path):
    case = make_case({"market.calendar": calendar, "battery.capacity_mwh": 4}, first=first, prices=True)
    summary = write_run(backtest(case), tmp_path)
    assert (summary["days"] * 24, summary["planner_fallbacks"], summary["tracker_fallbacks"]) == (
        pytest.approx(hours, abs=0.01),
        0,
        0,
    )
    audit(tmp_path, "--prices", write_table(tmp_path / "prices.csv", "price_eur_mwh", case.market["day_ahead"]))


@pytest.mark.parametrize(
    "settings",
    [
        {"site.export_limit_mw": 4, "battery.power_mw": 2},
        {"battery.capacity_mwh": 0},
        {"site.ramp_mw_per_min": 0.2},
        {"control.step_s": 420, "market.calendar": "mibel-2026"},
        {"control.strategy": "revenue", "site.grid_charging": True, "battery.soc_min_pct": 10},
    ],
)
def test_unusual_plants_pass_the_audit(settings, tmp_path):
    summary = write_run(backtest(make_case(settings, prices=True)), tmp_path)
    assert summary["planner_fallbacks"] == summary["tracker_fallbacks"] == 0
    audit(tmp_path)


def changed_after(series, time_s):
    return replace(series, values=np.where(series.start_s >= time_s, 0.3 * series.values[::-1], series.values))


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_the_future_changes_no_earlier_step_or_bid(strategy):
    case = make_case({"control.strategy": strategy, "battery.capacity_mwh": 5}, days=2, history_days=3, prices=True)
    cut_s, tomorrow_s = case.start_s + 13 * HOUR_S, case.start_s + DAY_S  # tomorrow's prices come an hour after the cut
    spot = case.market["day_ahead"]
    market = {
        "day_ahead": spot,
        "surplus": replace(spot, values=spot.values - 9),
        "shortfall": replace(spot, values=spot.values + 9),
    }
    weather = [WeatherRun(issued_s, power_mw=case.pv_mw) for issued_s in (case.start_s - DAY_S, cut_s + 1)]
    case = replace(case, market=market, weather=weather, end_s=cut_s + 7 * HOUR_S)
    other = replace(
        case,
        pv_mw=changed_after(case.pv_mw, cut_s),
        weather=[weather[0], replace(weather[1], power_mw=changed_after(case.pv_mw, 0))],
        market={
            kind: changed_after(each, tomorrow_s if kind == "day_ahead" else cut_s - HOUR_S)
            for kind, each in market.items()
        },
    )
    one, two = backtest(case), backtest(other)
    assert one.notes["planner_fallbacks"] == 0
    assert not one.steps.equals(two.steps)
    pd.testing.assert_frame_equal(*(each.steps[each.steps.time_s < cut_s] for each in (one, two)), check_exact=True)
    pd.testing.assert_frame_equal(*(each.bids[each.bids.submitted_s <= cut_s] for each in (one, two)), check_exact=True)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"control.strategy": "revenue", "market.calendar": "germany", "site.grid_charging": True},
        {"site.own_use_mw": 0.1, "site.loss_pct": 2, "site.ramp_mw_per_min": 0.5},
    ],
)
def test_repeating_the_steps_of_a_resting_plant_changes_nothing(settings, monkeypatch):
    case, tracked_s, track = make_case(settings, days=2, history_days=5, prices=True), [], Core.track
    monkeypatch.setattr(Core, "track", lambda core, now_s, *rest: tracked_s.append(now_s) or track(core, now_s, *rest))
    quick = backtest(case)
    assert len(tracked_s) < 0.9 * len(quick.steps)
    monkeypatch.setattr(Core, "rests_at", lambda core, now_s: False)
    pd.testing.assert_frame_equal(quick.steps, backtest(case).steps, atol=1e-6)


def test_the_tracker_beats_plain_following(monkeypatch):
    def no_solver(*_):
        raise SolverError

    case = make_case({"battery.capacity_mwh": 2}, days=10, history_days=5)
    tracked_pct = summarise(backtest(case))["unfirmed_pct"]
    monkeypatch.setattr(tracking, "track", no_solver)
    assert tracked_pct < summarise(backtest(case))["unfirmed_pct"]


def test_short_gaps_are_bridged_and_long_ones_are_outages():
    case = make_case(days=1)
    minutes = (np.arange(case.start_s, case.end_s, 60) - case.start_s) // 60
    kept = ~((minutes >= 600) & (minutes < 630)) & ~((minutes >= 720) & (minutes < 780))
    run = backtest(replace(case, pv_mw=Series.of(case.start_s + 60 * minutes[kept], 60, np.full(kept.sum(), 2.0))))
    assert (run.notes["outages"], run.notes["outage_hours"]) == (1, 1.0)
    assert summarise(run)["pv_available_mwh"] == pytest.approx(46)


def test_the_optimum_of_a_case_worked_by_hand():
    case = make_case({"battery.wear_eur_mwh": 10, "battery.soc_ref_pct": 0}, days=1)
    hours_s = np.arange(case.start_s, case.end_s, HOUR_S)
    pv_mw, prices = np.zeros(24), np.zeros(24)
    pv_mw[[11, 12]], prices[[11, 12, 20]] = (4, 3), (-5, 95, 110)
    case = replace(
        case, pv_mw=Series.of(hours_s, HOUR_S, pv_mw), market={"day_ahead": Series.of(hours_s, HOUR_S, prices)}
    )
    assert hindsight_optimum(case)["net_eur"] == pytest.approx(3 * 95 + 4 * 0.95**2 * (110 - 10))


def test_compare_ranks_strategies_between_no_battery_and_the_optimum(tmp_path):
    case = make_case(days=3, prices=True)
    (tmp_path / "site.toml").write_text(SITE_TOML)
    pv = write_table(tmp_path / "pv.csv", "power_mw", case.pv_mw)
    prices = write_table(tmp_path / "prices.csv", "price_eur_mwh", case.market["day_ahead"])
    options = "--strategy", "firming,revenue", "--workers", 1, "--out", tmp_path
    done = run("firmsun-sim", "compare", tmp_path / "site.toml", "--pv", pv, "--prices", prices, *options)
    assert done.returncode == 0, done.stderr
    ranked = pd.read_csv(tmp_path / "compare.csv").strategy.tolist()
    assert set(ranked[:2]) == {"optimum (hindsight)", "upper bound (hindsight)"} and ranked[2] == "revenue"
    assert {"firming", "no battery"} < set(ranked)


def test_a_measured_month_of_revenue_from_the_command_line(tmp_path):
    pv, prices = shared("data/pv/boulder_as_2025.csv.gz"), shared("data/prices/es_day_ahead_15min_2025_2026.csv.gz")
    files = "--pv", pv, "--prices", prices, "--imbalance-prices", shared("data/imbalance/es_imbalance_prices.csv.gz")
    settings = "--set", "market.calendar=mibel-2025", "--set", "control.strategy=revenue"
    days = "--from", "2025-10-02", "--to", "2025-10-31"
    done = run("firmsun-sim", "backtest", shared("cases/boulder.toml"), *files, *settings, *days, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    figures = audit(tmp_path, *files)
    assert figures["net_eur"] == pytest.approx(json.loads((tmp_path / "summary.json").read_text())["net_eur"], abs=5)


@pytest.mark.parametrize(("sun_mw", "in_band_mw"), [(5.0, 0.0), (5.8, 0.35), (8.0, 0.55)])
def test_export_in_the_band_that_a_real_loop_keeps_is_counted_and_said(sun_mw, in_band_mw):
    """The band is 6 - 0.5 % of 10 MW of PV, so it runs from 5.45 MW up to the limit of 6."""
    site = make_site({"site.export_limit_mw": 6})
    grid_mw = np.array([min(sun_mw, 6), 0.0])
    notes = beyond_notes(site, grid_mw, grid_mw, np.array([2.0, 1.0]) * HOUR_S)
    assert notes["in_band_mwh"] == pytest.approx(2 * in_band_mw)
    assert ("Right up to the export limit." in dict(caveats(notes | {"exported_mwh": 12}))) == bool(in_band_mw)
