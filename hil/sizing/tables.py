"""A sweep's results and their appraisal: a row for each run, and a row for each size over all its years."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controller.plant.envelope import envelope_at
from hil.case import Case
from hil.sizing.finance import YEAR_DAYS, Asset, appraise
from hil.sizing.grid import Grid, Size, Variant
from hil.sizing.runs import Outcome
from hil.sweep import Failure

SIZE = list(Size._fields)
FAMILY = SIZE[:3]  # what sizes share that differ in the battery alone
_APPRAISED = ["capex_eur", "payback_years", "npv_eur", "irr_pct"]


def size_of(row: "pd.Series[Any]") -> Size:
    return Size._make(row[SIZE])


def sizes_in(table: pd.DataFrame) -> list[Size]:
    return list(map(Size._make, table[SIZE].itertuples(index=False)))


def runs_table(case: Case, grid: Grid, outcomes: Mapping[Variant, Outcome | Failure], priced: bool) -> pd.DataFrame:
    """What `sizes.csv` holds. A run that failed has only its variant and `error`."""
    rows = [size._asdict() | {"year": year} | getattr(each, "figures", {}) for (size, year), each in outcomes.items()]
    table = pd.DataFrame(rows)
    if priced and "revenue_eur_year" in table:
        # Every strategy is held against the best that the plant can do with no battery, so that their gains compare.
        bare_eur = table["revenue_eur_year"].where(table["capacity_mwh"] == 0)
        bare_eur = bare_eur.groupby([table["calendar"], table["varied"], table["year"].map(str)]).transform("max")
        table = appraised(case, grid, table.assign(gain_eur_year=table["revenue_eur_year"] - bare_eur))
    table["error"] = [outcome.reason if isinstance(outcome, Failure) else "" for outcome in outcomes.values()]
    return table.drop(columns="year") if table["year"].isna().all() else table


def sizes_table(case: Case, grid: Grid, runs: pd.DataFrame) -> pd.DataFrame:
    """The shares are those of the worst year, and the rest are means. A size with a failed run is left out."""
    rows = []
    for size, years in runs.groupby(SIZE, sort=False):
        if years["error"].any():
            continue
        row: dict[str, Any] = dict(zip(SIZE, size, strict=True))
        weights = years["days"] / years["days"].sum()
        if "net_eur" in years:
            row["net_eur"] = years["net_eur"].sum()
        if "expected_lifetime_years" in years and row["capacity_mwh"]:
            row["expected_lifetime_years"] = 1 / (weights / years["expected_lifetime_years"]).sum()
        if "gain_eur_year" in years and (priced := years["gain_eur_year"].notna()).any():
            row["gain_eur_year"] = np.average(years["gain_eur_year"][priced], weights=weights[priced])
        rows.append(row | dict(years.filter(["unfirmed_pct", "saturation_pct"]).max()))
    table = pd.DataFrame(rows) if rows else pd.DataFrame(columns=[*SIZE, "unfirmed_pct", "saturation_pct"])
    table = appraised(case, grid, table)
    return table[sorted(table.columns, key=lambda name: name in ("unfirmed_pct", "saturation_pct"))]  # money first


def appraised(case: Case, grid: Grid, table: pd.DataFrame) -> pd.DataFrame:
    """With the finance's figures for each battery whose gain and life are known."""
    known = table.reindex(columns=[*SIZE, "gain_eur_year", "expected_lifetime_years"]).dropna()
    rows = {}
    for place, row in known[known["capacity_mwh"] > 0].iterrows():
        sized = grid.case_of(case, size_of(row))
        rows[place] = vars(appraise(sized.site.finance, asset_of(sized, row)))
    return table.join(pd.DataFrame(list(rows.values()), list(rows))[_APPRAISED]) if rows else table


def asset_of(case: Case, row: "pd.Series[Any]") -> Asset:
    battery, prices = case.site.battery, case.market["day_ahead"].between(case.start_s, case.end_s)
    mean_eur_mwh = float(np.average(prices.values, weights=prices.end_s - prices.start_s))
    return Asset(
        capacity_mwh=battery.capacity_mwh,
        power_mw=battery.power_mw,
        gain_eur_year=float(row["gain_eur_year"]),
        life_years=float(row["expected_lifetime_years"]),
        cell_cost_eur_kwh=battery.cell_cost_eur_kwh,
        import_mw=envelope_at(case.site).import_mw,
        import_eur_mwh=mean_eur_mwh + case.site.market.import_fee_eur_mwh,
    )


def months_table(outcomes: Iterable[Outcome]) -> pd.DataFrame:
    """`days` and `revenue_eur` by month, over the years of one size."""
    months = {month: figures for outcome in outcomes for month, figures in outcome.months.items()}
    return pd.DataFrame(list(months.values()), list(months), ["days", "revenue_eur"])


def eur_year(eur: "pd.Series[float]", days: "pd.Series[float]") -> float:
    return float(eur.sum() / days.sum() * YEAR_DAYS)


def for_reading(table: pd.DataFrame) -> pd.DataFrame:
    """A calendar's whole path would push the money off the page. Files of one name keep theirs."""
    stems = table["calendar"].map(lambda name: Path(name).stem)
    table = table.assign(calendar=stems) if stems.nunique() == table["calendar"].nunique() else table
    return table if table["varied"].any() else table.drop(columns="varied")
