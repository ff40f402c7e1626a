"""`--search` against a full sweep, and the files of the investment case."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from controller.errors import InputError
from controller.market.reserves.offers import price_kind
from controller.series import Series
from controller.times import HOUR_S
from hil.rigs.cases import make_case
from hil.sizing import runs
from hil.sizing.grid import Grid
from hil.sizing.sizer import size_up
from hil.sizing.study import Study
from hil.yardsticks.screening import screened
from tests.hil.sizing.test_appraisal import QUICK, with_prices

SIZE = ["capacity_mwh", "power_mw"]
GRID = Grid([4, 8, 16, 32], [2, 4, 8])


@pytest.fixture(scope="module")
def case():
    return make_case(QUICK | {"finance.capex_eur_kwh": 120, "finance.capex_eur_kw": 80}, days=3, prices=True)


def table(path):
    return pd.read_csv(path).query("capacity_mwh > 0").set_index(SIZE)


def test_it_finds_the_sweeps_winner_with_few_backtests(case, tmp_path):
    text, _ = size_up(Study(case, GRID, tmp_path, workers=1), {}, searching=True)
    screen, backtested = table(tmp_path / "screen.csv"), table(tmp_path / "sizes.csv")
    assert len(screen) == 12 and len(backtested) <= 4
    assert set(screen.index[screen["backtested"]]) == set(backtested.index)
    assert (tmp_path / "report.html").read_text("utf-8").count(' estimate"') == 12 - len(backtested)

    best, years = backtested.loc[screen["npv_eur"].idxmax()], pd.read_csv(tmp_path / "cashflow.csv")
    assert f"{best['npv_eur']:,.0f} EUR" in text.splitlines()[-2]
    for rate_pct, npv_eur in ((7, best["npv_eur"]), (best["irr_pct"], 0)):
        assert years["cash_flow_eur"] @ (1 + rate_pct / 100) ** -years["year"] == approx(npv_eur, abs=20)

    size_up(Study(case, replace(GRID, strategies=["revenue"]), tmp_path, workers=1), {})
    sweep = table(tmp_path / "sizes.csv")
    assert screen["gain_eur_year"].to_dict() == approx(sweep["gain_eur_year"].to_dict(), rel=0.15)
    assert sweep["npv_eur"].max() - best["npv_eur"] <= 0.02 * best["capex_eur"]
    assert not (tmp_path / "screen.csv").exists()


def test_its_own_grid_widens_where_the_winner_is_at_the_edge_and_a_given_list_does_not(case, tmp_path):
    case = with_prices(case, lambda hour: np.where(hour < 14, 10.0, 300.0))
    case = case.with_settings({"site.grid_charging": True, "pv.rated_mw": 0})
    text, _ = size_up(Study(case, Grid(powers_mw=[2, 10]), tmp_path, workers=1), {}, searching=True)
    screen = table(tmp_path / "screen.csv")
    capacities_mwh, powers_mw = screen.index.levels
    assert 40 < screen["npv_eur"].idxmax()[0] < capacities_mwh.max() and list(powers_mw) == [2, 10]
    assert "Its power is the largest tried" in text and "Its capacity" not in text


def test_where_no_size_pays_only_the_smallest_is_added(case, tmp_path):
    case = case.with_settings({"finance.capex_eur_kwh": 5000, "battery.cell_cost_eur_kwh": 100})
    text, _ = size_up(Study(case, Grid(powers_mw=[5]), tmp_path, workers=1), {}, searching=True)
    assert list(table(tmp_path / "screen.csv").index.levels[0]) == [1.25, 5, 10, 15, 20, 30, 40]
    assert "No size pays" in text


def test_a_size_that_fails_gives_way_to_the_next(case, tmp_path, monkeypatch):
    def failing(case, *how, run_case=runs.run_case):
        return run_case(case, *how) if case.site.battery.capacity_mwh != 8 else 1 / 0

    monkeypatch.setattr(runs, "run_case", failing)
    text, complete = size_up(Study(case, Grid([4, 8], [4]), tmp_path, workers=1), {}, searching=True)
    assert not complete and "4 MWh / 4 MW" in text
    assert list(table(tmp_path / "screen.csv").index) == [(4, 4)]


def test_variants_of_the_finance_share_their_backtests_and_stand_side_by_side(case, tmp_path):
    grid = Grid([8], [4], strategies=["revenue"], varied={"finance.discount_pct": [5, 9]})
    size_up(Study(case, grid, tmp_path, workers=1), {}, searching=True)
    low, high = table(tmp_path / "sizes.csv").sort_values("finance.discount_pct").itertuples()
    assert low.npv_eur > high.npv_eur and low.irr_pct == high.irr_pct
    assert len(list((tmp_path / "runs").iterdir())) == 3  # the battery, no battery, and the plant as it runs today
    report = (tmp_path / "report.html").read_text("utf-8")
    assert all(
        text in report for text in ("finance.discount_pct=9", "with firming and no battery", "stands for a year")
    )


def test_a_target_needs_every_backtest(case, tmp_path):
    with pytest.raises(InputError, match="leave --search out"):
        size_up(Study(case, GRID, tmp_path), {"unfirmed_pct": 5}, searching=True)


@pytest.mark.parametrize(("power_mw", "capacity_mwh", "sold_mw"), [(2.5, 10, 2), (10, 3.5, 3)])
def test_the_screen_sells_the_whole_mw_of_reserve_that_power_and_energy_allow(power_mw, capacity_mwh, sold_mw):
    settings = {"battery.power_mw": power_mw, "battery.capacity_mwh": capacity_mwh, "reserves.products": ["afrr_down"]}
    case = make_case(QUICK | settings | {"site.grid_charging": True, "pv.rated_mw": 0}, days=2, prices=True)
    case = with_prices(case, lambda hour: np.full(len(hour), 50.0))
    prices = Series.of(case.start_s + 4 * HOUR_S * np.arange(12), 4 * HOUR_S, [*[10.0] * 11, 30])
    case = replace(case, market=case.market | {price_kind("afrr_down"): prices})
    assert screened(case)["revenue_eur"] == approx(sold_mw * 4 * (10 * 10 + 30))  # as bid, the last block wins once
