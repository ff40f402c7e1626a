from dataclasses import replace
from datetime import date
from types import SimpleNamespace

import numpy as np
import pytest
import rainflow
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.swarm import convex_day, gap_pct
from controller.config.papers import MartinezRicoSettings
from controller.plant.efficiency import Efficiency
from controller.strategy.papers import martinez_rico_swarm
from controller.strategy.papers.martinez_rico import MartinezRico, unit_price_eur_kwh
from controller.strategy.papers.martinez_rico_swarm import Arbitrage, best_path_mwh, fly
from tests.support.papers.auction_problems import by_hour, problem_at

BAND = {"control.martinez_rico": {"end_soc_min_pct": 50, "end_soc_max_pct": 50, "battery_price_eur_kwh": 100}}
LINEAR = BAND | {"battery.ageing.woehler_curve": [[50, 10_000], [100, 5000]]}  # a cycle costs 20 EUR for each MWh
SUN = by_hour({12: 4})


def plan(*arguments, **options):
    problem = problem_at(*arguments, **options)
    return MartinezRico(problem.site).plan(problem)


@pytest.mark.parametrize(("evening", "expected"), [(54, {12: 4}), (55, {21: 3.61})])
def test_a_day_by_hand(evening, expected):
    # 4 MWh of PV put 3.8 MWh into the cells and give 3.61 MWh. That pays above (4 x 30 + 3.8 x 20) / 3.61 = 54.3.
    position_mw = plan("day-ahead", LINEAR, SUN, by_hour({12: 30, 21: evening}, rest=25)).position_mw
    assert position_mw == pytest.approx(by_hour(expected), abs=0.01)


def test_losses_that_grow_with_power_spread_a_discharge():
    site = LINEAR | {"battery.efficiency_model": "power", "battery.discharge_efficiency": 0.8}
    position_mw = plan("day-ahead", site, by_hour({}), by_hour({20: 100, 21: 100}), soc_pct=100).position_mw
    assert position_mw[20:22] == pytest.approx(2.5 - 0.016 * 2.5**2, abs=0.1)  # equation 10, with R / OCV² = 0.016


def test_an_intraday_auction_plans_on_its_own_prices():
    own = {"intraday-11": by_hour({12: 30, 21: 55}, rest=25)}
    position_mw = plan("intraday-11", LINEAR, SUN, by_hour({}, rest=40), held_mw=SUN, auctions=own).position_mw
    assert position_mw == pytest.approx(by_hour({21: 3.61})[11:], abs=0.01)


def test_an_intraday_auction_buys_back_what_the_sun_will_not_give():
    position_mw = plan("intraday-11", LINEAR, SUN, by_hour({}, rest=40), held_mw=by_hour({12: 9})).position_mw
    assert position_mw == pytest.approx(SUN[11:], abs=0.01)


@pytest.mark.parametrize(("soc_pct", "end_mwh"), [(0, 3.8), (30, 5.5), (100, 5.5)])
def test_the_day_ends_in_the_band_or_as_near_as_it_can(soc_pct, end_mwh):
    result = plan("day-ahead", {}, SUN, by_hour({}, rest=200), soc_pct=soc_pct)
    assert result.energy_mwh[-1] == pytest.approx(end_mwh, abs=0.01)


def test_the_price_of_equation_19():
    prices = [unit_price_eur_kwh(day, MartinezRicoSettings()) for day in (date(2018, 1, 1), date(2019, 1, 1))]
    assert prices == pytest.approx([162.3, 146.43], abs=0.01)


def flown_mwh(starts_mwh, iterations, best_depth_mwh):
    """One hour from 30 MWh. Each MWh drawn earns 10 EUR, and wears off 5 EUR down to the best depth and 15 beyond it.

    The pull to a particle's own best is always 0.5, and that to the swarm's best 0.75.
    """
    one, wear_eur = np.ones(1), 2 * best_depth_mwh * np.array([5, 15])  # for a whole cycle, of which this is half
    task = Arbitrage(
        one, 10 * one, 0 * one, 20 * one, 20, Efficiency(), 30, 0 * one, 50 * one, best_depth_mwh, wear_eur
    )
    pulls = SimpleNamespace(uniform=lambda low, high, shape: np.array([0.5, 0.75])[:, None, None] * np.ones(shape))
    return fly(task, np.array([starts_mwh], float), MartinezRicoSettings(scouts=False, iterations=iterations), pulls)


def test_the_swarm_as_printed_by_hand():
    # The inertias are 1, 0.7 and 0.4. The first particle is drawn to the second, at 28, and flies past it:
    # its speeds are 0.75 x -2 = -1.5, then 0.7 x -1.5 + 0.75 x -0.5 = -1.425, then, as the best, 0.4 x -1.425 = -0.57.
    assert flown_mwh([30, 28], 3, best_depth_mwh=20) == pytest.approx(30 - 1.5 - 1.425 - 0.57)


def test_a_particle_that_overshoots_is_drawn_back_to_its_own_best():
    # The optimum is 26.75, and the inertias are 1, 0.8, 0.6 and 0.4. The first particle goes to 28.5, to 26.925, the
    # best so far, and at a speed of -0.945 too far. Both pulls then bring it back, nearer than the second one comes.
    speed = 0.4 * -0.945 + 0.5 * 0.945 + 0.75 * 0.945
    assert flown_mwh([30, 28], 4, best_depth_mwh=3.25) == pytest.approx(26.925 - 0.945 + speed)


def test_the_swarm_as_printed_stops_at_rest_with_what_all_its_moves_would_find(monkeypatch):
    task, printed = convex_day(0), MartinezRicoSettings(scouts=False, iterations=2000, particles=20)
    moves, feasible = [], Arbitrage.feasible
    monkeypatch.setattr(Arbitrage, "feasible", lambda *arguments: moves.append(1) or feasible(*arguments))

    def flown_eur():
        random = np.random.default_rng(0)
        return task.profit_eur(fly(task, feasible(task, random.uniform(-10, 10, (24, 20))), printed, random))

    early_eur = flown_eur()
    assert len(moves) < 700
    monkeypatch.setattr(martinez_rico_swarm, "_SETTLED_MWH", 0)
    assert early_eur == pytest.approx(flown_eur(), abs=0.1)


@pytest.mark.parametrize(("seed", "periods"), [*((seed, 24) for seed in range(8)), (0, 96)])
def test_the_swarm_comes_within_one_percent_of_the_linear_programme(seed, periods):
    task = convex_day(seed, periods)
    assert -0.01 < gap_pct(task, best_path_mwh(task, MartinezRicoSettings())) < 1


def test_the_same_seed_gives_the_same_path():
    task, few = convex_day(0), {"particles": 8, "iterations": 3}
    first, again, other = (best_path_mwh(task, MartinezRicoSettings(seed=seed, **few)) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_even_a_feeble_swarm_never_does_worse_than_resting_or_the_previous_plan():
    task, feeble = convex_day(0), MartinezRicoSettings(particles=4, iterations=1)
    best_mwh = best_path_mwh(task, MartinezRicoSettings())
    assert task.profit_eur(best_path_mwh(task, feeble, best_mwh)[:, None]) >= task.profit_eur(best_mwh[:, None]) - 0.01
    dear = replace(task, slice_costs_eur=1000 * task.slice_costs_eur)
    assert best_path_mwh(dear, feeble) == pytest.approx(task.start_mwh)


@given(st.lists(st.floats(10, 40), min_size=1, max_size=20))
def test_the_swarms_wear_is_that_of_rainflow_counting(path_mwh):
    task = replace(convex_day(0), slice_costs_eur=np.array([1.0, 3, 4, 9, 9, 20]))
    depths_mwh, costs_eur = task.slice_mwh * np.arange(7), np.append(0, task.slice_costs_eur.cumsum())
    cycles = rainflow.count_cycles([task.start_mwh, *path_mwh])
    expected_eur = sum(count * np.interp(depth_mwh, depths_mwh, costs_eur) for depth_mwh, count in cycles)
    assert task.wear_eur(np.array(path_mwh)[:, None]) == pytest.approx(expected_eur, abs=1e-3)


@given(st.integers(0, 2**32), st.floats(0, 50))
def test_any_particle_is_made_feasible(seed, start_mwh):
    task = replace(convex_day(seed % 10), start_mwh=start_mwh)
    paths_mwh = task.feasible(np.random.default_rng(seed).normal(0, 20, (24, 5)))
    battery_mw = task.battery_mw(paths_mwh)
    assert np.all(np.abs(battery_mw) <= task.power_mw + 1e-9)
    assert np.all(-battery_mw <= task.generation_mw[:, None] + 1e-9)
    assert np.all((paths_mwh >= min(start_mwh, 10) - 1e-9) & (paths_mwh <= max(start_mwh, 40) + 1e-9))
    assert np.all((paths_mwh[-1] >= 27.5 - 1e-9) & (paths_mwh[-1] <= 32.5 + 1e-9))
