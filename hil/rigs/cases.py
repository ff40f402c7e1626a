"""A small site, and cases at it with generated weather and prices."""

import tomllib
from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

import numpy as np

from controller.config import Site, with_settings
from controller.knowledge import MarketKind
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.case import Case
from hil.generated_pv import cloudy_pv_mw

# Wear and trades are free, so that money can be worked out by hand.
SITE_TOML = """
[site]
name = "test"
latitude = 40.0
longitude = -3.0
export_limit_mw = 10.0

[pv]
rated_mw = 10.0

[battery]
capacity_mwh = 10.0
power_mw = 10.0
soc_min_pct = 0.0
soc_max_pct = 100.0
wear_eur_mwh = 0.0

[market]
spread_eur_mwh = 0.0
calendar = "mibel-6"
"""

# The closed loop's settings for a simulated plant with no flaws.
PROMPT = {
    "control.meter_delay_s": 0,
    "control.reading_age_s": 0,
    "control.pv_response_s": 5,
    "control.battery_response_s": 5,
    "control.band_pct": 1.5,
}


def make_site(settings: Mapping[str, Any] | None = None) -> Site:
    """A 10 MW plant with a 10 MW / 10 MWh battery, changed by settings such as {"battery.power_mw": 2}."""
    return with_settings(Site.model_validate(tomllib.loads(SITE_TOML)), settings or {})


def make_case(
    settings: Mapping[str, Any] | None = None,
    days: int = 2,
    history_days: int = 0,
    first: date = date(2026, 5, 12),
    seed: int = 0,
    cloudiness: float = 0.4,
    prices: bool = False,
) -> Case:
    """Generated weather, and if asked, prices that dip at noon and peak in the evening."""
    site = make_site(settings)
    calendar = load_calendar(site.market.calendar)
    start_s, end_s = calendar.day_span_s(first)[0], calendar.day_span_s(first + timedelta(days - 1))[1]
    pv_mw = cloudy_pv_mw(site, start_s - history_days * DAY_S, end_s, seed, cloudiness)
    market: dict[MarketKind, Series] = {}
    if prices:
        starts_s = np.arange(start_s - (history_days + 10) * DAY_S, end_s + DAY_S, HOUR_S)
        hour = starts_s % DAY_S / HOUR_S
        shape = 60 - 55 * np.exp(-(((hour - 12) / 3) ** 2)) + 60 * np.exp(-(((hour - 19.5) / 2) ** 2))
        market["day_ahead"] = Series.of(starts_s, HOUR_S, shape + np.random.default_rng(seed).normal(0, 4, len(hour)))
    return Case(site, calendar, pv_mw, start_s, end_s, market=market)
