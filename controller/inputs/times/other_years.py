"""The same date and time in another year."""

import numpy as np

from controller.series import Bools, Ints

TYPICAL_YEAR = 1990  # PVsyst's date for a year that is none in particular


def years_of(times_s: Ints) -> Ints:
    return times_s.astype("M8[s]").astype("M8[Y]").astype(np.int64) + 1970


def in_year_s(times_s: Ints, year: int | Ints) -> tuple[Ints, Bools]:
    """The times, moved by whole days, and whether that year has their date: 29 February can become 1 March."""
    months = times_s.astype("M8[s]").astype("M8[M]")
    new_months = months + 12 * (year - years_of(times_s))
    moved_s = times_s + (new_months.astype("M8[s]") - months.astype("M8[s]")).astype(np.int64)
    return moved_s, moved_s.astype("M8[s]").astype("M8[M]") == new_months
