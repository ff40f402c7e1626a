import numpy as np
import pytest

from controller.config.plant import WindSettings
from controller.plant import pv, wind
from controller.series import Series
from controller.times import from_iso
from hil.rigs.cases import make_site

NOON_S = from_iso("2026-03-20T12:19:00Z")  # solar noon of the equinox at 3 degrees west


def test_heat_costs_power_as_in_equations_7_and_8():
    # At 800 W/m2 and 20 C the cells are at their NOCT of 47 C: 8 MW x (1 - 0.0043 x 22).
    ghi_w_m2 = Series.of([0, 600, 1200, 1800], 600, [800, 800, 1300, -3])
    power_mw = pv.power_from_ghi(make_site(), ghi_w_m2, temp_air_c=Series.of([0], 600, [20]))
    assert power_mw.values == pytest.approx([7.2432, 8, 10, 0])


@pytest.mark.parametrize(
    ("latitude", "azimuth_deg", "low", "high"), [(40, 180, 1.2, 1.32), (40, 0, 0.25, 0.4), (-40, 0, 1.2, 1.32)]
)
def test_an_array_tilted_by_its_latitude_at_the_equinox(latitude, azimuth_deg, low, high):
    # Facing the sun, the beam gains 1 / cos 40 = 1.31. Facing away it falls to cos 80 / cos 40 = 0.23.
    site = make_site({"site.latitude": latitude, "pv.tilt_deg": 40, "pv.azimuth_deg": azimuth_deg})
    assert low < pv.power_from_ghi(site, Series.of([NOON_S - 300], 600, [750])).values[0] / 7.5 < high


def test_wind_is_raised_to_the_hub_and_put_through_the_curve():
    # A roughness of 0.1 m gives the exponent 0.24 - 0.096 + 0.016 = 0.16, and 8.4 ** 0.16 = 1.4057.
    turbines = WindSettings(rated_mw=20, power_curve=((3, 0), (13, 1), (25, 1)))
    power_mw = wind.power_from_speed(turbines, Series.of(np.arange(4) * 600, 600, [2, 5, 15, 18]))
    assert power_mw.values == pytest.approx([0, 2 * (5 * 1.4057 - 3), 20, 0], abs=0.002)
