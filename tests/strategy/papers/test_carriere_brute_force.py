"""The closed forms and the linear programmes against a plain search, on the papers' revenue as they define it."""

from itertools import product

import numpy as np
import pytest
import rainflow

from controller.strategy.papers.carriere import uncertain_sun
from tests.support.papers.carriere_problems import command_mw, hours_ahead, plan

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


def schedules_mw(pv_mw, start_mwh=2):
    """Every schedule in steps of 0.1 MW that the 4 MWh battery can keep on this PV."""
    power_mw = np.array(list(product(np.arange(-4, 3.3, 0.1), repeat=len(pv_mw))))
    stored_mwh = start_mwh - np.where(power_mw > 0, power_mw / 0.8, power_mw).cumsum(axis=1)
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
def test_no_schedule_beats_the_bid_at_the_cost_of_its_rainflow_cycles(seed):
    random = np.random.default_rng(seed)
    pv_mw, price = np.array([4, 4, 0]), np.append(random.uniform(10, 70, 2), random.uniform(90, 130))

    def net_eur(power_mw):
        # A whole cycle gives 3.2 MWh at 40 EUR/MWh, and damage grows with the square of depth.
        stored_mwh = np.append(0, -np.where(power_mw > 0, power_mw / 0.8, power_mw).cumsum())
        return power_mw @ price - sum(n * 128 * (mwh / 4) ** 2 for mwh, n in rainflow.count_cycles(stored_mwh))

    curve = {"battery.ageing.woehler_curve": [[10, 500_000], [100, 5000]], "battery.wear_eur_mwh": 40}
    ours_mw = plan("carriere-revenue", hours_ahead(pv_mw, price, soc_pct=0, settings=curve)).position_mw - pv_mw
    others_mw = schedules_mw(pv_mw, 0)[::5]
    assert -0.4 < net_eur(ours_mw) - max(map(net_eur, others_mw)) < 10  # straight lines miss the curve by 0.32 EUR


@pytest.mark.parametrize("seed", range(4))
def test_no_first_step_beats_that_of_the_stochastic_mpc(seed):
    random = np.random.default_rng(seed)
    pv_mw, sold_mw, price = random.uniform(2, 4, 3), random.uniform(1, 5, 3), random.uniform(30, 100, 3)
    terms = {"surplus": price - 25, "shortfall": price + 40, "settings": {"battery.wear_eur_mwh": 7}}
    problem = hours_ahead(pv_mw, price, error_mw=1, held_mw=sold_mw.tolist(), **terms)
    deciles_mw, courses_mw = pv_mw[0] + np.linspace(-0.8, 0.8, 9), uncertain_sun(problem).courses_mw

    def net_eur(hour, sun_mw, power_mw):
        earned_eur = revenue_eur(sold_mw[hour], sun_mw + power_mw, price[hour], price[hour] - 25, price[hour] + 40)
        return earned_eur - 7 * np.maximum(power_mw, 0)

    def worth_eur(first_mw):
        """With the best that each scenario can do after it."""
        left_mwh = 2 - max(first_mw / 0.8, first_mw)
        later_eur = []
        for _, second_sun_mw, third_sun_mw in courses_mw:
            second_mw = np.linspace(-min(second_sun_mw, 4 - left_mwh), 0.8 * left_mwh, 400)[:, None]
            third_mw = 0.8 * (left_mwh - np.maximum(second_mw / 0.8, second_mw)) * np.linspace(0, 1, 20)
            later_eur.append((net_eur(1, second_sun_mw, second_mw) + net_eur(2, third_sun_mw, third_mw)).max())
        return net_eur(0, deciles_mw, first_mw).mean() + np.mean(later_eur)

    best_eur = max(map(worth_eur, np.linspace(-min(2, deciles_mw[0]), 1.6, 60)))
    assert -0.3 < worth_eur(command_mw("carriere-s2", problem)[0]) - best_eur < 3  # the searches miss by up to a step
