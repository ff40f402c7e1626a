"""The same date and time in another year."""

import numpy as np

from controller.series import Bools, Ints
from controller.times import DAY_S

TYPICAL_YEAR = 1990  # PVsyst's date for a year that is none in particular


def years_of(times_s: Ints) -> Ints:
    return times_s.astype("M8[s]").astype("M8[Y]").astype(np.int64) + 1970


def in_year_s(times_s: Ints, year: int | Ints) -> tuple[Ints, Bools]:
    """The times, moved by whole days, and whether that year has their date: 29 February can become 1 March."""
    months = times_s.astype("M8[s]").astype("M8[M]")
    new_months = months + 12 * (year - years_of(times_s))
    moved_s = times_s + (new_months.astype("M8[s]") - months.astype("M8[s]")).astype(np.int64)
    return moved_s, moved_s.astype("M8[s]").astype("M8[M]") == new_months


def as_one_year_s(times_s: Ints, label_ends: bool) -> Ints:
    """Dates a typical year as one year, if its months come from different ones. Other times stay as they are."""
    within_s = times_s - label_ends
    redated_s, _ = in_year_s(within_s, TYPICAL_YEAR)
    steps_s = np.diff(redated_s)
    if not ((np.abs(np.diff(times_s)) > 300 * DAY_S) & (steps_s > 0) & (steps_s < 2 * DAY_S)).any():
        return times_s
    new_years = np.append(0, np.cumsum(steps_s < -300 * DAY_S))
    return in_year_s(within_s, TYPICAL_YEAR + new_years)[0] + label_ends
