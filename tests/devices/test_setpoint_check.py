import pytest

from controller.devices.supervision.setpoint_check import SetpointCheck


@pytest.mark.parametrize(
    ("ramp_mw_s", "most_mw", "alarm_s"), [(0.1, 8, None), (0.03, 8, None), (0, 8, 16), (0.5, 4, 19)]
)
def test_a_slow_battery_is_not_taken_for_one_that_has_stopped(ramp_mw_s, most_mw, alarm_s):
    """It has 6 s to start. The patience of 10 s runs from then, or from the first sample that shows no progress."""
    check, alarms_s = SetpointCheck(is_battery=True, patience_s=10, response_s=6), []
    check.confirm(0, -8.0)
    for now_s in range(1, 60):
        check.compare(now_s, -min(ramp_mw_s * now_s, most_mw), rated_mw=10)
        alarms_s += [now_s] * check.gap.stands
    assert min(alarms_s, default=None) == alarm_s
