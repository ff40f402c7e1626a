from pytest import approx

from controller.control.limit_miss import LimitMiss


def test_a_gap_counts_once_pv_has_kept_it_through_two_changes_of_pace():
    miss = LimitMiss(rated_mw=10)
    miss.learn([7.0, 7.0, 7.1], [6.6, 6.6, 6.7], curtailed=False, is_held=False)  # the sun may have done that
    miss.learn([7.0, 7.1, 7.1], [6.6, 6.7, 6.7], curtailed=False, is_held=False)
    assert miss.allowance_mw == 0
    miss.learn([7.1, 7.1, 7.0], [6.7, 6.7, 6.6], curtailed=False, is_held=False)
    assert miss.allowance_mw == approx(0.4)
