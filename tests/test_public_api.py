"""What docs/architecture.md calls public stays where users' code imports it from."""

import re
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from controller.config import Site
from controller.market.calendar import Calendar
from controller.methods import STRATEGIES
from controller.runs.folder import write_run
from controller.strategy import Plan
from controller.strategy.problem import Problem
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.support import ROOT

# Released names. Move or remove one only with the upgrade step in CHANGELOG.md.
PUBLIC = {
    "controller.config": "load_site Site",
    "controller.devices.driver": "Driver Role Nameplate Sample Command DeviceError UnsupportedError",
    "controller.errors": "InputError",
    "controller.forecast": "PvForecaster PriceForecaster PvForecast PriceForecast LEVELS NoPricesError",
    "controller.forecast.outages": "in_service_mw",
    "controller.forecast.past": "slots_between",
    "controller.forecast.prices.daily": "DailyForecaster",
    "controller.forecast.prices.days": "Days filled",
    "controller.forecast.sky": "Sky quarter_means TELLING_SHARE USUAL_INDEX",
    "controller.knowledge": "Knowledge History SLOT_S",
    "controller.market.calendar": "Calendar",
    "controller.methods": "STRATEGIES PV_FORECASTERS PRICE_FORECASTERS HINDSIGHT_PV HINDSIGHT_PRICES",
    "controller.runs.folder": "write_run",
    "controller.series": "Series EMPTY Floats Ints Bools",
    "controller.strategy": "Strategy Plan",
    "controller.strategy.problem": "Problem",
    "controller.times": "DAY_S HOUR_S",
    "hil.backtest": "backtest",
    "hil.loading": "load_case",
}


@pytest.mark.parametrize("module", PUBLIC)
def test_public_names_are_where_the_release_had_them(module):
    imported = import_module(module)
    assert [name for name in PUBLIC[module].split() if not hasattr(imported, name)] == []


def test_the_manual_lists_every_public_name():
    section = (ROOT / "docs/architecture.md").read_text("utf-8").split("## What stays compatible")[1]
    assert set(" ".join(PUBLIC.values()).split()) - set(re.findall(r"\w+", section)) == set()


def the_manuals_strategy(site):
    """`SellNineTenths`, from the text of the page itself."""
    code = re.search(r"```python\n(class SellNineTenths.*?)```", (ROOT / "docs/extending.md").read_text("utf-8"), re.S)
    names = {"Site": Site, "Calendar": Calendar, "Problem": Problem, "Plan": Plan}
    exec(code[1], names)
    return names["SellNineTenths"](site)


def test_the_manuals_strategy_runs_in_a_backtest(monkeypatch, tmp_path):
    # The site file's choices are fixed on import, so the strategy borrows a name that is among them.
    monkeypatch.setitem(STRATEGIES, "firming", f"{__name__}:the_manuals_strategy")
    settings = {"control.strategy": "firming", "control.forecast": "hindsight", "market.calendar": "day-ahead"}
    case = make_case(settings, days=1)

    summary = write_run(backtest(case), tmp_path)

    hours_s = np.arange(case.start_s, case.end_s + 1, 3600)
    sold_mw = pd.read_csv(tmp_path / "bids.csv")["position_mw"].to_numpy()[:24]
    assert summary["planner_fallbacks"] == 0
    assert sold_mw == pytest.approx(0.9 * case.pv_mw.mean_over(hours_s), abs=0.1)  # the market's tick
