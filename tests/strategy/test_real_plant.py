"""Bids allow for own use, losses, the battery's lasting limits and the ramp."""

import numpy as np
import pytest
from pytest import approx

from controller.runs.folder import write_run
from controller.strategy.ramps import reach_mw
from hil.backtest import backtest
from hil.rigs.cases import make_case
from hil.yardsticks.optimum import hindsight_optimum
from tests.support import audit
from tests.support.planning import GivenPrices, GivenPv, plan_at, positions

REVENUE = {"control.strategy": "revenue"}
LOSSES = {"site.own_use_mw": 0.1, "site.loss_pct": 2}


@pytest.mark.parametrize("strategy", ["firming", "revenue", "cardo-miota"])
def test_bids_are_less_own_use_and_losses(strategy):
    settings = LOSSES | {"control.strategy": strategy, "battery.capacity_mwh": 0}
    given = settings, GivenPv({12: 5}), GivenPrices({}, 50)
    assert positions(plan_at(*given)) == {hour: 4.8 if hour == 12 else -0.1 for hour in range(24)}
    assert positions(plan_at(*given, disturbance_mw=-0.3))[12] == 4.5


@pytest.mark.parametrize("strategy", ["firming", "revenue"])
def test_own_use_and_losses_add_little_imbalance_and_pass_the_audit(strategy, tmp_path):
    case = make_case({"control.strategy": strategy}, days=1, history_days=3, prices=True)
    plain, lossy = (write_run(backtest(each), tmp_path) for each in (case, case.with_settings(LOSSES)))
    assert lossy["imbalance_mwh"] < plain["imbalance_mwh"] + 0.4
    audit(tmp_path)


def test_the_optimum_pays_for_own_use_and_losses():
    case = make_case({"battery.capacity_mwh": 0}, days=1, prices=True)
    own_use_eur = 0.1 * case.market["day_ahead"].between(case.start_s, case.end_s).values.sum()
    plain_eur, lossy_eur = (hindsight_optimum(each)["net_eur"] for each in (case, case.with_settings(LOSSES)))
    assert lossy_eur == approx(0.98 * plain_eur - own_use_eur, abs=1)


def test_revenue_sells_no_more_than_a_lasting_limit_lets_out():
    given = REVENUE, GivenPv({}), GivenPrices({20: 300}, 50), 100.0
    assert positions(plan_at(*given))[20] == 9.5
    assert max(positions(plan_at(*given, discharge_limit_mw=2.0)).values()) == 2.0
    assert positions(plan_at(*given, charge_limit_mw=0.0))[20] == 9.5


def test_firming_restores_its_battery_within_a_lasting_limit():
    outlook = plan_at({"control.strategy": "firming"}, GivenPv({}), soc_pct=100.0, discharge_limit_mw=2.0)
    assert max(positions(outlook).values()) == 2.0


def test_a_periods_reach_by_hand():
    assert reach_mw(0, 10, 4) == 2 and reach_mw(10, 0, 4) == 8
    assert reach_mw(0, 10, 40) == 8.75  # a quarter of the period at a mean of 5 MW, the rest at 10


@pytest.mark.parametrize("strategy", ["firming", "revenue"])
def test_bids_change_no_faster_than_the_ramp(strategy):
    given = GivenPv({11: 8, 12: 8, 13: 8}), GivenPrices({20: 300}, 50)
    for ramp, is_slow in (({}, False), ({"site.ramp_mw_per_min": 0.05}, True)):
        sold = positions(plan_at({"control.strategy": strategy} | ramp, *given))
        assert (np.abs(np.diff([sold.get(hour, 0) for hour in range(24)])).max() <= 3) == is_slow
