from dataclasses import replace
from inspect import unwrap

import numpy as np
import pandas as pd
import pytest

from controller.errors import InputError
from controller.market.bids import Bid
from controller.runs.run import Run, bids_table, steps_table
from controller.series import Series
from controller.signals import Step
from hil.backtest import backtest
from hil.cli import study
from hil.rigs.cases import make_case, make_site
from hil.studies import carriere_2018, carriere_2019
from hil.studies.carriere import Score, backtests, score, variant
from tests.support.papers.carriere_problems import CALENDAR, MIDNIGHT_S

QUICK = {"control.forecast": "persistence", "control.price_forecast": "persistence", "control.step_s": 900}


def test_a_run_is_scored_as_the_papers_do():
    # 4 MW is sold twice at 100 EUR/MWh. The plant gives 5 MW, then 2 MW, and its battery ends 1 MWh lower.
    steps = [Step(MIDNIGHT_S, 3600, 6, 6, -1, 5, 4, 60), Step(MIDNIGHT_S + 3600, 3600, 0, 0, 2, 2, 4, 40)]
    bids = [Bid(0, "day-ahead", 0, step.time_s, 4, 4, 0) for step in steps]
    market = {"day_ahead": Series.of([MIDNIGHT_S], 7200, [100])}
    site = make_site({"battery.wear_eur_mwh": 7})
    scored = score(Run(site, CALENDAR, steps_table(steps), bids_table(bids), 50, market))
    assert (scored.imbalance_mwh, scored.used_mwh) == pytest.approx((3, 2))
    assert scored.cycles == pytest.approx((10 + 20) / 200)
    assert scored.penalty_eur == pytest.approx(13 + 2 * 14)
    assert scored.revenue_eur == pytest.approx(800 + 87 - 2 * 114 - 100)
    assert scored.revenue_at(3) == pytest.approx(scored.revenue_eur - 2 * 41)


def test_a_battery_pays_where_its_lifetimes_gain_covers_its_cost():
    base = Score(0.5, 0, 0, 0, 0, 20, revenue_eur=100_000, penalty_eur=10_000)
    scores = {0.1: replace(base, revenue_eur=100_500, penalty_eur=9_000), 1.0: replace(base, revenue_eur=115_000)}
    worth = carriere_2018.break_even_eur_kwh(base, scores, rated_mw=10)
    # The small one gains 500 EUR in half a year, so 20,000 EUR in 20 years, on 1,000 kWh. Each further spread adds 40.
    assert worth.loc[0.1].tolist() == pytest.approx([20, 60, 100, 180])
    assert worth.loc[1.0].tolist() == pytest.approx([60] * 4)
    smallest = carriere_2018.smallest_that_pays(worth)
    assert smallest.loc[50].tolist() == [1.0, 0.1, 0.1, 0.1]
    assert smallest.loc[200].isna().all()


def test_the_2018_study_prints_and_writes_its_tables(tmp_path, capsys):
    unwrap(study.carriere_2018)(
        make_case(QUICK | {"market.calendar": "day-ahead"}, 1, history_days=7, prices=True), tmp_path, workers=1
    )
    assert "2026-05-12 to 2026-05-12" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "table_2.csv", index_col=[2, 1, 0])
    assert table.loc["paper", "s1", 0.5].tolist()[:4] == [9.64, 13.2, 0.6, 0.64]
    assert np.isfinite(table.drop("paper", level=0)).all(axis=None)
    assert pd.read_csv(tmp_path / "risk_levels.csv")["risk_pct"].tolist() == [0, 25, 50, 75]
    assert "Figure 2" in (tmp_path / "report.html").read_text()
    gains_pct = table.sort_index().loc[("method", "s4"), "price_gain_pct"]
    assert gains_pct.is_monotonic_increasing
    assert gains_pct.min() > 0


def test_the_2019_study_finds_that_intraday_trading_spares_the_battery(tmp_path, capsys):
    case = replace(make_case(QUICK, 2, history_days=7, prices=True), notes={"plants": 3, "pv_scale": 15})
    unwrap(study.carriere_2019)(case, tmp_path, workers=1)
    assert "3 plants as one, scaled by 15" in capsys.readouterr().out
    assert (pd.read_csv(tmp_path / "table_1.csv")[["method_change_pct", "change_pct"]][1:] < 0).all(axis=None)
    gains_pct = pd.read_csv(tmp_path / "table_2.csv")
    assert (gains_pct[["method", "ours"]] > 0).all(axis=None)
    assert (gains_pct["method"] != gains_pct["ours"]).all()
    assert (gains_pct["method"] > gains_pct["method_no_battery"]).all()
    assert (gains_pct["method_cycles"] > 1).all()
    left_pct = pd.read_csv(tmp_path / "figure_1.csv", index_col=0)
    assert (left_pct.iloc[0] > left_pct.iloc[-1]).all()


def test_a_small_battery_leaves_what_it_cannot_follow_of_the_endless_one():
    # 2 MWh, half full and lossless, gives 1 of the 3 MWh, then takes 2 of the 4. With the 0.5 that was left, 4.5 of 50.
    by_period = pd.DataFrame({"hours": 1.0, "battery_mw": [3.0, -4.0], "imbalance_mwh": [0, 0.5]})
    site = make_site({"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1})
    assert carriere_2019.imbalance_left_pct(Score(1, 50, *[0] * 6, by_period=by_period), 2, site) == pytest.approx(9)


def test_with_no_battery_the_strategies_of_2018_are_s0():
    case = make_case(QUICK | {"market.calendar": "day-ahead"}, 1, history_days=7, prices=True)
    plain, *others = (score(backtest(variant(case, f"s{number}", 0))).revenue_eur for number in range(5))
    assert others == pytest.approx([plain] * 4)


def test_the_2019_study_bids_hours_day_ahead_and_each_half_hour_as_the_one_before_it_begins():
    case = make_case(QUICK, 1, history_days=7, prices=True)
    bids = backtest(carriere_2019.case_of(case, ("s0", "with", "deterministic"))).bids
    day_ahead, later = (bids[bids["gate"] == gate] for gate in ("day-ahead", "continuous"))
    assert day_ahead.groupby(day_ahead["period_start_s"] // 3600)["position_mw"].nunique().tolist() == [1] * 24
    assert set(later["period_start_s"] - later["submitted_s"]) == {1800}


def test_runs_that_share_their_forecasts_end_as_they_would_alone():
    case = make_case(QUICK | {"control.forecast": "analogs", "market.calendar": "day-ahead"}, 1, 7, prices=True)
    cases = [variant(case, "s1", 0.1), variant(case, "s3", 1), variant(case, "s1", 1)]
    for case, shared in zip(cases, backtests(cases), strict=True):
        assert shared.steps.equals(backtest(case).steps)


@pytest.mark.parametrize("command", [study.carriere_2018, study.carriere_2019])
def test_a_study_without_prices_says_so(command):
    with pytest.raises(InputError, match="--prices"):
        unwrap(command)(make_case(days=1))
