"""Night or day, to tell an inverter that sleeps from one that has failed. Good to about a degree, without pvlib."""

from math import asin, cos, degrees, radians, sin

from controller.times import DAY_S

_J2000_S = 946_728_000
_WAKING_DEG = 6.0  # under cloud, inverters start well after sunrise


def sun_elevation_deg(time_s: float, latitude: float, longitude: float) -> float:
    days = (time_s - _J2000_S) / DAY_S
    anomaly = radians(357.53 + 0.98560028 * days)
    centre_deg = 1.915 * sin(anomaly)
    ecliptic = radians(280.46 + 0.98564736 * days + centre_deg)
    declination = asin(sin(radians(23.44)) * sin(ecliptic))
    hour_angle = radians(360 * days + longitude - centre_deg + 2.466 * sin(2 * ecliptic))
    north = radians(latitude)
    height = sin(north) * sin(declination) + cos(north) * cos(declination) * cos(hour_angle)
    return degrees(asin(min(max(height, -1.0), 1.0)))


def is_dark(time_s: float, latitude: float, longitude: float) -> bool:
    return sun_elevation_deg(time_s, latitude, longitude) < _WAKING_DEG
