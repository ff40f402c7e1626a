"""A sweep's results as tables: a row for each run, and a row for each size over all its years."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hil.case import Case
from hil.sizing.economics import Costs
from hil.sizing.grid import Variant
from hil.sizing.runs import Outcome
from hil.sweep import Failure

SIZE = ["calendar", "strategy", "capacity_mwh", "power_mw"]
_YEAR_DAYS = 365.25


def runs_table(
    cases: Mapping[Variant, Case], outcomes: Mapping[Variant, Outcome | Failure], costs: Costs | None
) -> pd.DataFrame:
    """What `sizes.csv` holds. A run that failed has only its variant and `error`."""
    rows = [each._asdict() | getattr(outcome, "figures", {}) for each, outcome in outcomes.items()]
    table = pd.DataFrame(rows)
    if costs and "revenue_eur" in table:
        unpriced_days = table["unpriced_periods"] * [cases[each].calendar.period_min / 1440 for each in outcomes]
        priced_days = (table["days"] - unpriced_days).where(lambda days: days > 0.01)
        # Every strategy is held against the best that the plant can do with no battery, so that their gains compare.
        bare_eur = table["revenue_eur"].where(table["capacity_mwh"] == 0)
        bare_eur = bare_eur.groupby([table["calendar"], table["year"].map(str)]).transform("max")
        table["gain_eur_year"] = (table["revenue_eur"] - bare_eur) * _YEAR_DAYS / priced_days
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
    return _appraised(table, costs) if costs else table


def with_short_calendars(table: pd.DataFrame) -> pd.DataFrame:
    """For reading: a calendar's whole path would push the money off the page. Files of one name keep theirs."""
    stems = table["calendar"].map(lambda name: Path(name).stem)
    return table.assign(calendar=stems) if stems.nunique() == table["calendar"].nunique() else table


def _appraised(table: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    known = table.reindex(columns=["capacity_mwh", "power_mw", "gain_eur_year", "expected_lifetime_years"]).dropna()
    batteries = known[known["capacity_mwh"] > 0]
    return table.join(pd.DataFrame([costs.appraisal(*row) for row in batteries.to_numpy()], batteries.index))
