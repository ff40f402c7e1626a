"""The variants of a sweep."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import product
from typing import NamedTuple

import structlog

from controller.errors import InputError
from controller.times import DAY_S
from hil.case import Case

log = structlog.get_logger()

_SHORTEST_YEAR_DAYS = 28


class Variant(NamedTuple):
    calendar: str
    strategy: str
    capacity_mwh: float
    power_mw: float
    year: int | None  # None: the whole span in one run


@dataclass(frozen=True)
class Grid:
    """A list that is left empty stands for the site file's value."""

    capacities_mwh: Sequence[float] = ()
    powers_mw: Sequence[float] = ()
    calendars: Sequence[str] = ()
    strategies: Sequence[str] = ()
    by_year: bool = False

    def cases(self, case: Case, with_no_battery: bool = False) -> dict[Variant, Case]:
        """Every combination, each once. Raises InputError for a wrong setting, before anything is run."""
        site, cases = case.site, {}
        capacities_mwh = {*(self.capacities_mwh or [site.battery.capacity_mwh]), *([0.0] if with_no_battery else [])}
        years: dict[int | None, Case] = _years(case) if self.by_year else {None: case}
        for calendar, strategy, capacity_mwh, power_mw, year in product(
            self.calendars or [site.market.calendar],
            self.strategies or [site.control.strategy],
            sorted(capacities_mwh),
            sorted(self.powers_mw or [site.battery.power_mw]),
            years,
        ):
            variant = Variant(calendar, strategy, capacity_mwh, power_mw if capacity_mwh else 0.0, year)
            keys = "market.calendar", "control.strategy", "battery.capacity_mwh", "battery.power_mw"
            cases[variant] = years[year].with_settings(dict(zip(keys, variant, strict=False)))
        return cases


def _years(case: Case) -> dict[int | None, Case]:
    """A case for each calendar year, with the years before as its history. Scraps of a year are left out."""
    calendar, covered_s, years = case.calendar, {}, {}
    for year in range(calendar.day_of(case.start_s).year, calendar.day_of(case.end_s - 1).year + 1):
        start_s = max(case.start_s, calendar.day_span_s(date(year, 1, 1))[0])
        end_s = min(case.end_s, calendar.day_span_s(date(year, 12, 31))[1])
        measured = case.pv_mw.between(start_s, end_s)
        covered_s[year] = int((measured.end_s.clip(max=end_s) - measured.start_s.clip(start_s)).sum())
        years[year] = replace(case, start_s=start_s, end_s=end_s)
    scraps = [year for year in years if covered_s[year] < _SHORTEST_YEAR_DAYS * DAY_S]
    if len(scraps) == len(years):
        raise InputError(f"--by-year: no calendar year has {_SHORTEST_YEAR_DAYS} days of data; leave the option out")
    if scraps:
        log.warning("years with few or no data are left out", years=scraps)
    return {year: each for year, each in years.items() if year not in scraps}
