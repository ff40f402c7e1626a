from pytest import approx

from controller.devices.supervision.disturbance_estimate import DisturbanceEstimate
from controller.plant.connection import Connection
from hil.rigs.cases import make_site


def learnt_mw(*meters_mw):
    """The devices give 4 MW all along."""
    estimate = DisturbanceEstimate(Connection.of(make_site()), rated_mw=10)
    for meter_mw in (4.0, 4.0, *meters_mw):
        estimate.add(4.0, 0.0, meter_mw)
        estimate.learn(meter_mw, urgent=False)
    return estimate.mw


def test_a_frame_just_beyond_the_noise_does_not_confirm_a_deep_fall_in_the_next():
    assert learnt_mw(3.93, 3.3) > -0.15


def test_a_load_that_stays_is_taken_up_with_its_second_full_frame():
    assert learnt_mw(3.3, 3.3) == approx(-0.7)
    assert learnt_mw(3.93, 3.3, 3.3) == approx(-0.7)


def test_a_move_that_no_lag_fits_is_no_reason_to_prefer_a_long_one():
    """The meter is half a cycle late, so it shows half of the first move. It lacks 0.11 MW throughout."""
    estimate = DisturbanceEstimate(Connection(0.0, 0.0), rated_mw=10)
    for pv_mw, meter_mw in [(2.82, 2.71), (2.82, 2.71), (2.5, 2.54), (2.64, 2.52), (2.64, 2.53), (2.64, 2.53)]:
        estimate.add(pv_mw, 0.0, meter_mw)
        estimate.learn(meter_mw, urgent=False)
        assert -0.12 < estimate.mw < 0


def test_clouds_that_pass_between_two_readings_are_not_taken_for_a_load():
    """Twice in a row the meter has caught a dip that the inverters' readings missed. Then a load of 0.7 MW starts."""
    estimate, learnt = DisturbanceEstimate(Connection(0.0, 0.0), rated_mw=10), []
    for pv_mw, meter_mw in [(5.0, 4.9)] * 3 + [(4.4, 3.4), (3.8, 3.2), (3.8, 3.7)] + [(3.8, 3.0)] * 7:
        estimate.add(pv_mw, 0.0, meter_mw)
        estimate.learn(meter_mw, urgent=False)
        learnt.append(estimate.mw)
    assert min(learnt[:6]) > -0.12 and learnt[-1] == approx(-0.8, abs=0.03)
