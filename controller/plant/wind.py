"""Wind power from wind speed (Martinez-Rico 2020, equations 5 and 6, and a power curve)."""

from math import log10

import numpy as np

from controller.config.plant import WindSettings
from controller.series import Floats, Series


def hub_speed_m_s(wind: WindSettings, speed_m_s: Floats) -> Floats:
    """The power law, with Counihan's exponent for the ground's roughness."""
    exponent = 0.096 * log10(wind.roughness_m) + 0.016 * log10(wind.roughness_m) ** 2 + 0.24
    return speed_m_s * float((wind.hub_height_m / wind.measured_height_m) ** exponent)


def power_mw(wind: WindSettings, speed_m_s: Floats) -> Floats:
    """For speeds at `measured_height_m`. Outside the power curve the turbines stand still."""
    speeds_m_s, powers_pu = np.transpose(wind.power_curve)
    return wind.rated_mw * np.interp(hub_speed_m_s(wind, speed_m_s), speeds_m_s, powers_pu, left=0.0, right=0.0)


def power_from_speed(wind: WindSettings, speed_m_s: Series) -> Series:
    return Series(speed_m_s.start_s, speed_m_s.end_s, power_mw(wind, speed_m_s.values))
