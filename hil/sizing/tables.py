"""A sweep's results and their appraisal: a row for each run, and a row for each size over all its years."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil, nan
from pathlib import Path

import numpy as np
import pandas as pd

from hil.case import Case
from hil.sizing.grid import Variant
from hil.sizing.runs import Outcome
from hil.sweep import Failure

SIZE = ["calendar", "strategy", "capacity_mwh", "power_mw"]
END_OF_LIFE_SHARE = 0.8  # of the capacity when new
_YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Costs:
    """A battery as an investment. Money is in today's euros, before tax."""

    capex_eur_kwh: float
    capex_eur_kw: float = 0.0
    opex_pct: float = 0.0  # of the capital cost, each year
    discount_pct: float = 0.0

    def appraisal(
        self, capacity_mwh: float, power_mw: float, gain_eur_year: float, lifetime_years: float
    ) -> dict[str, float]:
        """The gain is counted before wear: wear is the capital cost spread over the life, and that is paid here.

        The gain fades in a straight line with the capacity. Each year's cash comes at its end, and the battery is
        neither replaced nor sold. Payback is the simple kind: the capital cost over a new battery's yearly cash.
        """
        capex_eur = 1000 * (self.capex_eur_kwh * capacity_mwh + self.capex_eur_kw * power_mw)
        opex_eur, npv_eur = capex_eur * self.opex_pct / 100, -capex_eur
        for year in range(ceil(lifetime_years)):
            share = min(lifetime_years - year, 1.0)
            health = 1 - (1 - END_OF_LIFE_SHARE) * (year + share / 2) / lifetime_years
            npv_eur += share * (gain_eur_year * health - opex_eur) / (1 + self.discount_pct / 100) ** (year + 1)
        payback_years = capex_eur / (gain_eur_year - opex_eur) if gain_eur_year > opex_eur else nan
        return {"capex_eur": capex_eur, "payback_years": payback_years, "npv_eur": npv_eur}


def runs_table(
    cases: Mapping[Variant, Case], outcomes: Mapping[Variant, Outcome | Failure], costs: Costs | None
) -> pd.DataFrame:
    """What `sizes.csv` holds. A run that failed has only its variant and `error`."""
    rows = [each._asdict() | getattr(outcome, "figures", {}) for each, outcome in outcomes.items()]
    table = pd.DataFrame(rows)
    if costs and "revenue_eur" in table:
        unpriced_days = table["unpriced_periods"] * [cases[each].calendar.period_min / 1440 for each in outcomes]
        extra = table.reindex(columns=["sunless_days", "sunless_revenue_eur", "stored_eur"]).fillna(0.0)
        counted_days = (table["days"] - unpriced_days - extra["sunless_days"]).where(lambda days: days > 0.01)
        earned_eur = table["revenue_eur"] - extra["sunless_revenue_eur"] + extra["stored_eur"]
        # Every strategy is held against the best that the plant can do with no battery, so that their gains compare.
        bare_eur = earned_eur.where(table["capacity_mwh"] == 0)
        bare_eur = bare_eur.groupby([table["calendar"], table["year"].map(str)]).transform("max")
        table["gain_eur_year"] = (earned_eur - bare_eur) * _YEAR_DAYS / counted_days
        table = _appraised(table, costs)
    table["error"] = [outcome.reason if isinstance(outcome, Failure) else "" for outcome in outcomes.values()]
    return table.drop(columns="year") if table["year"].isna().all() else table


def sizes_table(runs: pd.DataFrame, costs: Costs | None) -> pd.DataFrame:
    """The shares are those of the worst year, and the rest are means. A size with a failed run is left out."""
    rows = []
    for size, years in runs.groupby(SIZE, sort=False):
        if years["error"].any():
            continue
        row = dict(zip(SIZE, size, strict=True)) | dict(years.filter(["unfirmed_pct", "saturation_pct"]).max())
        weights = years["days"] / years["days"].sum()
        if "net_eur" in years:
            row["net_eur"] = years["net_eur"].sum()
        if "expected_lifetime_years" in years and row["capacity_mwh"]:
            row["expected_lifetime_years"] = 1 / (weights / years["expected_lifetime_years"]).sum()
        if "gain_eur_year" in years and (priced := years["gain_eur_year"].notna()).any():
            row["gain_eur_year"] = np.average(years["gain_eur_year"][priced], weights=weights[priced])
        rows.append(row)
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*SIZE, "unfirmed_pct", "saturation_pct"])
    table = _appraised(table, costs) if costs else table
    return table[sorted(table.columns, key=lambda name: name.endswith("_pct"))]  # money first


def with_short_calendars(table: pd.DataFrame) -> pd.DataFrame:
    """For reading: a calendar's whole path would push the money off the page. Files of one name keep theirs."""
    stems = table["calendar"].map(lambda name: Path(name).stem)
    return table.assign(calendar=stems) if stems.nunique() == table["calendar"].nunique() else table


def _appraised(table: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    known = table.reindex(columns=["capacity_mwh", "power_mw", "gain_eur_year", "expected_lifetime_years"]).dropna()
    batteries = known[known["capacity_mwh"] > 0]
    return table.join(pd.DataFrame([costs.appraisal(*row) for row in batteries.to_numpy()], batteries.index))
