"""What an appraisal counts as the battery's gain, and what its report says."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.rigs.cases import make_case
from hil.sizing import runs
from hil.sizing.grid import Grid
from hil.sizing.sizer import size_up
from hil.sizing.study import Study
from tests.support.planning import with_defaults

QUICK = {"market.calendar": "day-ahead", "control.step_s": 900, "control.forecast": "hindsight"}
REVENUE = Grid(strategies=["revenue"])


def sized(case, folder, grid=REVENUE, capex_eur_kwh=180):
    case = case.with_settings({"finance.capex_eur_kwh": capex_eur_kwh})
    text, complete = size_up(Study(case, grid, folder, workers=1), {})
    assert complete
    return text, pd.read_csv(folder / "sizes.csv").query("capacity_mwh > 0")


def with_prices(case, by_hour):
    starts_s = case.market["day_ahead"].start_s
    return replace(case, market={"day_ahead": Series.of(starts_s, HOUR_S, by_hour(starts_s % DAY_S // HOUR_S))})


def test_the_opening_charge_is_no_gain(tmp_path):
    case = make_case(QUICK | {"battery.capacity_mwh": 40, "pv.rated_mw": 0}, days=3, prices=True)
    text, sizes = sized(with_prices(case, lambda hour: np.where(hour == 19, 105.0, 100.0)), tmp_path)
    assert sizes["revenue_eur"].item() > 900  # which would be over 100,000 a year
    assert abs(sizes["gain_eur_year"].item()) < 100
    assert "No size pays" in text and "pays back" not in text


def test_days_without_pv_rows_are_left_out(tmp_path):
    case = make_case(
        QUICK | {"battery.soc_ref_pct": 0, "control.forecast": "persistence"}, 6, 3, cloudiness=0, prices=True
    )
    case = with_prices(case, lambda hour: np.where(hour == 20, 150.0, 50.0))
    day = (case.pv_mw.start_s - case.start_s) // DAY_S
    whole = sized(case, tmp_path / "whole")[1].iloc[0]
    holed = sized(replace(case, pv_mw=case.pv_mw[(day < 2) | (day > 4)]), tmp_path / "holed")[1].iloc[0]
    assert holed["sunless_days"] == 3
    for name in ("gain_eur_year", "expected_lifetime_years"):
        assert holed[name] == pytest.approx(whole[name], rel=0.03)


@pytest.mark.parametrize(
    ("stated", "wear_eur_mwh"),
    [({}, 180 / 5 / 0.95), ({"battery.cell_cost_eur_kwh": 95}, 20), ({"battery.wear_eur_mwh": 3}, 3)],
)
def test_it_also_tries_revenue_with_the_wear_that_the_cost_implies(stated, wear_eur_mwh, tmp_path, monkeypatch):
    wears, run_case = set(), runs.run_case
    monkeypatch.setattr(runs, "run_case", lambda c, *how: wears.add(c.site.battery.wear_eur_mwh) or run_case(c, *how))
    text, sizes = sized(with_defaults(make_case(QUICK, prices=True)).with_settings(stated), tmp_path, Grid())
    assert sizes["strategy"].tolist() == ["firming", "revenue"] and "with revenue" in text
    assert list(wears) == pytest.approx([wear_eur_mwh], abs=0.01)


def test_without_costs_the_report_has_a_finding_its_files_and_true_warnings(tmp_path):
    case = replace(make_case(QUICK, prices=True), files=[Path("data/sun.csv")])
    text, _ = sized(case, tmp_path, capex_eur_kwh=None)
    assert "Highest net income" in text and "--capex-eur-kwh" in text
    assert text.index("net_eur") < text.index("unfirmed_pct")
    report = (tmp_path / "report.html").read_text()
    assert "sun.csv" in report and "There are no imbalance prices" in report
