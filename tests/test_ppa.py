"""A PPA on the PV: in the accounts, in plans and bids, and in a plant's journal."""

import pytest
from pytest import approx

from controller.config import with_settings
from controller.journal.export import journalled_run
from controller.runs.periods import periods_table
from controller.runs.summary import summarise
from controller.series import Series
from controller.times import HOUR_S
from hil.backtest import backtest
from hil.yardsticks.optimum import hindsight_optimum
from tests.service.trading.test_results import GATE_S
from tests.strategy.test_delivery import like_days, sun
from tests.strategy.test_revenue import revenue
from tests.strategy.test_revenue_gates import NO_BATTERY, SESSION_2, STEPS, at, held
from tests.support.planning import GivenPrices, GivenPv
from tests.support.steady_bench import steady_bench
from tests.test_tariff import LOSSLESS

PPA = {"ppa.price_eur_mwh": 65, "ppa.share_pct": 70}
PAID = {"ppa.negative_prices": "paid"}


@pytest.mark.parametrize(
    ("terms", "ppa_eur", "day_ahead_eur"),
    [({}, 4 * 0.7 * (65 - 100), 400), (PAID, 4 * 0.7 * (65 - 100 + 65 + 20), 400 - 80)],
)
def test_it_settles_against_the_day_ahead_price_and_decides_whether_to_curtail(terms, ppa_eur, day_ahead_eur):
    case = like_days(PPA | NO_BATTERY | terms, lambda hour: -20 if hour == 12 else 100, sun(4, 11, 13), days=1)
    summary = summarise(backtest(case))
    assert (summary["ppa_eur"], summary["revenue_eur"]) == approx((ppa_eur, ppa_eur + day_ahead_eur), abs=0.01)
    assert hindsight_optimum(case)["revenue_eur"] == approx(ppa_eur + day_ahead_eur)


def test_the_battery_keeps_its_spread():
    settings = PPA | LOSSLESS | {"battery.soc_ref_pct": 0, "battery.power_mw": 4}
    case = like_days(settings, lambda hour: {12: 10, 19: 90}.get(hour, 20), sun(4, 12, 13), days=1)
    summary = summarise(backtest(case))
    assert (summary["ppa_eur"], summary["day_ahead_eur"]) == approx((4 * 0.7 * 55, 4 * 90), abs=0.1)


@pytest.mark.parametrize("expected", [-20, 40, 200])
@pytest.mark.parametrize(("terms", "floor"), [({}, 0), (PAID | {"ppa.share_pct": 20}, -65 * 20 / 80), (PAID, -50)])
def test_day_ahead_pv_is_sold_from_where_it_breaks_even(expected, terms, floor):
    outlook = revenue(GivenPv({12: 5}), GivenPrices({12: expected}), STEPS | NO_BATTERY | PPA | terms)
    assert at(outlook, 12, floor - 0.01, floor) == [0, 5]


def test_intraday_pv_is_sold_down_to_minus_what_the_buyer_adds():
    settings = STEPS | NO_BATTERY | PPA | {"market.calendar": "mibel-6"}
    outlook = revenue(GivenPv({12: 5}), GivenPrices({12: 15}), settings, committed_mw=held(), **SESSION_2)
    assert at(outlook, 12, -35.01, -35) == [0, 5]


def test_it_does_not_move_the_batterys_bids():
    prices = GivenPrices({12: 10, 20: 90}, otherwise=30)
    plain, with_ppa = (revenue(GivenPv({12: 5}), prices, STEPS | terms).bids for terms in ({}, PPA))
    assert with_ppa == plain


async def test_a_live_plant_settles_it_only_from_when_it_was_stated(tmp_path):
    noon_s = GATE_S - 2 * HOUR_S
    for hour, terms in enumerate([{}, PPA]):
        start_s = noon_s + hour * HOUR_S
        async with steady_bench(tmp_path, terms, start_s=start_s) as bench:
            bench.daemon.recent.add_market("day_ahead", Series.of([start_s], HOUR_S, [50.0]), noon_s)
            await bench.run_until(start_s + 600)
            await bench.daemon.journal.flush()
    periods = periods_table(journalled_run(with_settings(bench.site, {"ppa.price_eur_mwh": 99})))
    assert (periods["ppa_eur"] / periods["produced_mwh"]).tolist() == approx([0, 0.7 * 15])
