"""The variants of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import product
from typing import NamedTuple

import structlog

from controller.errors import InputError
from controller.times import DAY_S
from hil.case import Case

log = structlog.get_logger()

# The settings that have a column and a list of their own.
AXES = {
    "battery.capacity_mwh": "capacity_mwh",
    "battery.power_mw": "power_mw",
    "market.calendar": "calendar",
    "control.strategy": "strategy",
}
_SHORTEST_YEAR_DAYS = 28


class Size(NamedTuple):
    calendar: str
    strategy: str
    varied: str  # a key of `Grid.variations`
    capacity_mwh: float
    power_mw: float

    @property
    def bare(self) -> "Size":
        """The same plant with no battery."""
        return self._replace(capacity_mwh=0.0, power_mw=0.0)


class Variant(NamedTuple):
    size: Size
    year: int | None  # None: the whole span in one run


@dataclass(frozen=True)
class Grid:
    """A list that is left empty stands for the site file's value."""

    capacities_mwh: Sequence[float] = ()
    powers_mw: Sequence[float] = ()
    calendars: Sequence[str] = ()
    strategies: Sequence[str] = ()
    by_year: bool = False
    varied: Mapping[str, Sequence[object]] = field(default_factory=dict)  # further settings, and their values

    @property
    def variations(self) -> dict[str, dict[str, object]]:
        """Each combination of the varied settings, under a name. One of `AXES` varies by its own list."""
        further = {key: values for key, values in self.varied.items() if key not in AXES}
        combinations = [dict(zip(further, values, strict=True)) for values in product(*further.values())]
        return {", ".join(f"{key}={value}" for key, value in each.items()): each for each in combinations}

    def sizes(self, case: Case, with_no_battery: bool = False) -> list[Size]:
        """Every combination, each once."""
        site = case.site
        capacities_mwh = {*(self.capacities_mwh or [site.battery.capacity_mwh]), *([0.0] if with_no_battery else [])}
        combinations = product(
            self.calendars or [site.market.calendar],
            self.strategies or [site.control.strategy],
            self.variations,
            sorted(capacities_mwh),
            sorted(self.powers_mw or [site.battery.power_mw]),
        )
        return list(dict.fromkeys(size if size.capacity_mwh else size.bare for size in map(Size._make, combinations)))

    def case_of(self, case: Case, size: Size) -> Case:
        """Unless the site states what its cells cost, they cost what the battery does, and wear follows from that."""
        own = {key: getattr(size, name) for key, name in AXES.items()}
        case = case.with_settings(self.variations[size.varied] | own)
        if case.site.finance.capex_eur_kwh and "cell_cost_eur_kwh" not in case.site.battery.model_fields_set:
            return case.with_settings({"battery.cell_cost_eur_kwh": case.site.finance.capex_eur_kwh})
        return case

    def cases(self, case: Case, sizes: Iterable[Size]) -> dict[Variant, Case]:
        """Raises InputError for a wrong setting, before anything is run."""
        years: dict[int | None, Case] = _years(case) if self.by_year else {None: case}
        return {Variant(size, year): self.case_of(years[year], size) for size, year in product(sizes, years)}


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
