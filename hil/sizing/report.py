"""The report of a sweep."""

import numpy as np
import pandas as pd

from controller.display.text import counted
from controller.runs.caveats import data_caveats, known_prices_caveat, reserve_caveats
from controller.runs.report.one_run import flattened, plant_line
from controller.runs.report.page import Page
from hil.sizing.findings import Finding, Targets, curves, described, family_name
from hil.sizing.investment import LEAST_YEAR_DAYS, Investment
from hil.sizing.investment_report import add_assumptions, add_cash_flow, add_headline, add_risk, add_sizes
from hil.sizing.study import Study
from hil.sizing.tables import for_reading, sizes_in

_MOST_MAPS = 6
_FIGURES = {
    "npv_eur": ("NPV", "EUR"),
    "irr_pct": ("IRR", "%"),
    "payback_years": ("Payback", "years"),
    "gain_eur_year": ("Gain", "EUR a year"),
    "capex_eur": ("Capital cost", "EUR"),
    "net_eur": ("Net income", "EUR"),
    "expected_lifetime_years": ("Battery life", "years"),
    "unfirmed_pct": ("Unfirmed", "%"),
    "saturation_pct": ("Saturation", "%"),
}
_PLOTTED = ("npv_eur", "gain_eur_year", "net_eur", "expected_lifetime_years", "unfirmed_pct", "saturation_pct")
_NAMES = {"calendar": "Calendar", "strategy": "Strategy", "varied": "Varied", "capacity_mwh": "MWh", "power_mw": "MW"}


def write_report(
    study: Study,
    runs: pd.DataFrame,
    sizes: pd.DataFrame,
    screen: pd.DataFrame | None,
    best: Investment | None,
    found: list[Finding],
    warnings: list[tuple[str, str]],
    targets: Targets,
) -> None:
    case = study.case
    span = f"{case.calendar.day_of(case.start_s)} to {case.calendar.day_of(case.end_s - 1)}"
    page = Page(f"Sizing for {case.site.site.name}", f"{span} · {plant_line(case.site)} · {counted(len(runs), 'run')}")
    page.findings([finding.text for finding in found])
    if case.site.control.hindsight:
        page.hindsight_warning()
    for title, text in warnings:
        page.warning(title, text)
    if best:
        add_headline(page, best, today=case.site.control.strategy)
        add_sizes(page, sizes, screen)
        add_cash_flow(page, best)
        add_risk(page, best)
        page.heading("The backtests")
    if len(sizes):
        _add_table(page, "Sizes", sizes)
        if "year" in runs:
            page.text("Unfirmed and saturation are those of the worst year. Gain and life are means over the years.")
        if screen is None:
            _add_curves(page, sizes, targets)
        _add_maps(page, study, sizes, found)
    page.heading("Inputs and assumptions")
    page.text(f"Data: {', '.join(file.name for file in case.files) or 'not from files'}.")
    if best:
        add_assumptions(page, best)
    site = study.case_of(best.size).site if best else case.site
    title = "Settings of the best size" if best else "Settings, before the sweep's own"
    page.table(title, ["Setting", "Value"], flattened(site.model_dump(mode="json", exclude={"finance"})), folded=True)
    _add_table(page, "Every run", runs, folded=True)
    page.write(study.folder / "report.html")


def caveats(study: Study, runs: pd.DataFrame, best: Investment | None) -> list[tuple[str, str]]:
    case, found, failed = study.case, [], runs["error"][runs["error"] != ""]
    if len(failed):
        found.append((f"{len(failed)} of {counted(len(runs), 'run')} failed.", f"The first: {failed.iloc[0]}"))
    if best and (days := best.months["days"].sum()) < LEAST_YEAR_DAYS:
        text = f"Yearly money is scaled up from {counted(days, 'day')}: a season stands for a year. Others will differ."
        found.append(("Less than a year.", text))
    elif "days" in runs and (days := runs["days"].min()) < LEAST_YEAR_DAYS:
        found.append(("Less than a year.", f"A run covers only {days:.0f} of its days, and other seasons will differ."))
    if best and best.terms.debt_years > (best.terms.years or np.ceil(best.asset.life_years)):
        found.append(("The loan would outlast the battery.", "Its term is cut to the battery's life."))
    if best and not best.terms.capex_eur_kw and runs["power_mw"][runs["capacity_mwh"] > 0].nunique() > 1:
        found.append(("Power costs nothing here.", "That favours the most powerful battery: give --capex-eur-kw."))
    if "unpriced_periods" in runs and (count := runs["unpriced_periods"].max()):
        found.append(("Prices are missing.", f"A run earns nothing in up to {counted(count, 'period')}."))
    if "traded_at_known_price_mwh" in runs and (known_mwh := runs["traded_at_known_price_mwh"].max()):
        found.append(known_prices_caveat(f"Up to {known_mwh:,.0f} MWh of a run's intraday trades"))
    if "cancelled_auctions" in runs and (count := runs["cancelled_auctions"].max()):
        of = runs["auctions"][runs["cancelled_auctions"] == count].max()
        found.append(("Cancelled auctions.", f"{count:.0f} of {counted(of, 'auction')} had no prices, and no trades."))
    if "net_eur" in runs and not len(case.market.get("surplus", ())):
        found.append(("There are no imbalance prices.", "Fixed penalties stand in for them: give --imbalance-prices."))
    if "periods_without_imbalance_price" in runs and (count := runs["periods_without_imbalance_price"].max()):
        found.append(("Imbalance prices have gaps.", f"Penalties settle up to {counted(count, 'period')} of a run."))
    if "days_over_cycle_cap" in runs and (count := (runs["days_over_cycle_cap"] > 0).sum()):
        found.append(("Over the warranty's cap.", f"{counted(count, 'run')} passed max_cycles_per_day."))
    if "outage_hours" in runs and (hours := runs["outage_hours"].max()):
        left_out = " Days that lack their sun are left out of the gain." if best and "sunless_days" in runs else ""
        found.append(("The PV data have gaps.", f"Up to {hours:,.1f} hours of a run are run as outages.{left_out}"))
    if case.notes.get("pv_scale", 1) != 1:
        found.append(("The PV data are scaled.", f"Measured power is multiplied by {case.notes['pv_scale']:g}."))
    found += reserve_caveats(dict(runs.max(numeric_only=True).dropna()))
    return found + data_caveats(case.notes)


def _add_table(page: Page, title: str, table: pd.DataFrame, folded: bool = False) -> None:
    names = (
        _NAMES | {"year": "Year"} | {name: ", ".join(words) for name, words in _FIGURES.items()} | {"error": "Error"}
    )
    table = for_reading(table[[name for name in names if name in table]])
    table = table.astype({"year": str}) if "year" in table else table
    page.table(title, [names[name] for name in table.columns], table.itertuples(index=False), folded)


def _add_curves(page: Page, sizes: pd.DataFrame, targets: Targets) -> None:
    batteries = sizes[sizes["capacity_mwh"] > 0]
    if batteries["capacity_mwh"].nunique() == 1 and batteries["power_mw"].nunique() > 1:
        along, label, names = "power_mw", "Power, MW", pd.Index(map(family_name, sizes_in(batteries)))
        lines = [(name, batteries[names == name]) for name in names.unique()]
    else:
        along, label, lines = "capacity_mwh", "Capacity, MWh", list(curves(sizes))
    x = np.unique(sizes[along] if along == "capacity_mwh" else batteries[along])
    page.heading("Curves")
    for figure in (each for each in _PLOTTED if each in sizes):
        series = {str(name): line.set_index(along)[figure].reindex(x) for name, line in lines}
        page.lines(_FIGURES[figure][0], x, series, label, _FIGURES[figure][1], targets.get(figure))


def _add_maps(page: Page, study: Study, sizes: pd.DataFrame, found: list[Finding]) -> None:
    """For the sizes that the findings name, then for others spread over the sweep."""
    batteries = sizes_in(sizes[sizes["capacity_mwh"] > 0])
    if not batteries:
        return
    spread = [batteries[row] for row in np.linspace(0, len(batteries) - 1, _MOST_MAPS).round().astype(int)]
    chosen = list(dict.fromkeys([each.size for each in found if each.size in batteries] + spread))[:_MOST_MAPS]
    page.heading("State of charge")
    page.text("Deep red is an empty battery and deep blue a full one: there it can go only one way.")
    for size in batteries:
        if size in chosen:
            years = study.years_of(size)
            days = [day for year in years for day in year.days]
            page.heat_map(described(size), days, np.concatenate([year.soc_pct for year in years]))
