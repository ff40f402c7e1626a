"""The part of a sizing's report that an investment committee reads."""

from math import isnan

import numpy as np
import pandas as pd

from controller.config.finance import FinanceSettings
from controller.runs.report.page import Figure, Page, shown
from hil.sizing.finance import END_OF_LIFE_SHARE, YEAR_DAYS, appraise
from hil.sizing.findings import family_name
from hil.sizing.investment import LEAST_MONTH_DAYS, LEAST_YEAR_DAYS, Investment, by_year, p90_eur_year, sensitivities
from hil.sizing.tables import FAMILY, size_of

_MOST_MAPS = 6
_VARIANT_COLUMNS = {
    "capacity_mwh": "MWh",
    "power_mw": "MW",
    "net_eur": "The plant's net in the run, EUR",
    "gain_eur_year": "The battery's gain, EUR a year",
    "npv_eur": "NPV, EUR",
    "irr_pct": "IRR, %",
}
_RETURNS = {"npv_eur": "NPV, EUR", "irr_pct": "Project IRR, %"}
_WITH_DEBT = {"debt_eur": "Loan, EUR", "least_cover_ratio": "Least cover ratio", "equity_irr_pct": "Equity IRR, %"}
_YEAR_COLUMNS = {
    "capacity_mwh": "MWh",
    "income_eur": "Income",
    "opex_eur": "Running costs",
    "capex_eur": "Capital",
    "tax_eur": "Tax",
    "cash_flow_eur": "Cash flow",
    "debt_service_eur": "Debt service",
    "equity_cash_flow_eur": "To equity",
}


def add_headline(page: Page, best: Investment, today: str) -> None:
    merchant, gain_eur = best.contracts["merchant"], best.asset.gain_eur_year
    tiles = [
        Figure("NPV", merchant.npv_eur, "EUR", f"at {best.terms.discount_pct:g} %"),
        Figure("IRR", merchant.irr_pct, "%", "none exists" if isnan(merchant.irr_pct) else "the project's"),
        Figure("Capital cost", merchant.capex_eur, "EUR"),
        Figure("Gain", gain_eur, "EUR", "a year, when new"),
        Figure("Battery life", best.asset.life_years, "years"),
    ]
    page.figures(tiles)
    if best.bare_eur_year:
        steps = [
            (f"The plant as it runs today, with {today} and no battery", best.today_eur_year),
            ("What better trading adds", best.bare_eur_year - best.today_eur_year),
            ("What the battery adds", gain_eur),
            ("The plant with both", best.bare_eur_year + gain_eur),
        ]
        page.table("Where the money comes from", ["", "Revenue, EUR a year"], steps)
        page.text("The NPV counts only what the battery adds.")


def add_sizes(page: Page, sizes: pd.DataFrame, screen: pd.DataFrame | None) -> None:
    winners = sizes.dropna(subset="npv_eur").sort_values("npv_eur", ascending=False).drop_duplicates(FAMILY)
    page.heading("Which size")
    if len(winners) > 1:
        rows = [[family_name(size_of(row)), *row[list(_VARIANT_COLUMNS)]] for _, row in winners.iterrows()]
        page.table("The best size of each variant", ["Variant", *_VARIANT_COLUMNS.values()], rows)
    tried = sizes.assign(backtested=True) if screen is None else screen
    for _, winner in winners[:_MOST_MAPS].iterrows():
        family = tried[(tried[FAMILY] == winner[FAMILY]).all(axis="columns")].dropna(subset="npv_eur")
        npv = family.pivot(index="power_mw", columns="capacity_mwh", values="npv_eur")
        estimated = family.pivot(index="power_mw", columns="capacity_mwh", values="backtested").eq(False)
        page.value_map(
            f"NPV in thousands of EUR, {family_name(size_of(winner))}",
            [f"{mwh:g} MWh" for mwh in npv.columns],
            [f"{mw:g} MW" for mw in npv.index],
            npv / 1000,
            estimated,
        )
    if screen is not None:
        page.text(
            "A figure with \N{ALMOST EQUAL TO} is an estimate: the optimum in hindsight, scaled by what the backtests "
            "of the nearest sizes reached of theirs. The others were backtested."
        )


def add_cash_flow(page: Page, best: Investment) -> None:
    contracts = best.contracts
    years = contracts["merchant"].years
    page.heading("Cash flow")
    costs = {_YEAR_COLUMNS[name]: -years[name] for name in ("opex_eur", "capex_eur", "tax_eur") if years[name].any()}
    page.bars(
        "Merchant, before debt", [f"Year {n}" for n in years.index], {"Income": years["income_eur"]} | costs, "EUR"
    )
    totals = {name.capitalize(): each.years["cash_flow_eur"].cumsum() for name, each in contracts.items()}
    page.lines("Cash flow so far, undiscounted", years.index, totals, "Year", "EUR", level=0)
    figures = _RETURNS | (_WITH_DEBT if best.terms.debt_years else {})
    returns = [[name.capitalize(), *(getattr(each, figure) for figure in figures)] for name, each in contracts.items()]
    page.table("Returns", ["", *figures.values()], returns)
    columns = list(_YEAR_COLUMNS)[: None if best.terms.debt_years else -2]
    header = ["Year", *(_YEAR_COLUMNS[name] for name in columns)]
    page.table("Merchant, by year, in EUR", header, years[columns].itertuples())


def add_risk(page: Page, best: Investment) -> None:
    months, years, p90_eur = best.months, by_year(best.months), p90_eur_year(best.months)
    page.heading("How sure the gain is")
    page.bars("Gain by month", list(months.index), {"Gain": months["gain_eur"] / months["days"]}, "EUR a day")
    rows = [(year, round(days), eur, eur / days * YEAR_DAYS) for year, days, eur in years.itertuples()]
    page.table("Gain by year", ["Year", "Days", "Gain, EUR", "Scaled to a year, EUR"], rows)
    gains = {"P50": best.asset.gain_eur_year} | ({} if isnan(p90_eur) else {"P90": p90_eur})
    appraisals = {name: appraise(best.terms, best.asset._replace(gain_eur_year=eur)) for name, eur in gains.items()}
    levels = [(name, gains[name], each.npv_eur, each.irr_pct) for name, each in appraisals.items()]
    page.table("If every year were like this", ["", "Gain, EUR a year", "NPV, EUR", "IRR, %"], levels)
    whole = (months["days"] >= LEAST_MONTH_DAYS).sum(), (years["days"] >= LEAST_YEAR_DAYS).sum()
    page.text(
        f"P50 is the mean. P90, which nine years in ten would pass, {'needs' if isnan(p90_eur) else 'comes from'} the "
        f"spread of several months or years. Months with a week or more of data: {whole[0]}. Whole years: {whole[1]}. "
        "It knows nothing of seasons that are missing, or of a changing market: for that, set finance.income_path_pct."
    )
    page.tornado("What moves the NPV most, in EUR", ["20 % less", "20 % more"], sensitivities(best.terms, best.asset))


def add_assumptions(page: Page, best: Investment) -> None:
    fields = FinanceSettings.model_fields
    rows = [(name, _stated(value), fields[name].description) for name, value in best.terms]
    page.table("Finance", ["Setting", "Value", "Meaning"], rows)
    cells = (
        f"Worn cells are replaced at {best.asset.cell_cost_eur_kwh:g} EUR/kWh, which is deducted from that year's "
        "profit, and their unused life is credited at the horizon."
    )
    page.text(
        "Money is in today's euros, and each year's cash comes at its end. The gain is before wear. It fades with the "
        f"capacity, to {100 * END_OF_LIFE_SHARE:g} % at the end of the cells' life. "
        f"{cells if best.terms.years else 'The battery is then neither replaced nor sold.'} "
        "The plant's bids move no price."
    )


def _stated(value: float | tuple[float, ...] | None) -> str:
    return shown(None) if value is None else ", ".join(f"{each:.10g}" for each in np.atleast_1d(value))
