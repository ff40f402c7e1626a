"""PV power from irradiance and temperature (Martinez-Rico 2020, equations 7 and 8), on the site's tilt and azimuth."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pvlib

from controller.config import Site
from controller.series import EMPTY, Floats, Series

_STC_W_M2, _STC_C = 1000.0, 25.0
_SAMPLE_S, _MOST_SAMPLES = 600, 24  # the sun moves too far within a longer interval for one position to stand for it
_SOLAR_CONSTANT_W_M2 = 1361.0


class Sun(NamedTuple):
    """The sun at some instants, and the horizontal irradiance under a clear sky."""

    zenith_deg: Floats
    azimuth_deg: Floats
    day_of_year: Floats
    clear_ghi_w_m2: Floats


def sun_at(site: Site, times_s: Floats) -> Sun:
    moments = pd.to_datetime(np.round(times_s).astype(np.int64), unit="s", utc=True)
    position = pvlib.solarposition.ephemeris(moments, site.site.latitude, site.site.longitude)
    clear = pvlib.clearsky.haurwitz(position["apparent_zenith"])
    columns = position["apparent_zenith"], position["azimuth"], moments.day_of_year, clear["ghi"]
    return Sun(*(np.asarray(column, np.float64) for column in columns))


def plane_w_m2(site: Site, sun: Sun, ghi_w_m2: Floats) -> Floats:
    """The irradiance on the modules: split into beam and diffuse after Erbs, then turned after Hay and Davies."""
    if not site.pv.tilt_deg:
        return ghi_w_m2
    parts = pvlib.irradiance.erbs(ghi_w_m2, sun.zenith_deg, sun.day_of_year)
    plane = pvlib.irradiance.get_total_irradiance(
        site.pv.tilt_deg,
        site.pv.azimuth_deg,
        sun.zenith_deg,
        sun.azimuth_deg,
        np.minimum(parts["dni"], 0.8 * _SOLAR_CONSTANT_W_M2),  # a low sun turns small errors into an impossible beam
        ghi_w_m2,
        parts["dhi"],
        _SOLAR_CONSTANT_W_M2,
        model="haydavies",
    )
    return np.asarray(plane["poa_global"])


def power_mw(site: Site, irradiance_w_m2: Floats, temp_air_c: Floats | None = None) -> Floats:
    """Equations 7 and 8 for the irradiance on the modules, up to the rating. With no temperature, cells are at 25 C."""
    output_pu = irradiance_w_m2 / _STC_W_M2
    if temp_air_c is not None:
        cell_c = temp_air_c + (site.pv.noct_c - 20) * irradiance_w_m2 / 800
        output_pu = output_pu * (1 + site.pv.temp_coefficient_pct_c / 100 * np.nan_to_num(cell_c - _STC_C))
    return site.pv.rated_mw * np.clip(output_pu, 0.0, 1.0)


def power_from_ghi(site: Site, ghi_w_m2: Series, temp_air_c: Series = EMPTY) -> Series:
    """Mean power over each interval of horizontal irradiance. The temperature may be on any grid, or have gaps."""
    if not len(ghi_w_m2):
        return EMPTY
    start_s, end_s = ghi_w_m2.start_s, ghi_w_m2.end_s
    irradiance_w_m2 = np.maximum(ghi_w_m2.values, 0.0)[:, None]
    if site.pv.tilt_deg:
        samples = min(-(-int((end_s - start_s).max()) // _SAMPLE_S), _MOST_SAMPLES)
        times_s = start_s[:, None] + (end_s - start_s)[:, None] * (np.arange(samples) + 0.5) / samples
        sun = sun_at(site, times_s.ravel())
        shape = sun.clear_ghi_w_m2.reshape(times_s.shape) + 1.0  # twilight spreads evenly
        spread_w_m2 = irradiance_w_m2 * shape / shape.mean(axis=1, keepdims=True)
        irradiance_w_m2 = plane_w_m2(site, sun, spread_w_m2.ravel()).reshape(times_s.shape)
    air_c = temp_air_c.mean_over(np.column_stack([start_s, end_s]).ravel(), coverage=0.0)[::2, None]
    return Series(start_s, end_s, power_mw(site, irradiance_w_m2, air_c).mean(axis=1))
