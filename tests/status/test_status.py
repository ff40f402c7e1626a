import json
import subprocess
import sys
from datetime import date

import numpy as np
import pytest

from controller.forecast import LEVELS, PvForecast
from controller.market.bids import Bid
from controller.market.calendar import load_calendar
from controller.runs.summary import summarise
from controller.series import Series
from controller.signals import Step
from controller.status.model import DeviceStatus
from controller.status.text import verdict
from controller.status.web.market_day import day_of
from controller.status.web.source import Records
from hil.backtest import backtest
from hil.rigs.cases import make_case, make_site
from hil.rigs.status_page import NOON_S, make_status
from tests.support.web.pages import records_of

DAY, CALENDAR = date(2026, 5, 12), load_calendar("mibel-6")
OFFLINE = [DeviceStatus(name="battery 1", role="battery", online=False)]


@pytest.mark.parametrize(
    ("changes", "level", "words"),
    [
        ({}, "good", "Delivering what was sold 4.00 MW"),
        ({"grid_mw": 3.0}, "good", "Delivering what was sold"),  # a cloud, for a few seconds
        ({"grid_mw": 2.5, "bound": "battery empty"}, "bad", "1.50 MW less than was sold The battery is empty."),
        ({"grid_mw": 6.0, "bound": "battery full"}, "bad", "2.00 MW more than was sold The battery is full."),
        ({"grid_mw": 3.0, "bound": "strategy"}, "warning", "on purpose"),
        ({"grid_mw": 5.0, "period_error_mwh": -0.3}, "warning", "0.30 MWh short in this period The plant is making up"),
        ({"grid_mw": 3.0, "period_error_mwh": -0.3}, "bad", "asks for 4.00 MW, and the plant gives 3.00 MW"),
        ({"grid_mw": 3.0, "target_mw": 3.0, "period_error_mwh": -0.3}, "warning", "aims at 3.00 MW"),
        ({"controlling": False, "devices": OFFLINE}, "bad", "Not controlling No reading from battery 1."),
        ({"grid_mw": None}, "warning", "not measured"),
        ({"committed_mw": None, "bound": "no position"}, "neutral", "Nothing is sold"),
        ({"mode": "idle"}, "warning", "4.00 MW is sold"),
        ({"dry_run": True}, "neutral", "Dry run"),
    ],
)
def test_verdict(changes, level, words):
    found = verdict(make_status(**changes), make_site())
    assert found.level == level
    assert words in f"{found.headline} {found.reason}"


def test_totals_by_hand():
    """3 MW sold day-ahead and 1 MW later, at 50 EUR/MWh. Half an hour gives 2 MW, and a quarter is not measured."""
    steps = [Step(NOON_S, 1800, 1.5, 1.0, 1.0, 2.0, 4.0, 5.0), Step(NOON_S + 1800, 900, *[None] * 4, 4.0, None)]
    bids = [Bid(0, "day-ahead", 0, NOON_S, 3.0, 3.0, 0), Bid(1, "intraday-11", 1, NOON_S, 4.0, 1.0, 0)]
    records = Records(steps, bids, market={"day_ahead": Series.of([NOON_S], 3600, [50.0])})
    site = make_site({"battery.wear_eur_mwh": 10, "market.spread_eur_mwh": 4})
    totals = day_of(site, CALENDAR, DAY, records).totals
    assert (totals.committed_mwh, totals.delivered_mwh, totals.imbalance_mwh, totals.curtailed_mwh) == (3, 2, 1, 0.25)
    assert totals.imbalance_eur == pytest.approx(-57)
    assert totals.net_eur == pytest.approx(150 - 3 - 57 - 5)
    assert totals.assumed_s == 900


def test_the_trades_show_direction_and_money_and_add_up_to_the_income():
    """3 MWh are sold at 50 and 1 is bought back at 20. The next hour's sale is still to be delivered."""
    bids = [Bid(0, "day-ahead", 0, NOON_S + s, 3.0, 3.0, 0, 0, 3.0) for s in (0, 3600)]
    bids.append(Bid(1, "intraday-11", 1, NOON_S, 2.0, -1.0, 0, 0, -1.0, 20.0))
    steps, market = [Step(NOON_S, 3600, 2.0, 2.0, 0.0, 2.0, 2.0, 5.0)], {"day_ahead": Series.of([NOON_S], 7200, [50.0])}
    records = Records(steps, bids, {NOON_S + 3600: 3.0}, market=market)
    day = json.loads(day_of(make_site({"market.spread_eur_mwh": None}), CALENDAR, DAY, records).json)
    rows = [(row["gate"], row["sold_mwh"], row["bought_mwh"], row["income_eur"]) for row in day["trades"]]
    assert rows == [("day-ahead", 6, 0, 300), ("intraday-11", 0, 1, -20)]
    assert day["other_eur"] == {"Not delivered yet": -150, "Spread": -0.2}
    assert day["totals"]["net_eur"] == pytest.approx(129.8)


@pytest.mark.parametrize(("calendar", "day"), [("mibel-6", DAY), ("mibel-2025", date(2026, 10, 25))])
def test_totals_agree_with_the_run_folder(calendar, day):
    settings = {"market.calendar": calendar, "market.spread_eur_mwh": 2, "battery.capacity_mwh": 0.5}
    case = make_case(settings | {"battery.wear_eur_mwh": 7}, days=1, first=day, prices=True)
    run = backtest(case)
    totals, summary = day_of(case.site, case.calendar, day, records_of(run)).totals, summarise(run)
    assert summary["imbalance_mwh"] > 0.01
    for name in ("net_eur", "imbalance_mwh", "delivered_mwh", "curtailed_mwh"):
        assert getattr(totals, name) == pytest.approx(summary[name], abs=1e-3)


def test_a_later_forecast_overrides_and_the_band_is_10_to_90():
    def forecast(start_s, scale):
        return PvForecast(start_s + 900 * np.arange(3), np.full(2, scale / 2), np.tile(LEVELS[:, None] * scale, 2))

    records = Records(forecasts=[forecast(NOON_S, 1), forecast(NOON_S + 900, 10)])
    band = json.loads(day_of(make_site(), CALENDAR, DAY, records).json)["forecast"]
    assert band["low_mw"][47:52] == [None, 0.1, 1, 1, None]
    assert band["high_mw"][47:52] == [None, 0.9, 9, 9, None]


def test_the_server_keeps_heavy_libraries_out_of_the_control_process():
    code = "import sys, controller.status.web.server; print(*{'pandas', 'scipy', 'jinja2'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
