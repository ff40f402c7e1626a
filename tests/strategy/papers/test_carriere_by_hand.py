"""Each strategy on cases whose answer is worked out in the comments."""

from functools import partial

import numpy as np
import pytest

from controller.forecast.scenarios import Scenarios
from controller.plant.battery import Battery
from controller.strategy.papers.carriere import uncertain_sun
from controller.strategy.papers.carriere_2018 import sure_pv_mw
from controller.strategy.papers.carriere_models import Gaps, Room, Terms, best_control_mwh
from tests.support.papers.carriere_problems import command_mw, hours_ahead, plan

near = partial(pytest.approx, abs=2e-3)
# Damage grows with the square of depth. So with a mean of 40, the ten layers cost 4, 12, 20, ... 76 EUR/MWh.
BY_DEPTH = {"battery.ageing.woehler_curve": [[10, 500_000], [100, 5000]], "battery.wear_eur_mwh": 40}


@pytest.mark.parametrize("name", ["carriere-s0", "carriere-s1", "carriere-s2"])
def test_da0_bids_the_critical_quantile_and_leaves_the_battery_out(name):
    # Uniform on 2..6 MW. The levels are (50 - 40) / (80 - 40) = 1/4 and (100 - 70) / (110 - 70) = 3/4.
    problem = hours_ahead([4, 4], [50, 100], error_mw=2, surplus=[40, 70], shortfall=[80, 110])
    assert plan(name, problem).position_mw == near([3, 5])


def test_s0_never_moves_the_battery():
    assert command_mw("carriere-s0", hours_ahead([4, 4], 50, held_mw=[1, 7])) == near([0, 0])


@pytest.mark.parametrize("name", ["carriere-s1", "carriere-s3"])
def test_rt1_fills_the_gap_to_the_critical_quantile_until_the_battery_is_empty(name):
    # The quartile is 3 MW and 4 MW is sold. The 2 MWh in store give 1.6 MWh: 1 in the first hour, then 0.6.
    problem = hours_ahead([4, 4, 4], 50, error_mw=2, surplus=40, shortfall=80, held_mw=[4, 4, 4])
    assert command_mw(name, problem) == near([1, 0.6, 0])
    assert plan(name, problem).energy_mwh == near([0.75, 0, 0])


@pytest.mark.parametrize("name", ["carriere-s3", "carriere-s4", "carriere-revenue", "carriere-revenue-stochastic"])
def test_the_battery_bids_cheap_sun_into_the_dearest_hour(name):
    # It takes the 2 MWh that it has room for at 10 EUR/MWh, and gives 4 x 0.8 MWh at 100.
    problem = hours_ahead([5, 5, 0, 0], [10, 20, 100, 90])
    assert plan(name, problem).position_mw == near([3, 5, 3.2, 0])


@pytest.mark.parametrize(("wear_eur_mwh", "positions_mw"), [(37, [1, 3.2]), (38, [5, 0])])
def test_the_battery_bids_only_where_the_gain_covers_losses_and_wear(wear_eur_mwh, positions_mw):
    # A MWh sold at 100 costs 50 / 0.8 = 62.5, which leaves 37.5 for wear.
    problem = hours_ahead([5, 0], [50, 100], soc_pct=0, settings={"battery.wear_eur_mwh": wear_eur_mwh})
    assert plan("carriere-s3", problem).position_mw == near(positions_mw)


@pytest.mark.parametrize(("evening_eur_mwh", "layers"), [(65, 0), (67, 1), (85, 3), (140, 10)])
def test_the_battery_bids_as_deep_a_cycle_as_the_gain_pays_for(evening_eur_mwh, layers):
    # A MWh sold costs 50 / 0.8 = 62.5, and its layer's wear. A layer takes 0.4 MWh, and gives 0.32.
    problem = hours_ahead([5, 0], [50, evening_eur_mwh], soc_pct=0, settings=BY_DEPTH)
    assert plan("carriere-s3", problem).position_mw == near([5 - 0.4 * layers, 0.32 * layers])


def test_two_shallow_cycles_pay_where_one_deep_cycle_of_their_energy_would_not():
    problem = hours_ahead([5, 0, 5, 0], [50, 85, 50, 85], soc_pct=0, settings=BY_DEPTH)
    assert plan("carriere-s3", problem).position_mw == near([3.8, 0.96, 3.8, 0.96])


@pytest.mark.parametrize("name", ["carriere-s2", "carriere-revenue"])
def test_the_mpc_covers_a_shortfall_down_to_the_depth_that_costs_as_much(name):
    # At 30 EUR/MWh, those are the layers at 4, 12, 20 and 28. A flat 40 would leave the battery at rest.
    problem = hours_ahead([0], 20, surplus=0, shortfall=30, held_mw=[3], soc_pct=100, settings=BY_DEPTH)
    assert command_mw(name, problem) == near([4 * 0.32])


@pytest.mark.parametrize(("risk", "sure_mw"), [(0, [1, 1]), (0.19, [1, 1]), (0.2, [2, 1]), (0.5, [2, 4]), (1, [5, 5])])
def test_a_risk_level_gives_up_the_dullest_scenarios(risk, sure_mw):
    scenarios = Scenarios(np.array([[5, 5], [1, 2], [2, 4], [4, 1]], float), np.array([0.1, 0.2, 0.4, 0.3]))
    assert sure_pv_mw(scenarios, slice(0, 2), risk).tolist() == sure_mw


def test_by_default_scenario_bidding_counts_on_the_median_sun():
    problem = hours_ahead([3, 0], [10, 100], error_mw=[2, 0], soc_pct=0)
    assert 0.8 * 2.6 < plan("carriere-s4", problem).position_mw[1] <= 0.8 * 3


@pytest.mark.parametrize(("later_mwh", "now_mwh"), [([[1, 1], [0, 0]], 0), ([[1, 0], [0, 1]], 1)])
def test_the_mpc_keeps_more_back_for_errors_that_last(later_mwh, now_mwh):
    # 2 MWh are in store. A shortfall costs 40 now and 100 later, when each hour is 1 MWh short half of the time.
    # If both are short together, the second MWh is worth 50 there. If they take turns, it is never needed.
    room = Room(Battery(2, 2, 1, 1, 0, 2, 1), 2, np.zeros((2, 3)), np.ones((2, 3)))
    terms = Terms(np.zeros(3), np.array([40, 100, 100]), np.zeros(1))
    assert best_control_mwh(room, Gaps(np.ones(1), np.array(later_mwh)), terms)[0] == near(now_mwh)


def test_the_mpcs_scenarios_have_errors_that_last_but_do_not_keep_their_order():
    courses_mw = uncertain_sun(hours_ahead([4] * 12, 50, error_mw=2, held_mw=[4] * 12)).courses_mw
    assert 0.4 < np.corrcoef(courses_mw[:, :-1].ravel(), courses_mw[:, 1:].ravel())[0, 1] < 0.97


def test_at_no_risk_scenario_bidding_counts_only_on_sun_that_every_scenario_has():
    problem = hours_ahead([3, 0], [10, 100], error_mw=[2, 0], soc_pct=0, settings={"control.carriere.risk_pct": 0})
    assert plan("carriere-revenue", problem).position_mw == near([0, 2.4])  # all 3 MWh that are expected
    sold_mw, evening_mw = plan("carriere-revenue-stochastic", problem).position_mw
    assert 1 < 3 - sold_mw < 1.8  # a dull scenario's, out of 1..5 MW
    assert evening_mw == near(0.8 * (3 - sold_mw))


def test_the_battery_charges_from_the_grid_only_where_it_may():
    for allowed, positions_mw in ((False, [0, 1.6]), (True, [-2, 3.2])):
        problem = hours_ahead([0, 0], [10, 100], settings={"site.grid_charging": allowed})
        assert plan("carriere-s3", problem).position_mw == near(positions_mw)


@pytest.mark.parametrize("name", ["carriere-s2", "carriere-revenue", "carriere-revenue-stochastic"])
def test_the_revenue_mpc_keeps_its_energy_for_the_dearer_shortfall(name):
    # Both hours are 1 MW short. Of the 1.6 MWh to give, 1 goes to the second hour and the rest to the first.
    problem = hours_ahead([2, 2], 50, surplus=10, shortfall=[60, 90], held_mw=[3, 3])
    assert command_mw(name, problem) == near([0.6, 1])


def test_the_stochastic_mpc_discharges_until_the_expected_gain_falls_to_the_wear():
    # 4 MW is sold, and PV is uniform on 2..6 MW. A MWh saves 90 in each decile that is still short, and else earns 0.
    # That beats the wear of 25 while 3 of the 9 are short, so it discharges until the third, 3.2 MW, is covered.
    settings = {"battery.wear_eur_mwh": 25}
    problem = hours_ahead([4], 50, error_mw=2, surplus=0, shortfall=90, held_mw=[4], settings=settings)
    assert command_mw("carriere-revenue-stochastic", problem) == near([0.8])
    assert command_mw("carriere-revenue", problem) == near([0])


def test_s4_keeps_the_energy_for_its_bid_where_s2_spends_it():
    # The first hour's surplus pays more than the second's shortfall costs. The bid of 1.2 MW needs 1.5 of the 2 MWh.
    problem = hours_ahead([0, 0], [200, 50], held_mw=[0, 1.2])
    assert command_mw("carriere-s2", problem) == near([1.6, 0])
    assert command_mw("carriere-s4", problem) == near([0.4, 1.2])


def test_least_imbalance_bids_the_mean_or_the_median():
    problem = hours_ahead([4, 2], 50, error_mw=1)
    problem.pv.mean_mw[:4] = 3.5  # a skewed forecast
    assert plan("carriere-imbalance", problem).position_mw == near([3.5, 2])
    assert plan("carriere-imbalance-stochastic", problem).position_mw == near([4, 2])


@pytest.mark.parametrize("name", ["carriere-imbalance", "carriere-imbalance-stochastic"])
def test_least_imbalance_covers_the_nearest_errors_first_and_ignores_prices(name):
    # It stores the surplus of 1 MWh. The 3 MWh then give 2.4: all of the first shortfall, and 0.4 of the second.
    problem = hours_ahead([5, 2, 2], [50, 10, 500], held_mw=[4, 4, 4])
    assert command_mw(name, problem) == near([-1, 2, 0.4])


def test_the_stochastic_imbalance_mpc_aims_at_the_median():
    problem = hours_ahead([4], 50, error_mw=2, held_mw=[5])
    problem.pv.mean_mw[:] = 3.5
    assert command_mw("carriere-imbalance", problem) == near([1.5])
    assert command_mw("carriere-imbalance-stochastic", problem) == near([1])
