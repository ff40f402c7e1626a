"""The strategies behind the plant's own planner, tracker and follower."""

import numpy as np
import pandas as pd
import pytest

from controller.market.calendar import calendar_names
from controller.runs.folder import write_run
from controller.runs.summary import summarise
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.support import audit
from tests.support.papers.carriere_problems import NAMES

QUICK = {"control.forecast": "persistence", "control.price_forecast": "persistence", "control.step_s": 300}


def run_of(name, calendar, days=1, **settings):
    settings = {"control.strategy": name, "market.calendar": calendar, **QUICK, **settings}
    run = backtest(make_case(settings, days, history_days=7, prices=True))
    assert run.notes["planner_fallbacks"] == 0
    return run


@pytest.mark.parametrize("name", NAMES)
def test_two_days_pass_the_audit(name, tmp_path):
    run = run_of(name, "mibel-2025", days=2, **{"battery.wear_eur_mwh": 7})
    prices = run.market["day_ahead"]
    table = pd.DataFrame({"time": pd.to_datetime(prices.start_s, unit="s", utc=True), "price_eur_mwh": prices.values})
    table.to_csv(tmp_path / "prices.csv", index=False)
    write_run(run, tmp_path)
    figures = audit(tmp_path, "--prices", tmp_path / "prices.csv")
    assert (figures["discharged_mwh"] > 0) == (name != "carriere-s0")


@pytest.mark.parametrize("calendar", calendar_names())
@pytest.mark.parametrize("name", ["carriere-s0", "carriere-s4"])
def test_every_period_is_bid_on_every_calendar(name, calendar):
    run = run_of(name, calendar)
    starts_s = run.steps["time_s"] // run.calendar.period_s * run.calendar.period_s
    assert set(starts_s) <= set(run.bids["period_start_s"])
    assert run.steps["battery_mw"].any() == (name == "carriere-s4")


def test_the_battery_holds_one_power_for_a_whole_period():
    steps = run_of("carriere-s1", "france-2018-day-ahead", **{"battery.capacity_mwh": 500}).steps
    periods = steps.groupby(steps["time_s"] // 1800)
    fed = periods["grid_mw"].min() > 0  # elsewhere the sun fell below the charging power
    fed &= fed.index % 48 != 19  # the day-ahead gate's plan, at 09:55 UTC, takes over inside this one
    power_mw = periods["battery_mw"].agg(["min", "max"])[fed]
    assert np.count_nonzero(power_mw["min"]) > 10
    assert power_mw["min"].tolist() == pytest.approx(power_mw["max"].tolist())


def test_a_held_discharge_gives_way_to_the_sun_at_the_export_limit():
    steps = run_of("carriere-s1", "day-ahead", **{"site.export_limit_mw": 6, "battery.capacity_mwh": 500}).steps
    curtailing = steps["pv_mw"] < steps["pv_available_mw"] - 1e-6
    assert curtailing.any()
    assert steps["battery_mw"][curtailing].max() <= 0


def test_intraday_trading_follows_from_the_calendar():
    without, within = (run_of("carriere-imbalance", name) for name in ("france-2018-day-ahead", "france-2018"))
    assert set(without.bids["gate"]) == {"day-ahead"}
    assert set(within.bids["gate"]) == {"day-ahead", "continuous"}


def test_bidding_the_battery_earns_more_where_the_evening_is_dear():
    plain, shifting = (summarise(run_of(name, "day-ahead", days=3)) for name in ("carriere-s0", "carriere-s4"))
    assert shifting["net_eur"] > plain["net_eur"] + 3 * 500  # 9 MWh a day, from about 15 to about 115 EUR/MWh
