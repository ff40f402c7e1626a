"""The demo's plant, weather and prices. They are the same at every run."""

from datetime import date

import numpy as np

from controller.config import Site
from controller.market.calendar import load_calendar
from controller.schema import validated
from controller.series import Floats, Series
from controller.times import DAY_S, HOUR_S
from hil.case import Case

DAY = date(2026, 5, 12)
HISTORY_DAYS = 21
LATER_DAYS = 30  # for a demo that stays
_SEED = 1


def demo_case(calendar_name: str) -> Case:
    """Raises InputError for a wrong calendar."""
    settings = {
        "site": {"name": "demo", "latitude": 39.0, "longitude": -3.9, "export_limit_mw": 10},
        "pv": {"rated_mw": 10},
        "battery": {"capacity_mwh": 10, "power_mw": 10, "wear_eur_mwh": 7},
        "meter": {"devices": [{"host": "meter"}]},
        "market": {"calendar": calendar_name},
        "control": {"follow_s": 20, "revert_s": 90},  # a quarter of a real plant's Modbus cycles, to fit in a minute
    }
    site = validated(Site, settings, "--calendar")
    calendar = load_calendar(site.market.calendar)
    from hil.generated_pv import cloudy_pv_mw  # pvlib is slow to load, and a wrong calendar should be told at once

    start_s, end_s = calendar.day_span_s(DAY)
    first_s, last_s = start_s - HISTORY_DAYS * DAY_S, end_s + (LATER_DAYS + 1) * DAY_S
    pv_mw = cloudy_pv_mw(site, first_s, last_s, _SEED)
    return Case(
        site, calendar, pv_mw, start_s, end_s, market={"day_ahead": _prices(first_s, last_s, calendar.period_s)}
    )


def _prices(start_s: int, end_s: int, period_s: int) -> Series:
    """Cheap while the sun floods the market, and dear once it has set."""
    starts_s = np.arange(start_s, end_s, period_s)
    hour = starts_s % DAY_S / HOUR_S

    def around(peak_hour: float, width_hours: float) -> Floats:
        return np.exp(-(((hour - peak_hour) / width_hours) ** 2))

    shape = 72 + 18 * around(6, 1.5) - 45 * around(12.5, 3.5) + 50 * around(19.5, 1.8)
    return Series.of(starts_s, period_s, np.round(shape + np.random.default_rng(_SEED).normal(0, 3, len(hour)), 2))
