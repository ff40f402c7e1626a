"""The site file's section for the investment case."""

from typing import Annotated, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from controller.schema import Percent, Section

MOST_YEARS = 50
_LEAST_PCT = {"discount_pct": 0.3, "opex_pct": 0.1, "interest_pct": 0.3, "tax_pct": 1, "max_debt_pct": 1}

Amount = Annotated[float, Field(ge=0)]


class FinanceSettings(Section):
    """For [`size`](sizing.md#the-finance) alone. Money is in today's euros, so rates are real."""

    capex_eur_kwh: float | None = Field(None, ge=0)
    """Capital cost for each kWh."""
    capex_eur_kw: Amount = 0.0
    """Further capital cost for each kW."""
    capex_eur_site: Amount = 0.0
    """Further capital cost at any size."""
    years: int | None = Field(None, ge=1, le=MOST_YEARS)
    """The horizon. By default the battery's life, with no replacement."""
    discount_pct: Percent = 7.0
    """The discount rate."""
    opex_pct: Percent = 2.0
    """Yearly upkeep, as a share of the capital cost."""
    marketer_pct: Percent = 0.0
    """The marketer's share of the gain."""
    grid_fee_eur_mw_year: Amount = 0.0
    """For each MW that the battery may import."""
    capacity_payment_eur_mw_year: Amount = 0.0
    """For each MW of the battery."""
    auxiliary_kw_per_mwh: Amount = 0.0
    """The battery's auxiliary load, at the mean price of imports."""
    income_path_pct: tuple[Amount, ...] = Field((100.0,), min_length=1, max_length=MOST_YEARS)
    """Each year's gain, as a share of the backtest's. The last holds on."""
    tax_pct: Percent = 0.0
    """On profit. Losses are carried forward."""
    depreciation_years: int = Field(10, ge=1, le=MOST_YEARS)
    """In a straight line, and at most the horizon."""
    debt_years: int = Field(0, ge=0, le=MOST_YEARS)
    """The loan's term. 0 is no loan."""
    interest_pct: Percent = 4.0
    """On the loan."""
    cover_ratio: float = Field(2.0, ge=1)
    """Merchant cash flow over debt service (DSCR)."""
    contract_cover_ratio: float = Field(1.3, ge=1)
    """The same for what a toll or a floor guarantees."""
    max_debt_pct: float = Field(70.0, ge=0, lt=100)
    """Of the capital cost."""
    toll_eur_mw_year: float | None = Field(None, ge=0)
    """An offer of a fixed rent in place of the gain."""
    floor_eur_mw_year: float | None = Field(None, ge=0)
    """An offer of a least gain."""
    floor_fee_pct: Percent = 0.0
    """What its guarantor keeps of the gain above it."""
    contract_years: int | None = Field(None, ge=1, le=MOST_YEARS)
    """The term of both offers. By default the horizon."""

    @property
    def has_costs(self) -> bool:
        return self.capex_eur_kwh is not None or bool(self.capex_eur_kw or self.capex_eur_site)

    @field_validator(*_LEAST_PCT)
    @classmethod
    def _no_fraction_for_percent(cls, given_pct: float, info: ValidationInfo) -> float:
        if 0 < given_pct < _LEAST_PCT[str(info.field_name)]:
            raise ValueError(f"that is {given_pct:g} %: did you mean {100 * given_pct:g}?")
        return given_pct

    @field_validator("income_path_pct")
    @classmethod
    def _path_is_in_percent(cls, path_pct: tuple[float, ...]) -> tuple[float, ...]:
        if 0 < max(path_pct) <= 2:
            raise ValueError("it is in %, so a year like the backtest's is 100")
        return path_pct

    @model_validator(mode="after")
    def _terms_fit_the_horizon(self) -> Self:
        for name, what in (("debt_years", "loan"), ("contract_years", "contract")):
            if self.years and (getattr(self, name) or 0) > self.years:
                raise ValueError(f"{name} is above years: the {what} cannot outlast the horizon")
        return self
