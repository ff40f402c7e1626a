"""Backtests with planned outages: nothing is sold that they keep back."""

import numpy as np
import pytest
from pytest import approx

from controller.errors import InputError
from controller.times import DAY_S, HOUR_S, iso
from hil.backtest import backtest
from hil.rigs.cases import make_case, make_site

ALONE = {"pv.rated_mw": 0, "battery.capacity_mwh": 20, "site.grid_charging": True, "control.strategy": "revenue"}
QUICK = {"market.calendar": "day-ahead", "control.step_s": 900}


def run_with(settings, from_h=24, until_h=48, **outage):
    case = make_case(QUICK | settings, days=3, history_days=3, cloudiness=0, prices=True)
    span = {"from": iso(case.start_s + int(from_h * HOUR_S)), "until": iso(case.start_s + until_h * HOUR_S)}
    steps = backtest(case.with_settings({"outages": [span | outage] if outage else []})).steps
    return [steps[(steps["time_s"] - case.start_s) // DAY_S == day] for day in range(3)]


def imbalance_mwh(*days):
    return sum(
        np.abs((day["grid_mw"] - day["committed_mw"]).to_numpy().reshape(-1, 4).mean(axis=1)).sum() for day in days
    )


@pytest.mark.parametrize("from_h", [24, 21.5])
def test_a_battery_that_is_out_sells_nothing_keeps_its_energy_and_trades_again_when_it_is_back(from_h):
    before, during, after = run_with(ALONE, from_h, device="battery")
    assert not during["committed_mw"].any() and set(during["soc_pct"]) == {before["soc_pct"].iloc[-1]}
    assert imbalance_mwh(before, during, after) < 0.3 and after["committed_mw"].max() > 5


def test_half_a_battery_has_half_the_power_and_half_the_energy():
    days = run_with(ALONE | {"battery.devices": [{"host": "a"}, {"host": "b"}]}, device="battery2")
    assert days[1]["battery_mw"].abs().max() == approx(5, abs=0.1) and np.ptp(days[1]["soc_pct"]) == approx(50, abs=1)
    assert imbalance_mwh(*days) < 1


@pytest.mark.parametrize("available_pct", [0, 50])
def test_pv_that_is_out_is_not_sold_and_not_taken_for_weather(available_pct):
    settings = {"battery.capacity_mwh": 0, "control.forecast": "persistence"}
    plain, days = run_with(settings), run_with(settings, device="pv", available_pct=available_pct)
    for column in ("committed_mw", "grid_mw"):
        shares = [day[column].sum() / usual[column].sum() for day, usual in zip(days, plain, strict=True)]
        assert shares == approx([1, available_pct / 100, 1], abs=0.02)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"device": "batery"}, r"outages\[1\].device: the site has no such device: did you mean battery"),
        ({"device": "wind"}, "no such device"),
        ({"until": "2027-03-02T07:00:00Z"}, "until must lie after from"),
        ({"from": "2027-03-02T07:00:00"}, r"outages\[1\].from: has no offset"),
    ],
)
def test_a_wrong_outage_is_refused(change, fault):
    with pytest.raises(InputError, match=fault):
        make_site({"outages": [{"device": "pv", "from": "2027-03-02T07:00Z", "until": "2027-03-03T07:00Z"} | change]})
