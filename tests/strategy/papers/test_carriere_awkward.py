"""Whatever the prices and the plant's state, every strategy gives a plan that the battery can keep."""

import numpy as np
import pytest

from tests.support.papers.carriere_problems import NAMES, command_mw, hours_ahead, plan


def random_problem(seed):
    """Prices may be negative or crossed, SOC outside its limits, PV above the export limit and positions missing."""
    random, hours = np.random.default_rng(seed), 6
    settings = {
        "battery.capacity_mwh": float(random.choice([0, 4, 4, 40])),
        "battery.power_mw": 3,
        "battery.soc_min_pct": 10,
        "battery.soc_max_pct": 90,
        "site.export_limit_mw": 6,
        "site.grid_charging": bool(seed % 3 == 0),
    }
    pv_mw, price = random.uniform(-3, 9, hours).clip(0), random.choice([-200, -5, 0, 40, 900], hours)
    surplus, shortfall = price + random.choice([-300, -10, 0, 0, 50], (2, hours)) * [[1], [-1]]
    held_mw = [None if mw < -1 else max(mw, 0) for mw in random.uniform(-2, 6, hours)] if seed % 2 else None
    state = {"held_mw": held_mw, "soc_pct": random.choice([None, 0, 50, 90, 100]), "settings": settings}
    return hours_ahead(pv_mw, price, error_mw=pv_mw / 2, surplus=surplus, shortfall=shortfall, **state)


@pytest.mark.parametrize("name", NAMES)
def test_every_plan_is_physical(name):
    for problem in map(random_problem, range(40)):
        planned, battery, import_mw = plan(name, problem), problem.battery, problem.bounds.import_mw[0]
        power_mw, bids_mw = planned.battery_low_mw, planned.position_mw[problem.traded]
        assert ((bids_mw >= -import_mw) & (bids_mw <= 6)).all()
        assert (np.abs(power_mw) <= battery.power_mw).all()
        assert (power_mw + problem.pv_mw >= -import_mw - 1e-6).all()
        assert not power_mw[np.isnan(planned.position_mw)].any()

        # One power in each period accounts for all the energy, so none is burnt by going both ways at once.
        stored_mwh = problem.energy_mwh - np.where(power_mw > 0, power_mw / 0.8, power_mw).cumsum()
        assert planned.energy_mwh == pytest.approx(stored_mwh)
        assert (stored_mwh[power_mw > 0] >= battery.floor_mwh - 1e-9).all()
        assert (stored_mwh[power_mw < 0] <= battery.ceiling_mwh + 1e-9).all()


def test_crossed_imbalance_prices_bid_the_median():
    problem = hours_ahead([4, 4], 50, error_mw=2, surplus=[70, 60], shortfall=[30, 60])
    assert plan("carriere-s0", problem).position_mw == pytest.approx([4, 4])


@pytest.mark.parametrize("name", ["carriere-s2", "carriere-revenue"])
def test_room_is_kept_for_the_most_negative_price(name):
    # Burning energy in the losses would let the model charge in both hours.
    problem = hours_ahead([5, 5, 0], [-50, -100, 80], held_mw=[5, 5, 0])
    assert command_mw(name, problem) == pytest.approx([0, -2, 3.2], abs=1e-3)


def test_least_imbalance_does_not_cycle_to_waste_a_coming_surplus():
    # Emptying into a surplus of 3.2 MWh now would make room for 4 MWh later, which is less imbalance on paper.
    problem = hours_ahead([0, 6], 50, held_mw=[0, 1], soc_pct=100)
    assert command_mw("carriere-imbalance", problem) == pytest.approx([0, 0], abs=1e-3)
