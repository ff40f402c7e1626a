from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.control.imbalance_allocation import Later, cheapest_due_mw, is_dearer
from controller.control.tracker import Block, Situation
from controller.plant.battery import Battery
from controller.times import HOUR_S
from hil.backtest import backtest
from hil.rigs.cases import make_case
from tests.support.envelopes import envelope_of


def due_mw(energy_mwh, sold_mw, pv_mw, later):
    """For an hour, with a lossless 10 MWh battery. `later` has each hour's sale, its sun and its flags."""
    battery = Battery(10, 10, 1, 1, 0, 10, 5)
    situation = Situation([Block(1, sold_mw, pv_mw, 5)], [], envelope_of(battery), energy_mwh)
    locked = [Later(1, mw, None, None, **flags) for mw, _, flags in later]
    return cheapest_due_mw(situation, locked, [sun_mw for _, sun_mw, _ in later])


SHORT, LONG = {"dearer_short": True}, {"dearer_long": True}


@pytest.mark.parametrize(
    ("energy_mwh", "sold_mw", "pv_mw", "later", "expected_mw"),
    [
        (9, 4, 1, [(6, 0, SHORT)], 4),  # there is enough for both, so the price is no reason
        (7, 4, 1, [(6, 0, SHORT)], 2),
        (7, 4, 1, [(6, 0, {})], 4),
        (7, 4, 1, [(1, 3, {}), (6, 0, SHORT)], 4),  # the sun in between makes it up
        (7, 4, 1, [(5, 0, {}), (6, 0, SHORT)], 2),  # a cheap hour in between will go without, in its turn
        (0, 4, 1, [(6, 0, SHORT)], 0),  # nothing is bought for it
        (5, 2, 5, [(1, 3, LONG)], 2),
        (5, 2, 5, [(1, 5, LONG)], 4),
        (5, 2, 5, [(1, 5, LONG | {"curtail": True})], 2),
        (10, 2, 5, [(1, 5, LONG)], 5),  # nothing is discharged to make room
    ],
)
def test_only_an_error_that_must_come_is_moved(energy_mwh, sold_mw, pv_mw, later, expected_mw):
    assert due_mw(energy_mwh, sold_mw, pv_mw, later) == approx(expected_mw)


def test_the_energy_below_the_soc_floor_covers_no_later_hour():
    situation = Situation([Block(1, 4, 1, 5)], [], envelope_of(Battery(10, 10, 1, 1, 1, 10, 5)), 8)
    assert cheapest_due_mw(situation, [Later(1, 6, None, None, **SHORT)], [0]) == approx(1 + (8 - 1 - 6))


@pytest.mark.parametrize(("now_eur_mwh", "threshold_eur_mwh"), [(100, 100 + 20 + 50), (-100, -100 + 20 + 50)])
def test_a_later_hour_must_be_dearer_by_a_margin_at_negative_prices_too(now_eur_mwh, threshold_eur_mwh):
    assert is_dearer(threshold_eur_mwh + 1, now_eur_mwh) and not is_dearer(threshold_eur_mwh - 1, now_eur_mwh)


def hourly_errors_mwh(calendar, sun_share):
    """18:00 is at 3,000 EUR/MWh and all else at 60. From 16:00 there is only this share of a clear day's sun."""
    settings = {"control.strategy": "revenue", "market.calendar": calendar, "battery.capacity_mwh": 20}
    case = make_case(settings, days=1, history_days=3, cloudiness=0, prices=True)
    spot, pv = case.market["day_ahead"], case.pv_mw
    spot = replace(spot, values=np.where(spot.start_s == case.start_s + 18 * HOUR_S, 3000.0, 60.0))
    pv = replace(pv, values=pv.values * np.where(pv.start_s >= case.start_s + 16 * HOUR_S, sun_share, 1))
    steps = backtest(replace(case, market={"day_ahead": spot}, pv_mw=pv)).steps
    errors_mwh = (steps["grid_mw"] - steps["committed_mw"]) * steps["duration_s"] / HOUR_S
    return errors_mwh.groupby((steps["time_s"] - case.start_s) // HOUR_S).sum()


@pytest.mark.parametrize("calendar", ["mibel-6", "mibel-8", "day-ahead"])
def test_when_the_sun_fails_the_shortfall_is_taken_in_the_cheap_hours(calendar):
    """18:00 is locked; or it is too dear to buy back; or its price came after the last plan."""
    errors_mwh = hourly_errors_mwh(calendar, 0.1)
    # 24.6 MWh are sold from 16:00 to 19:00. The sun gives 2, and even a full battery only 19.
    assert errors_mwh[16:18].sum() < -3.5 and errors_mwh[18] > -0.7


def test_a_high_price_is_no_reason_for_imbalance():
    assert hourly_errors_mwh("mibel-6", 1.0)[15:21].abs().max() < 0.1
