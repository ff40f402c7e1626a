"""A cap on cycles."""

import numpy as np
import pytest

from controller.series import Series
from controller.times import DAY_S
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.strategy.test_revenue import revenue
from tests.support.planning import GATE_S, GivenPrices, GivenPv, plan_at, positions

CAP = {"battery.max_cycles_per_day": 0.5}  # 5 MWh a day


def discharged(daily_mwh):
    """Up to the gate, the oldest day first."""
    starts_s = GATE_S - 300 - DAY_S * np.arange(len(daily_mwh), 0, -1)
    return Series.of(starts_s, DAY_S, np.array(daily_mwh) / 24)


@pytest.mark.parametrize(
    ("daily_mwh", "sold_mwh"),
    [
        ([5] * 9 + [7], 3),  # 12 days on record by tomorrow evening allow 60, of which 5 are kept in reserve
        ([0, 0] + [5.1] * 28, 2.2),  # two idle days drop out of the window, and free nothing
        ([5] * 28 + [0, 0], 10),
    ],
)
def test_revenue_sells_what_the_last_30_days_leave(daily_mwh, sold_mwh):
    outlook = revenue(GivenPv({12: 10}), GivenPrices({12: 10, 20: 90}), CAP, discharge_mw=discharged(daily_mwh))
    assert positions(outlook)[20] == sold_mwh


@pytest.mark.parametrize(("daily_mwh", "rests"), [(4.5, False), (5.5, True)])
def test_another_strategy_goes_without_the_battery_while_the_cycles_are_spent(daily_mwh, rests):
    outlook = plan_at(CAP, GivenPv({}), soc_pct=90.0, discharge_mw=discharged([daily_mwh] * 10))
    assert (positions(outlook) == {}) == rests
    assert (outlook.plan.battery_high_mw is not None and not outlook.plan.battery_high_mw.any()) == rests


def test_a_backtest_keeps_to_the_cap():
    settings = {"control.strategy": "revenue", "market.calendar": "mibel-6", "control.step_s": 900}
    steps = backtest(make_case(settings | CAP, days=6, history_days=3, cloudiness=0.1, prices=True)).steps
    cycles = steps["battery_mw"].clip(lower=0).sum() / 4 / make_case().site.battery.discharge_efficiency / 10
    assert 0.4 < cycles / 6 <= 0.51
