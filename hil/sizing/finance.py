"""A battery as an investment: a pure function of the finance settings and a few yearly figures.

Money is in today's euros, and each year's cash comes at its end. `workbook.py` states the same sums as formulas.
"""

from dataclasses import dataclass
from math import ceil, nan
from typing import Literal, NamedTuple

import numpy as np
import numpy_financial as npf
import pandas as pd

from controller.config.finance import FinanceSettings
from controller.series import Floats

Contract = Literal["merchant", "toll", "floor"]

END_OF_LIFE_SHARE = 0.8  # of the capacity when new
YEAR_DAYS = 365.25


class Asset(NamedTuple):
    capacity_mwh: float
    power_mw: float
    gain_eur_year: float  # when new. It is before wear, which is the cells' cost, and that is paid here
    life_years: float
    cell_cost_eur_kwh: float = 0.0
    import_mw: float = 0.0
    import_eur_mwh: float = 0.0


@dataclass(frozen=True, eq=False)
class Appraisal:
    """A rate of return or a payback that does not exist is NaN."""

    years: pd.DataFrame  # from year 0. `cash_flow_eur` is the project's, before debt
    capex_eur: float
    payback_years: float  # the simple kind: the capital cost over a new battery's yearly cash, before tax
    npv_eur: float
    irr_pct: float
    debt_eur: float
    equity_irr_pct: float
    least_cover_ratio: float


def offers_eur_mw_year(terms: FinanceSettings) -> dict[Contract, float]:
    """What each contract on offer guarantees."""
    offers: dict[Contract, float | None]
    offers = {"merchant": 0.0, "toll": terms.toll_eur_mw_year, "floor": terms.floor_eur_mw_year}
    return {contract: eur for contract, eur in offers.items() if eur is not None}


def appraise(terms: FinanceSettings, asset: Asset, contract: Contract = "merchant") -> Appraisal:
    horizon_years = terms.years or asset.life_years
    ages = np.arange(-1, ceil(horizon_years) + 1).clip(0, horizon_years)  # around each year, and year 0 has no length
    share, year = np.diff(ages), np.arange(len(ages) - 1)
    health, new_cells = _cells(ages / asset.life_years)

    path = np.take(terms.income_path_pct, year - 1, mode="clip") / 100
    new_eur = asset.gain_eur_year * path * (1 - terms.marketer_pct / 100)
    in_term = (year <= (terms.contract_years or np.inf)) & (contract != "merchant")
    guaranteed_eur = in_term * share * offers_eur_mw_year(terms)[contract] * asset.power_mw
    merchant_eur = share * health * new_eur
    above_eur = (contract == "floor") * (merchant_eur - guaranteed_eur).clip(0) * (1 - terms.floor_fee_pct / 100)
    payment_eur = terms.capacity_payment_eur_mw_year * asset.power_mw
    income_eur = np.where(in_term, guaranteed_eur + above_eur, merchant_eur) + share * payment_eur

    capex_eur, opex_eur = _costs_eur(terms, asset)
    cells_eur = new_cells * 1000 * asset.cell_cost_eur_kwh * asset.capacity_mwh
    written_off = np.diff((ages / min(terms.depreciation_years, horizon_years)).clip(max=1))
    profit_eur = income_eur - share * opex_eur - cells_eur - written_off * capex_eur
    tax_eur, invested_eur = _tax_eur(terms, profit_eur), (year == 0) * capex_eur + cells_eur
    cash_eur = income_eur - share * opex_eur - invested_eur - tax_eur

    sure = (guaranteed_eur / income_eur.clip(1e-9)).clip(max=1)
    debt_eur, service_eur, interest_eur = _loan(terms, capex_eur, cash_eur, sure)
    shield_eur = tax_eur - _tax_eur(terms, profit_eur - interest_eur)
    equity_eur = cash_eur + (year == 0) * debt_eur - service_eur + shield_eur
    first_eur = new_eur[1] + payment_eur - opex_eur
    columns = {
        "capacity_mwh": health * asset.capacity_mwh,
        "income_eur": income_eur,
        "opex_eur": share * opex_eur,
        "capex_eur": invested_eur,
        "tax_eur": tax_eur,
        "cash_flow_eur": cash_eur,
        "debt_service_eur": service_eur,
        "equity_cash_flow_eur": equity_eur,
    }
    return Appraisal(
        years=pd.DataFrame(columns).rename_axis("year") + 0.0,  # adding zero drops the sign of -0
        capex_eur=capex_eur,
        payback_years=capex_eur / first_eur if first_eur > 0 else nan,
        npv_eur=float(npf.npv(terms.discount_pct / 100, cash_eur)),
        irr_pct=100 * float(npf.irr(cash_eur)),
        debt_eur=debt_eur,
        equity_irr_pct=100 * float(npf.irr(equity_eur)),
        least_cover_ratio=min(cash_eur[service_eur > 0] / service_eur[service_eur > 0], default=nan),
    )


def _costs_eur(terms: FinanceSettings, asset: Asset) -> tuple[float, float]:
    """The capital cost, and a whole year's running costs."""
    sized_eur = 1000 * ((terms.capex_eur_kwh or 0.0) * asset.capacity_mwh + terms.capex_eur_kw * asset.power_mw)
    capex_eur = sized_eur + terms.capex_eur_site
    auxiliary_mwh = terms.auxiliary_kw_per_mwh / 1000 * asset.capacity_mwh * 24 * YEAR_DAYS
    grid_eur = terms.grid_fee_eur_mw_year * asset.import_mw + auxiliary_mwh * asset.import_eur_mwh
    return capex_eur, capex_eur * terms.opex_pct / 100 + grid_eur


def _cells(lives: Floats) -> tuple[Floats, Floats]:
    """Between these ages, in lives: the mean share of the new capacity, and how many sets of new cells are bought.

    Cells fade in a straight line. At the horizon, the unused life of a set that was bought is credited.
    """
    worn = (lives // 1 + (lives % 1) ** 2) / 2  # the integral of the share of their life that the cells have used
    health = 1 - (1 - END_OF_LIFE_SHARE) * np.diff(worn) / np.diff(lives).clip(1e-12)
    bought = (np.ceil(lives) - 1).clip(0)
    bought[-1] = max(lives[-1] - 1, 0)
    return health, np.diff(bought)


def _tax_eur(terms: FinanceSettings, profit_eur: Floats) -> Floats:
    """A loss is carried forward, and never paid out."""
    taxed_eur = np.maximum.accumulate(profit_eur.cumsum().clip(0))
    return terms.tax_pct / 100 * np.diff(taxed_eur, prepend=0)


def _loan(terms: FinanceSettings, capex_eur: float, cash_eur: Floats, sure: Floats) -> tuple[float, Floats, Floats]:
    """The loan, and each year's service and interest. Service is sculpted: it follows the cash that covers it."""
    rate, year = terms.interest_pct / 100, np.arange(len(cash_eur))
    covered = sure / terms.contract_cover_ratio + (1 - sure) / terms.cover_ratio
    bearable_eur = cash_eur.clip(0) * covered * (year <= terms.debt_years)
    most_eur = float(npf.npv(rate, bearable_eur))
    debt_eur = min(most_eur, capex_eur * terms.max_debt_pct / 100)
    service_eur = bearable_eur * debt_eur / max(most_eur, 1e-9)
    owed_eur = [npf.npv(rate, [0, *service_eur[first:]]) for first in year[1:]]  # at each year's start
    return debt_eur, service_eur, rate * np.append(0, owed_eur)
