"""The tariff's terms and the sun's way through the battery, worked out by hand."""

import numpy as np
from pytest import approx

from controller.market.settlement import period_prices
from controller.series import Series
from controller.tariff import Rates, follow_sun, rates, settle
from hil.rigs.cases import make_site

TERMS = {"market.premium_eur_mwh": 40, "market.import_fee_eur_mwh": 25, "battery.wear_eur_mwh": 7}
LOSSLESS = {"battery.charge_efficiency": 1, "battery.discharge_efficiency": 1}


def hourly(values):
    return Series.of(np.arange(len(values)) * 3600, 3600, values)


def test_settlement_is_each_energy_at_the_rate_that_the_planner_sees():
    site = make_site(TERMS)
    prices = period_prices({"day_ahead": hourly([100, 0, -10])}, np.arange(4) * 3600, site.market)
    energies = {f"{name}_mwh": np.full(3, number + 1.0) for number, name in enumerate(Rates._fields)}
    money, marginal = settle(site, prices, energies), rates(site, prices)
    assert money["premium_eur"].tolist() == [4 * 40, 4 * 40, 0]
    assert sum(money.values())[0] == approx(1 * 87 - 2 * 114 + 4 * 40 - 5 * 25 - 6 * 7)
    assert sum(money.values()) == approx(np.sum(np.array(marginal) * np.array([*energies.values()]), axis=0))


def test_stored_sun_leaves_first_where_it_earns_the_premium_and_last_where_it_does_not():
    # 3 MWh of sun and 2 from the grid are stored. 1 leaves at a negative price, and then 2 and 2.
    site = make_site(TERMS | LOSSLESS | {"site.grid_charging": True})
    pv_mw, battery_mw = np.array([3.0, 0, 0, 0]), np.array([-5.0, 1, 2, 2])
    steps = {"time_s": np.arange(4) * 3600, "duration_s": np.full(4, 3600), "soc_pct": np.array([50.0, 40, 20, 0])}
    steps |= {"pv_mw": pv_mw, "battery_mw": battery_mw, "grid_mw": pv_mw + battery_mw}
    sun_mw, left_mwh = follow_sun(site, steps, hourly([10, -5, 90, 80]), stored_mwh=0)
    assert (sun_mw.tolist(), left_mwh) == (approx([0, 0, 2, 1]), 0)
