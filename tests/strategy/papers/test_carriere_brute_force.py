"""The closed forms and the linear programmes against a plain search, on the papers' revenue as they define it."""

from itertools import product

import numpy as np
import pytest

from tests.support.carriere_problems import command_mw, hours_ahead, plan

PV_MW = np.linspace(1, 7, 1201)[:, None]  # equally likely
GRID_MW = np.arange(-4, 8, 0.01)


def revenue_eur(sold_mw, made_mw, price, surplus, shortfall):
    """Equation 1 of the 2018 paper."""
    return sold_mw * price + (made_mw - sold_mw) * np.where(made_mw > sold_mw, surplus, shortfall)


@pytest.mark.parametrize("seed", range(8))
def test_the_quantile_bid_earns_the_most(seed):
    random = np.random.default_rng(seed)
    price = random.uniform(-50, 150)
    surplus, shortfall = price - random.uniform(5, 50), price + random.uniform(5, 50)
    expected_eur = revenue_eur(GRID_MW, PV_MW, price, surplus, shortfall).mean(axis=0)
    problem = hours_ahead([4], price, error_mw=3, surplus=surplus, shortfall=shortfall)
    assert plan("carriere-s0", problem).position_mw[0] == pytest.approx(GRID_MW[expected_eur.argmax()], abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_rt1_leaves_the_least_expected_penalty(seed):
    """Equations 11 to 15: a short system fines only shortfall, and a long one only surplus."""
    random = np.random.default_rng(seed)
    price, sold_mw, short = random.uniform(-50, 150), random.uniform(3, 5), random.uniform(0.25, 0.75)
    surplus, shortfall = price - random.uniform(10, 40), price + random.uniform(10, 40)
    error_mw = PV_MW + GRID_MW - sold_mw
    penalty_eur = short * (shortfall - price) * np.maximum(-error_mw, 0)
    penalty_eur += (1 - short) * (price - surplus) * np.maximum(error_mw, 0)

    expected = {"surplus": short * price + (1 - short) * surplus, "shortfall": short * shortfall + (1 - short) * price}
    problem = hours_ahead([4], price, error_mw=3, held_mw=[sold_mw], settings={"battery.capacity_mwh": 20}, **expected)
    assert command_mw("carriere-s1", problem)[0] == pytest.approx(GRID_MW[penalty_eur.mean(axis=0).argmin()], abs=0.02)


def schedules_mw(pv_mw):
    """Every schedule in steps of 0.1 MW that the half-full 4 MWh battery can keep on this PV."""
    power_mw = np.array(list(product(np.arange(-4, 3.3, 0.1), repeat=len(pv_mw))))
    stored_mwh = 2 - np.where(power_mw > 0, power_mw / 0.8, power_mw).cumsum(axis=1)
    return power_mw[((stored_mwh > -1e-9) & (stored_mwh < 4 + 1e-9) & (power_mw > -pv_mw - 1e-9)).all(axis=1)]


@pytest.mark.parametrize("seed", range(4))
def test_no_schedule_beats_the_batterys_bid(seed):
    random = np.random.default_rng(seed)
    pv_mw, price = random.uniform(0, 4, 3), random.uniform(0, 100, 3)

    def net_eur(power_mw):
        return power_mw @ price - 7 * np.maximum(power_mw, 0).sum(axis=-1)

    problem = hours_ahead(pv_mw, price, settings={"battery.wear_eur_mwh": 7})
    ours_eur = net_eur(plan("carriere-revenue", problem).position_mw - pv_mw)
    assert -1e-2 < ours_eur - net_eur(schedules_mw(pv_mw)).max() < 10  # the search misses by up to a step


@pytest.mark.parametrize("seed", range(4))
def test_no_schedule_beats_the_stochastic_mpc(seed):
    random = np.random.default_rng(seed)
    pv_mw, sold_mw, price = random.uniform(2, 4, 3), random.uniform(1, 5, 3), random.uniform(30, 100, 3)
    deciles_mw = pv_mw + np.linspace(-0.8, 0.8, 9)[:, None]

    def net_eur(power_mw):
        made_mw = power_mw[..., None, :] + deciles_mw
        earned_eur = revenue_eur(sold_mw, made_mw, price, price - 25, price + 40).mean(axis=-2)
        return (earned_eur - 7 * np.maximum(power_mw, 0)).sum(axis=-1)

    terms = {"surplus": price - 25, "shortfall": price + 40, "settings": {"battery.wear_eur_mwh": 7}}
    problem = hours_ahead(pv_mw, price, error_mw=1, held_mw=sold_mw.tolist(), **terms)
    ours_eur = net_eur(command_mw("carriere-s2", problem))
    assert -1e-2 < ours_eur - net_eur(schedules_mw(deciles_mw[0])).max() < 10
