import numpy as np
import pytest

from controller.plant.battery import Battery
from controller.plant.connection import Connection
from controller.plant.envelope import Bounds
from controller.strategy.dispatch import NOTHING_FIRM, Blocks, Store, best_dispatch
from controller.tariff import Rates
from controller.times import HOUR_S
from tests.support.planning import MIDNIGHT_S, GivenPrices, GivenPv, plan_at, positions

LOSSLESS = {"control.strategy": "revenue", "battery.charge_efficiency": 1, "battery.discharge_efficiency": 1}


def revenue(pv, prices, settings=None, soc_pct=0.0, **state):
    outlook = plan_at(LOSSLESS | (settings or {}), pv, prices, soc_pct, **state)
    assert not outlook.failures
    return outlook


def test_noon_sun_is_sold_in_the_dearest_hours():
    settings = {"battery.power_mw": 6, "battery.discharge_efficiency": 0.9}
    outlook = revenue(GivenPv({12: 6, 13: 6}), GivenPrices({12: 30, 13: 20, 20: 100, 21: 90}), settings)
    assert positions(outlook) == {12: 2.0, 20: 6.0, 21: 3.0}  # 10 MWh stored give 9


@pytest.mark.parametrize(("wear_eur_mwh", "hour"), [(9, 20), (11, 12)])
def test_the_battery_cycles_only_if_the_gain_pays_for_the_wear(wear_eur_mwh, hour):
    outlook = revenue(GivenPv({12: 5}), GivenPrices({12: 50, 20: 60}), {"battery.wear_eur_mwh": wear_eur_mwh})
    assert positions(outlook) == {hour: 5.0}


def test_wear_by_depth_makes_a_small_gain_worth_a_shallow_cycle_only():
    # Damage grows with the square of depth here, so the two halves cost 5 and 15 EUR/MWh.
    ageing = {"battery.ageing.wear_segments": 2, "battery.ageing.woehler_curve": [[50, 16000], [100, 4000]]}
    outlook = revenue(GivenPv({12: 10}), GivenPrices({12: 50, 20: 62}), {"battery.wear_eur_mwh": 10} | ageing)
    assert positions(outlook) == {12: 5.0, 20: 5.0}


def test_energy_is_kept_across_midnight_for_a_dearer_morning():
    assert positions(revenue(GivenPv({12: 5}), GivenPrices({20: 60, 30: 90}))) == {}


def test_energy_left_at_the_horizon_has_a_value():
    assert positions(revenue(GivenPv({}), GivenPrices({20: 95}, otherwise=100), soc_pct=50.0)) == {}


def test_at_negative_prices_it_sells_nothing_and_curtails():
    outlook = revenue(GivenPv({11: 8, 12: 8, 13: 8}), GivenPrices({11: -5, 12: -5, 13: 40, 20: 90}))
    assert positions(outlook) == {13: 8.0, 20: 10.0}
    noon = (MIDNIGHT_S + 12 * HOUR_S - outlook.edges_s[0]) // HOUR_S
    assert outlook.plan.curtail[noon : noon + 2].tolist() == [True, False]


@pytest.mark.parametrize(("grid_charging", "expected"), [(True, {3: -10.0, 20: 10.0}), (False, {})])
def test_it_buys_only_if_grid_charging_is_allowed(grid_charging, expected):
    prices = GivenPrices({3: -10, 20: 90}, otherwise=50)
    settings = {"site.grid_charging": grid_charging, "battery.wear_eur_mwh": 1}
    assert positions(revenue(GivenPv({}), prices, settings)) == expected


def test_imbalance_prices_that_beat_the_market_are_not_played():
    prices = GivenPrices({12: 50, 13: 50}, surplus=100, shortfall=-100)
    assert positions(revenue(GivenPv({12: 5}), prices, {"battery.capacity_mwh": 0})) == {12: 5.0}


def test_a_costly_shortfall_makes_it_sell_less_of_uncertain_sun():
    prices = GivenPrices({12: 50}, shortfall=200)
    assert 3 < positions(revenue(GivenPv({12: 6}, spread=0.5), prices, {"battery.capacity_mwh": 0}))[12] < 4


def test_from_below_the_floor_nothing_is_sold_that_is_not_there():
    outlook = revenue(GivenPv({12: 3}), GivenPrices({2: 200, 20: 90}), {"battery.soc_min_pct": 15}, soc_pct=5.0)
    assert positions(outlook) == {20: 2.0}


@pytest.mark.parametrize(("spread_eur_mwh", "expected"), [(1, {0: 5.0}), (3, {})])
def test_a_sale_is_moved_only_if_the_gain_beats_the_spread_on_both_trades(spread_eur_mwh, expected):
    held = {MIDNIGHT_S + hour * HOUR_S: 5.0 * (hour == 1) for hour in range(-3, 24)}
    settings = {"market.calendar": "mibel-6", "market.spread_eur_mwh": spread_eur_mwh}
    gate = {"closes_s": MIDNIGHT_S - 135 * 60, "committed_mw": held}
    assert positions(revenue(GivenPv({}), GivenPrices({0: 104, 1: 100}), settings, 50.0, **gate)) == expected


def test_negative_prices_never_make_it_charge_and_discharge_at_once():
    hours, battery = np.ones(6), Battery(10, 10, 0.8, 0.8, 0, 10, 5)
    bounds, rates = (
        Bounds._make(np.outer([10, 10, 10, 10, 0, 10], hours)),
        Rates._make(np.zeros((len(Rates._fields), 6))),
    )
    blocks = Blocks(hours, np.zeros((1, 6)), bounds, Connection(0, 0), -100 * hours, rates, 0 * hours, 0 * hours)
    best = best_dispatch(blocks, NOTHING_FIRM, Store(battery, 10))
    drawn_mwh = [battery.drawn_mwh(power_mw, 1) for power_mw in best.battery_mw]
    np.testing.assert_allclose(best.energy_mwh, 10 - np.cumsum(drawn_mwh), atol=1e-6)
