"""The data that `timeline.js` draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from controller.config import Site
from controller.market.calendar import Calendar
from controller.series import Floats

Track = dict[str, NDArray[Any]]
"""Columns of one length. `start_s` and `end_s` give each row's interval, and NaN is a hole."""

_POWERS = ("pv_available_mw", "pv_mw", "battery_mw", "grid_mw")


def step_track(steps: Track, length_s: int) -> Track:
    """From the fields of `Step`. Steps that start within one multiple of `length_s` become one row."""
    start_s, duration_s = steps["time_s"], steps["duration_s"]
    _, first, rows = np.unique(start_s // length_s, return_index=True, return_inverse=True)
    last = np.append(first, len(start_s))[1:] - 1

    def mean(values: Floats) -> Floats:
        known = np.isfinite(values)
        area = np.bincount(rows, np.where(known, values, 0) * duration_s)
        known_s = np.bincount(rows, known * duration_s)
        return np.where(known_s > 0, area / np.maximum(known_s, 1), np.nan)

    return {
        "start_s": start_s[first],
        "end_s": (start_s + duration_s)[last],
        **{name: mean(steps[name]) for name in _POWERS},
        "soc_pct": steps["soc_pct"][last],
    }


def gate_marks(calendar: Calendar, start_s: int, end_s: int) -> list[tuple[int, str]]:
    """When each auction closes. Continuous trading closes too often to draw."""
    auctions = calendar.model_copy(update={"continuous": None})
    return [(gate.closes_s, gate.name) for gate in auctions.gates(start_s - 1, end_s - 1)]


def site_facts(site: Site) -> dict[str, Any]:
    return {
        "timezone": site.site.timezone,
        "rated_mw": site.rating_mw,
        "power_digits": 2 if site.rating_mw >= 5 else 3,
        "generation": ("PV and wind" if site.wind else "PV") if site.pv.rated_mw else "Wind" if site.wind else None,
        "soc_limits_pct": [site.battery.soc_min_pct, site.battery.soc_max_pct] if site.battery.capacity_mwh else None,
    }
