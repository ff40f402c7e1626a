"""The best size as an investment: where its money comes from, how sure that is, and what moves its NPV."""

from dataclasses import dataclass
from math import nan, sqrt
from statistics import NormalDist
from typing import Any

import pandas as pd

from controller.config.finance import FinanceSettings
from hil.sizing.finance import YEAR_DAYS, Appraisal, Asset, Contract, appraise, offers_eur_mw_year
from hil.sizing.grid import Size
from hil.sizing.runs import Outcome
from hil.sizing.study import Study
from hil.sizing.tables import asset_of, eur_year, months_table, size_of, sizes_in

LEAST_YEAR_DAYS = 330  # fewer are a season
LEAST_MONTH_DAYS = 7
_P90 = NormalDist().inv_cdf(0.9)


@dataclass(frozen=True, eq=False)
class Investment:
    size: Size
    terms: FinanceSettings
    asset: Asset
    months: pd.DataFrame  # `days` and `gain_eur`, by month
    bare_eur_year: float  # the best that the plant earns with no battery
    today_eur_year: float  # the same with the site file's strategy; NaN if that run failed

    @property
    def contracts(self) -> dict[Contract, Appraisal]:
        return {contract: appraise(self.terms, self.asset, contract) for contract in offers_eur_mw_year(self.terms)}


def investment(study: Study, sizes: pd.DataFrame, row: "pd.Series[Any]") -> Investment:
    size = size_of(row)
    case, months = study.case_of(size), months_table(study.years_of(size))
    bares = [each for each in sizes_in(sizes) if each._replace(strategy=size.strategy) == size.bare]
    bare = max((months_table(study.years_of(each)) for each in bares), key=lambda each: each["revenue_eur"].sum())
    as_today = study.run([size.bare._replace(strategy=study.case.site.control.strategy)]).values()
    today = months_table(each for each in as_today if isinstance(each, Outcome))
    return Investment(
        size=size,
        terms=case.site.finance,
        asset=asset_of(case, row),
        months=pd.DataFrame({"days": months["days"], "gain_eur": months["revenue_eur"] - bare["revenue_eur"]}),
        bare_eur_year=eur_year(bare["revenue_eur"], bare["days"]),
        today_eur_year=eur_year(today["revenue_eur"], today["days"]) if len(today) else nan,
    )


def by_year(months: pd.DataFrame) -> pd.DataFrame:
    return months.groupby(months.index.str[:4]).sum()


def p90_eur_year(months: pd.DataFrame) -> float:
    """The gain that nine years in ten would pass, or NaN with fewer than two months.

    It takes a year as twelve independent months, or the spread of whole years where that is wider. Either way it
    allows for the error of the mean, which is large when there are few.
    """
    deviations = []
    for spans, least_days, in_a_year in ((months, LEAST_MONTH_DAYS, 12), (by_year(months), LEAST_YEAR_DAYS, 1)):
        rates = (spans["gain_eur"] / spans["days"] * YEAR_DAYS)[spans["days"] >= least_days]
        if len(rates) > 1:
            deviations.append(rates.std() * sqrt(1 / in_a_year + 1 / len(rates)))
    return eur_year(months["gain_eur"], months["days"]) - _P90 * max(deviations, default=nan)


def sensitivities(terms: FinanceSettings, asset: Asset) -> dict[str, tuple[float, float]]:
    """How the NPV changes with a lower and a higher value of each input, the strongest first."""

    def scaled(factor: float, *names: str) -> float:
        settings = {name: factor * (getattr(terms, name) or 0.0) for name in names if hasattr(terms, name)}
        figures = {name: factor * getattr(asset, name) for name in names if hasattr(asset, name)}
        return appraise(terms.model_copy(update=settings), asset._replace(**figures)).npv_eur

    inputs = {
        "Gain": ["gain_eur_year"],
        "Capital cost": ["capex_eur_kwh", "capex_eur_kw", "capex_eur_site"],
        "Battery life": ["life_years"],
        "Discount rate": ["discount_pct"],
        "Running costs": ["opex_pct", "grid_fee_eur_mw_year", "auxiliary_kw_per_mwh", "marketer_pct"],
        "New cells' cost": ["cell_cost_eur_kwh"],
        "Capacity payment": ["capacity_payment_eur_mw_year"],
        "Tax rate": ["tax_pct"],
    }
    moves = {
        label: (scaled(0.8, *names) - scaled(1), scaled(1.2, *names) - scaled(1)) for label, names in inputs.items()
    }
    ranked = sorted(moves.items(), key=lambda move: -abs(move[1][1] - move[1][0]))
    return {label: move for label, move in ranked if any(move)}
