from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest
import typer
from typer.testing import CliRunner

from controller.errors import InputError
from controller.series import Series
from controller.times import iso
from hil.cli.size import app
from hil.cli.study import cardo_miota
from hil.rigs.cases import SITE_TOML, make_case
from hil.sizing import runs
from hil.sizing.findings import findings, needed_mwh
from hil.sizing.grid import Grid, Size, Variant
from hil.sizing.runs import Bench, Outcome, fingerprint
from hil.sizing.sizer import size_up
from hil.sizing.study import Study
from hil.sweep import Failure, summary_of


@pytest.fixture(scope="module")
def case():
    return make_case(days=1, history_days=1, prices=True)


@pytest.fixture
def files(case, tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML)
    table = pd.DataFrame({"time": map(iso, case.pv_mw.start_s), "power_mw": case.pv_mw.values})
    table.to_csv(tmp_path / "pv.csv", index=False)
    options = "--pv", tmp_path / "pv.csv", "--from", "2026-05-12", "--workers", 1, "--out", tmp_path / "out"
    return list(map(str, [tmp_path / "site.toml", *options]))


@pytest.fixture
def bench(monkeypatch):
    """Notes the capacity of each backtest, and raises for those in `faults`."""

    def watched(case, *how):
        watched.ran.append(case.site.battery.capacity_mwh)
        if watched.ran[-1] in watched.faults:
            raise watched.faults[watched.ran[-1]]
        return run_case(case, *how)

    run_case, watched.ran, watched.faults = runs.run_case, [], {}
    monkeypatch.setattr(runs, "run_case", watched)
    return watched


def test_size_gives_a_row_a_run_with_the_backtests_figures(case, files, tmp_path):
    options = "--capacity", "10,2, 2", "--calendar", "mibel-6,mibel-8", "--target-unfirmed", "100"
    done = CliRunner().invoke(app, [*files, *options], catch_exceptions=False)
    assert done.exit_code == 0
    assert "mibel-8: the smallest size that keeps unfirmed at most 100 % is 2 MWh" in done.stdout
    table = pd.read_csv(tmp_path / "out/sizes.csv").set_index(["calendar", "capacity_mwh"])
    assert list(table.index) == [("mibel-6", 2), ("mibel-6", 10), ("mibel-8", 2), ("mibel-8", 10)]
    alone = summary_of(case.with_settings({"market.calendar": "mibel-8", "battery.capacity_mwh": 2}))
    assert table.loc["mibel-8", 2]["unfirmed_pct"] == pytest.approx(alone["unfirmed_pct"], abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--capacity", "5,ten"], "--capacity: 'ten' is not a number"),
        (["--power", "-1"], "--power: '-1' is not a number of 0 or more"),
        (["--calendar", "mibel-6,mibel8"], "did you mean mibel-8"),
        (["--capex-eur-kwh", "200"], "give --prices"),
        (["--discount-pct", "0.07"], "did you mean 7"),
        (["--opex-pct", "0.02"], "did you mean 2"),
        (["--strategy", "revenue"], "give --prices"),
        (["--search"], "give --capex-eur-kwh"),
        (["--vary", "site.grid_charging"], "as in --vary"),
        (["--vary", "site.grid_chargin=true,false"], "did you mean grid_charging"),
        (["--vary", "battery.soc_min_pct=5,500"], "soc_min_pct: should be less than or equal to 100"),
        (["--set", "finance.years=10", "--vary", "finance.debt_years=5,12"], "the loan cannot outlast the horizon"),
        (["--set", "finance.debt_years=25"], "the loan cannot outlast the horizon"),
        (["--set", "finance.income_path_pct=[1, 0.5]"], "it is in %"),
    ],
)
def test_bad_options(files, options, message):
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, [*files, *options], catch_exceptions=False)


def test_a_sweep_resumes_and_a_failed_run_spares_the_rest(case, bench, tmp_path):
    def sized():
        bench.ran.clear()
        return size_up(Study(case, Grid([1, 2, 3]), tmp_path, workers=1), {})[1]

    bench.faults = {2: KeyboardInterrupt()}
    with pytest.raises(KeyboardInterrupt):
        sized()
    bench.faults = {2: MemoryError("full")}
    assert (sized(), bench.ran) == (False, [2, 3])
    table = pd.read_csv(tmp_path / "sizes.csv")
    assert table["error"].fillna("").tolist() == ["", "MemoryError: full", ""]
    assert table["unfirmed_pct"].notna().tolist() == [True, False, True]

    bench.faults = {}
    assert (sized(), bench.ran) == (True, [2])
    written = [(tmp_path / name).read_bytes() for name in ("sizes.csv", "report.html")]
    next((tmp_path / "runs").iterdir()).write_text('{"version": 1, "figu')
    assert (sized(), len(bench.ran)) == (True, 1)
    assert [(tmp_path / name).read_bytes() for name in ("sizes.csv", "report.html")] == written


def test_a_sweep_in_which_every_run_fails_still_says_why(case, bench, tmp_path):
    bench.faults = {0: OSError("no"), 1: OSError("no")}
    study = Study(case.with_settings({"finance.capex_eur_kwh": 100}), Grid([1]), tmp_path, workers=1)
    assert not size_up(study, {"unfirmed_pct": 1})[1]
    assert "4 of 4 runs failed" in (tmp_path / "report.html").read_text()


def test_any_changed_input_changes_the_fingerprint(case):
    def nudged(series):
        return Series(series.start_s, series.end_s, series.values + 1e-6 * (np.arange(len(series)) == 9))

    cases = [
        case,
        replace(case, pv_mw=nudged(case.pv_mw)),
        replace(case, market={"day_ahead": nudged(case.market["day_ahead"])}),
        replace(case, end_s=case.end_s - 3600),
        replace(case, calendar=case.calendar.model_copy(update={"tick_mw": 0.2})),
        case.with_settings({"battery.soc_ref_pct": 51}),
    ]
    prints = {fingerprint(Bench(), each) for each in cases} | {fingerprint(Bench(hil=True), case)}
    assert len(prints) == len(cases) + 1
    assert fingerprint(Bench(), make_case(days=1, history_days=1, prices=True)) == fingerprint(Bench(), case)


def test_each_year_is_a_run_of_its_own():
    case = make_case(days=56, first=date(2025, 12, 4))
    grid = Grid(by_year=True)
    years = {variant.year: each for variant, each in grid.cases(case, grid.sizes(case)).items()}
    assert list(years) == [2025, 2026]
    assert iso(years[2025].end_s) == iso(years[2026].start_s) == "2025-12-31T23:00:00Z"
    spill = replace(case, end_s=years[2025].end_s + 3600)  # as when a year's file is in UTC
    assert [variant.year for variant in grid.cases(spill, grid.sizes(case))] == [2025]
    with pytest.raises(InputError, match="no calendar year has 28 days"):
        grid.cases(make_case(days=14, first=date(2025, 12, 25)), grid.sizes(case))


def test_any_setting_can_be_varied(files, tmp_path):
    options = "--vary", "site.export_limit_mw=3,10", "--vary", "battery.capacity_mwh=1,2", "--vary", "site.name==1+1"
    CliRunner().invoke(app, [*files, *options], catch_exceptions=False)
    table = pd.read_csv(tmp_path / "out/sizes.csv")
    varied = table[["site.export_limit_mw", "battery.capacity_mwh", "site.name"]]
    assert varied.to_numpy().tolist() == [[limit, mwh, "'=1+1"] for limit in (3, 10) for mwh in (1, 2)]
    assert table["curtailed_mwh"][:2].min() > table["curtailed_mwh"][2:].max()


def test_findings_over_two_years_by_hand(case, tmp_path):
    def outcome(unfirmed_pct, revenue_eur):
        figures = {"unfirmed_pct": unfirmed_pct, "saturation_pct": 0, "revenue_eur_year": revenue_eur, "days": 365.25}
        return Outcome(figures | {"expected_lifetime_years": 10}, [], np.empty(0), {})

    by_capacity = {
        0: (outcome(30, 100_000), outcome(30, 200_000)),
        1: (outcome(4, 140_000), outcome(8, 220_000)),  # gains 30,000 a year
        2: (outcome(2, 140_000), outcome(1, 230_000)),  # gains 35,000 a year
        3: (outcome(0, 900_000), Failure("no")),
    }
    outcomes = {
        Variant(Size("mibel-6", "firming", "", capacity_mwh, min(capacity_mwh, 1)), year): each
        for capacity_mwh, both in by_capacity.items()
        for year, each in zip((2024, 2025), both, strict=True)
    }
    priced = case.with_settings({"finance": {"capex_eur_kwh": 100, "opex_pct": 0, "discount_pct": 0}})
    _, sizes = Study(priced, Grid(), tmp_path, outcomes=outcomes).tables()
    assert [finding.text for finding in findings(sizes, {"unfirmed_pct": 4})] == [
        "Highest NPV: 1 MWh / 1 MW on mibel-6 with firming, at 170,000 EUR. "
        "It costs 100,000 EUR, adds 30,000 EUR a year when new, lasts 10.0 years and has an IRR of 25.0 %. "
        "At its first year's income it pays back in 3.3 years. "
        "Its capacity is the smallest tried, at the edge of the grid, so a smaller one may pay more.",
        "mibel-6: the smallest size that keeps unfirmed at most 4 % is 2 MWh, at 2.00 %. "
        "By interpolation, about 1.5 MWh would do.",
        "Highest NPV that meets the target: 2 MWh / 1 MW on mibel-6 with firming, at 115,000 EUR. "
        "It costs 200,000 EUR, adds 35,000 EUR a year when new, lasts 10.0 years and has an IRR of 9.6 %. "
        "At its first year's income it pays back in 5.7 years. "
        "Its capacity is the largest tried, at the edge of the grid, so a larger one may pay more.",
    ]
    assert "no size keeps unfirmed at most 1 %" in findings(sizes, {"unfirmed_pct": 1})[1].text


def test_interpolation_stays_inside_the_sizes():
    assert needed_mwh([10, 20], [4, 0], 1) == 17.5
    assert np.isnan([needed_mwh([10, 20], [4, 2], 1), needed_mwh([10, 20], [1, 0], 1), needed_mwh([], [], 1)]).all()


def test_the_study_marks_hindsight_and_shows_the_paper(files, tmp_path):
    study = typer.Typer()
    study.command()(cardo_miota)
    done = CliRunner().invoke(study, [*files, "--capacity", "10"], catch_exceptions=False)
    assert "0.64-1.90" in done.stdout
    table = pd.read_csv(tmp_path / "out/saturation.csv")
    assert len(table) == 6
    assert table["hindsight"].tolist() == (table["method"] == "hindsight clusters").tolist()
