"""`appraisal.xlsx`: the sums of `finance.py` as live formulas, on assumptions in named cells."""

from collections.abc import Iterable
from math import ceil, isfinite
from pathlib import Path

from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.worksheet import Worksheet

from controller.config.finance import MOST_YEARS, FinanceSettings
from controller.display.text import printable
from hil.sizing.finance import END_OF_LIFE_SHARE, YEAR_DAYS, Appraisal, Asset, Contract, appraise, offers_eur_mw_year

_BOLD, _INPUT = Font(bold=True), Font(color="0000FF")
_FROM_THE_BACKTEST = {
    "capacity_mwh": "From the backtest. Another size needs another backtest.",
    "power_mw": "Likewise.",
    "gain_eur_year": "Over the plant with no battery, when new and before wear.",
    "life_years": "From the backtest's cycles.",
    "cell_cost_eur_kwh": "What new cells cost.",
    "import_mw": "What the battery may import.",
    "import_eur_mwh": "The mean day-ahead price, plus the import fee.",
}
_DERIVED = {
    "horizon_years": "IF(years>0,years,life_years)",
    "capital_eur": "1000*(capex_eur_kwh*capacity_mwh+capex_eur_kw*power_mw)+capex_eur_site",
    "running_eur_year": "capital_eur*opex_pct/100+grid_fee_eur_mw_year*import_mw"
    f"+auxiliary_kw_per_mwh/1000*capacity_mwh*24*{YEAR_DAYS}*import_eur_mwh",
}
# A name in braces is that column's cell in the same year, with `last_` the year before, and with `all_` every year.
_COLUMNS = {
    "year": "{number}",
    "capacity_mwh": "capacity_mwh*{health}",
    "income_eur": "IF({in_term},{guaranteed_eur}+{keeps}*MAX({merchant_eur}-{guaranteed_eur},0),{merchant_eur})"
    "+{share}*capacity_payment_eur_mw_year*power_mw",
    "opex_eur": "{share}*running_eur_year",
    "capex_eur": "IF({year}=0,capital_eur,0)+{cells_eur}",
    "tax_eur": "tax_pct/100*({taxed_eur}-{last_taxed_eur})",
    "cash_flow_eur": "{income_eur}-{opex_eur}-{capex_eur}-{tax_eur}",
    "debt_service_eur": "{bearable_eur}*{debt}/MAX(NPV(interest_pct/100,{later_bearable_eur}),1E-9)",
    "equity_cash_flow_eur": "{cash_flow_eur}+IF({year}=0,{debt},0)-{debt_service_eur}+{tax_eur}"
    "-tax_pct/100*({taxed_after_interest_eur}-{last_taxed_after_interest_eur})",
    "age_years": "MIN({year},horizon_years)",
    "share": "{age_years}-{last_age_years}",
    "lives": "{age_years}/life_years",
    "worn": "(INT({lives})+({lives}-INT({lives}))^2)/2",
    "health": "IF({share}>0,1-{fade}*({worn}-{last_worn})/({lives}-{last_lives}),IF({year}=0,1,0))",
    "cell_sets": "MAX(IF({age_years}<horizon_years,ROUNDUP({lives},0),{lives})-1,0)",
    "cells_eur": "({cell_sets}-{last_cell_sets})*1000*cell_cost_eur_kwh*capacity_mwh",
    "merchant_eur": "{share}*{health}*gain_eur_year*INDEX(income_path_pct,MAX({year},1))/100*(1-marketer_pct/100)",
    "in_term": "IF(OR(contract_years=0,{year}<=contract_years),{contracted},0)",
    "guaranteed_eur": "{in_term}*{share}*{offer}*power_mw",
    "written_off": "MIN({age_years}/MIN(depreciation_years,horizon_years),1)",
    "profit_so_far_eur": "{last_profit_so_far_eur}+{income_eur}-{opex_eur}-{cells_eur}"
    "-({written_off}-{last_written_off})*capital_eur",
    "taxed_eur": "MAX({last_taxed_eur},{profit_so_far_eur})",
    "sure": "MIN({guaranteed_eur}/MAX({income_eur},1E-9),1)",
    "bearable_eur": "IF({year}<=debt_years,MAX({cash_flow_eur},0)"
    "*({sure}/contract_cover_ratio+(1-{sure})/cover_ratio),0)",
    "owed_eur": "IF({year}=0,{debt},{last_owed_eur}*(1+interest_pct/100)-{debt_service_eur})",
    "interest_so_far_eur": "{last_interest_so_far_eur}+{last_owed_eur}*interest_pct/100",
    "taxed_after_interest_eur": "MAX({last_taxed_after_interest_eur},{profit_so_far_eur}-{interest_so_far_eur})",
}
_RESULTS = {
    "npv_eur": "{first_cash_flow_eur}+NPV(discount_pct/100,{later_cash_flow_eur})",
    "irr_pct": 'IFERROR(100*IRR({all_cash_flow_eur},{near_irr_pct}),"none")',
    "debt_eur": "MIN(NPV(interest_pct/100,{later_bearable_eur}),capital_eur*max_debt_pct/100)",
    "equity_irr_pct": 'IFERROR(100*IRR({all_equity_cash_flow_eur},{near_equity_irr_pct}),"none")',
}
_CONTRACTS = {
    "merchant": {"contracted": "0", "offer": "0", "keeps": "0"},
    "toll": {"contracted": "1", "offer": "toll_eur_mw_year", "keeps": "0"},
    "floor": {"contracted": "1", "offer": "floor_eur_mw_year", "keeps": "(1-floor_fee_pct/100)"},
}


def write_workbook(title: str, terms: FinanceSettings, asset: Asset, path: Path) -> None:
    book, years = Workbook(), max(MOST_YEARS, ceil(asset.life_years))
    front = book.worksheets[0]
    front.title, front["A1"] = "Appraisal", printable(title)
    front["A1"].data_type, front["A1"].font = "s", _BOLD  # it holds the user's text, which must not be a formula
    front.append(["Change a blue cell, and the results follow. Money is in today's euros."])
    contracts = list(offers_eur_mw_year(terms))
    _heading(front, ["Results", *contracts])
    first_result = front.max_row + 1
    for name in _RESULTS:
        front.append([name])
    for column, contract in enumerate(contracts, 2):
        debt = f"Appraisal!${get_column_letter(column)}${first_result + list(_RESULTS).index('debt_eur')}"
        results = _add_years(book.create_sheet(contract), contract, appraise(terms, asset, contract), debt, years)
        for row, (name, formula) in enumerate(results.items(), first_result):
            front.cell(row, column, formula).number_format = _format(name)

    _heading(front, ["Assumptions"])
    for name, value in asset._asdict().items():
        _add_named(book, name, value, _FROM_THE_BACKTEST[name])
    for name, value in terms.model_dump(exclude={"income_path_pct"}).items():
        _add_named(book, name, value, FinanceSettings.model_fields[name].description)
    _heading(front, ["What follows from them"])
    for name, formula in _DERIVED.items():
        _add_named(book, name, f"={formula}")
    _heading(front, ["income_path_pct, by year"])
    book.defined_names.add(_name("income_path_pct", front.max_row + 1, front.max_row + years))
    for year in range(years):
        stated = year < len(terms.income_path_pct)
        front.append([f"Year {year + 1}", terms.income_path_pct[year] if stated else f"=B{front.max_row}"])
        front.cell(front.max_row, 2).font = _INPUT
    for letter, width in zip("ABCD", (32, 16, 16, 16), strict=True):
        front.column_dimensions[letter].width = width
    book.save(path)


def _add_years(sheet: Worksheet, contract: Contract, ours: Appraisal, debt: str, years: int) -> dict[str, str]:
    """Rows beyond the horizon come to zero, so that it can be changed. Returns the formulas of the results."""
    letters = {name: get_column_letter(column) for column, name in enumerate(_COLUMNS, 1)}
    fixed = _CONTRACTS[contract] | {"debt": debt, "fade": f"{1 - END_OF_LIFE_SHARE:g}"}
    for name, letter in letters.items():
        for span, first in (("all", 2), ("later", 3)):
            fixed[f"{span}_{name}"] = f"{contract}!${letter}${first}:${letter}${years + 2}"
        fixed[f"first_{name}"] = f"{contract}!${letter}$2"
        sheet.column_dimensions[letter].width = max(len(name) + 2, 12)
    for name in ("irr_pct", "equity_irr_pct"):  # where a spreadsheet starts to look for it
        fixed[f"near_{name}"] = f"{getattr(ours, name) / 100:.2f}" if isfinite(getattr(ours, name)) else "0"

    sheet.append(list(_COLUMNS))
    for cell in sheet[1]:
        cell.font, cell.alignment = _BOLD, Alignment(horizontal="right")
    for year in range(years + 1):
        cells = {name: f"{letter}{year + 2}" for name, letter in letters.items()}
        cells |= {f"last_{name}": f"{letter}{year + 1}" if year else "0" for name, letter in letters.items()}
        for column, (name, formula) in enumerate(_COLUMNS.items(), 1):
            cell = sheet.cell(year + 2, column, "=" + formula.format(number=year, **cells, **fixed))
            cell.number_format = _format(name)
    sheet.freeze_panes = "B2"
    return {name: "=" + formula.format(**fixed) for name, formula in _RESULTS.items()}


def _heading(sheet: Worksheet, texts: Iterable[str]) -> None:
    row = sheet.max_row + 2
    for column, text in enumerate(texts, 1):
        cell = sheet.cell(row, column, text)
        cell.font, cell.alignment = _BOLD, Alignment(horizontal="right" if column > 1 else "left")


def _add_named(book: Workbook, name: str, value: object, meaning: str | None = None) -> None:
    sheet = book.worksheets[0]
    sheet.append([name, value, meaning])
    cell = sheet.cell(sheet.max_row, 2)
    cell.number_format, cell.font = "#,##0.00", _INPUT if meaning else Font()
    book.defined_names.add(_name(name, sheet.max_row, sheet.max_row))


def _name(name: str, first: int, last: int) -> DefinedName:
    return DefinedName(name, attr_text=f"Appraisal!$B${first}" + (f":$B${last}" if last > first else ""))


def _format(name: str) -> str:
    return "#,##0" if name.endswith("_eur") or name in ("year", "in_term") else "0.00"
