"""Generated days of PV power, with clouds, for the demo and for tests."""

import numpy as np
import pandas as pd
import pvlib
from scipy.signal import lfilter

from controller.config import Site
from controller.series import Floats, Series

_STEP_S = 60


def cloudy_pv_mw(site: Site, start_s: int, end_s: int, seed: int = 0, cloudiness: float = 0.4) -> Series:
    """Minute means. `cloudiness` runs from 0 for a clear sky to 1 for overcast; fronts and single clouds pass over."""
    starts_s = np.arange(start_s, end_s, _STEP_S)
    middles = pd.to_datetime(starts_s + _STEP_S // 2, unit="s", utc=True)
    sun = pvlib.solarposition.ephemeris(middles, site.site.latitude, site.site.longitude)
    clear_pu = pvlib.clearsky.haurwitz(sun["apparent_zenith"])["ghi"].to_numpy() / 1000
    random = np.random.default_rng(seed)
    fronts = wander(random, len(starts_s), memory=6 * 3600 / _STEP_S)
    clouds = wander(random, len(starts_s), memory=600 / _STEP_S)
    cover = 1 / (1 + np.exp(-2.5 * (fronts + 0.8 * clouds + 5 * (cloudiness - 0.5))))
    shade = 0.75 * cover if cloudiness else 0.0
    return Series.of(starts_s, _STEP_S, site.pv.rated_mw * np.minimum(clear_pu * (1 - shade), 1.0))


def wander(random: np.random.Generator, count: int, memory: float) -> Floats:
    """Noise that tends to a variance of 1, and forgets its past within about `memory` values."""
    keep = np.exp(-1 / memory)
    return np.asarray(lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.standard_normal(count)))
