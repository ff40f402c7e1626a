"""The report of a sweep."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from controller.runs.caveats import data_caveats, known_prices_caveat
from controller.runs.report.one_run import flattened, plant_line
from controller.runs.report.page import Page
from hil.case import Case
from hil.sizing.findings import Finding, Targets, curves, described, findings
from hil.sizing.grid import Variant
from hil.sizing.runs import Outcome
from hil.sizing.tables import END_OF_LIFE_SHARE, SIZE, Costs, with_short_calendars
from hil.sweep import Failure

_MOST_MAPS = 6
_MOST_DAYS_OF_A_SEASON = 330
_FIGURES = {
    "npv_eur": ("NPV", "EUR"),
    "payback_years": ("Payback", "years"),
    "gain_eur_year": ("Gain over no battery", "EUR a year"),
    "capex_eur": ("Capital cost", "EUR"),
    "net_eur": ("Net income", "EUR"),
    "expected_lifetime_years": ("Battery life", "years"),
    "unfirmed_pct": ("Unfirmed", "%"),
    "saturation_pct": ("Saturation", "%"),
}
_PLOTTED = ("npv_eur", "gain_eur_year", "net_eur", "expected_lifetime_years", "unfirmed_pct", "saturation_pct")
_NAMES = {"calendar": "Calendar", "strategy": "Strategy", "capacity_mwh": "MWh", "power_mw": "MW", "year": "Year"}


def write_report(
    case: Case,
    outcomes: Mapping[Variant, Outcome | Failure],
    runs: pd.DataFrame,
    sizes: pd.DataFrame,
    targets: Targets,
    costs: Costs | None,
    path: Path,
) -> None:
    span = f"{case.calendar.day_of(case.start_s)} to {case.calendar.day_of(case.end_s - 1)}"
    page = Page(f"Sizing for {case.site.site.name}", f"{span} · {plant_line(case.site)} · {len(runs)} runs")
    if case.site.control.hindsight:
        page.hindsight_warning()
    found = findings(sizes, targets)
    page.findings([finding.text for finding in found])
    for title, text in caveats(case, runs, costs):
        page.warning(title, text)
    if len(sizes):
        _add_table(page, "Sizes", sizes)
        _add_notes(page, "year" in runs, costs)
        _add_curves(page, sizes, targets)
        _add_maps(page, outcomes, sizes, found)
    page.heading("Details")
    page.text(f"Data: {', '.join(file.name for file in case.files) or 'not from files'}.")
    _add_table(page, "Every run", runs, folded=True)
    settings = flattened(case.site.model_dump(mode="json"))
    page.table("Settings, before the sweep's own", ["Setting", "Value"], settings, folded=True)
    page.write(path)


def caveats(case: Case, runs: pd.DataFrame, costs: Costs | None) -> list[tuple[str, str]]:
    found, failed = [], runs["error"][runs["error"] != ""]
    if len(failed):
        found.append((f"{len(failed)} of {len(runs)} runs failed.", f"The first: {failed.iloc[0]}"))
    if "days" in runs and (days := runs["days"].min()) < _MOST_DAYS_OF_A_SEASON:
        scaled = " Yearly money is scaled up from them." if costs else ""
        found.append(
            ("Less than a year.", f"A run covers only {days:.0f} of its days, and other seasons will differ.{scaled}")
        )
    if "unpriced_periods" in runs and (count := runs["unpriced_periods"].max()):
        found.append(("Prices are missing.", f"Up to {count:.0f} periods of a run have no price, and earn nothing."))
    if "traded_at_known_price_mwh" in runs and (known_mwh := runs["traded_at_known_price_mwh"].max()):
        found.append(known_prices_caveat(f"Up to {known_mwh:,.0f} MWh of a run's intraday trades"))
    if "cancelled_auctions" in runs and (count := runs["cancelled_auctions"].max()):
        of = runs["auctions"][runs["cancelled_auctions"] == count].max()
        found.append(("Cancelled auctions.", f"{count:.0f} of {of:.0f} auctions had no prices, and traded nothing."))
    if "net_eur" in runs and not len(case.market.get("surplus", ())):
        found.append(("There are no imbalance prices.", "Fixed penalties stand in for them: give --imbalance-prices."))
    if "periods_without_imbalance_price" in runs and (count := runs["periods_without_imbalance_price"].max()):
        found.append(("Imbalance prices have gaps.", f"Up to {count:.0f} periods of a run settle at the penalties."))
    if "days_over_cycle_cap" in runs and (count := (runs["days_over_cycle_cap"] > 0).sum()):
        found.append(("Over the warranty's cap.", f"{count} of the runs cycle more than max_cycles_per_day allows."))
    if "outage_hours" in runs and (hours := runs["outage_hours"].max()):
        left_out = " Days that lack their sun are left out of the gain." if costs and "sunless_days" in runs else ""
        found.append(("The PV data have gaps.", f"Up to {hours:.0f} hours of a run are run as outages.{left_out}"))
    if case.notes.get("pv_scale", 1) != 1:
        found.append(("The PV data are scaled.", f"Measured power is multiplied by {case.notes['pv_scale']:g}."))
    return found + data_caveats(case.notes)


def _add_table(page: Page, title: str, table: pd.DataFrame, folded: bool = False) -> None:
    names = _NAMES | {name: ", ".join(words) for name, words in _FIGURES.items()} | {"error": "Error"}
    table = with_short_calendars(table[[name for name in names if name in table]])
    table = table.astype({"year": str}) if "year" in table else table
    page.table(title, [names[name] for name in table.columns], table.itertuples(index=False), folded)


def _add_notes(page: Page, by_year: bool, costs: Costs | None) -> None:
    if by_year:
        page.text("Shares in % are those of the worst year. Gain and life are means over the years.")
    if costs:
        page.text(
            f"Capital cost {costs.capex_eur_kwh:g} EUR/kWh plus {costs.capex_eur_kw:g} EUR/kW; upkeep "
            f"{costs.opex_pct:g} % of it a year; discount rate {costs.discount_pct:g} %. The gain is before wear. It "
            f"fades with the capacity, to {END_OF_LIFE_SHARE:.0%} at the end of the battery's life."
        )


def _add_curves(page: Page, sizes: pd.DataFrame, targets: Targets) -> None:
    batteries = sizes[sizes["capacity_mwh"] > 0]
    if batteries["capacity_mwh"].nunique() == 1 and batteries["power_mw"].nunique() > 1:
        along, label, names = "power_mw", "Power, MW", with_short_calendars(batteries)["calendar"]
        lines = [(name, group) for name, group in batteries.groupby(names + ", " + batteries["strategy"])]
    else:
        along, label, lines = "capacity_mwh", "Capacity, MWh", list(curves(sizes))
    x = np.unique(sizes[along] if along == "capacity_mwh" else batteries[along])
    page.heading("Curves")
    for figure in (each for each in _PLOTTED if each in sizes):
        series = {str(name): line.set_index(along)[figure].reindex(x) for name, line in lines}
        page.lines(_FIGURES[figure][0], x, series, label, _FIGURES[figure][1], targets.get(figure))


def _add_maps(
    page: Page, outcomes: Mapping[Variant, Outcome | Failure], sizes: pd.DataFrame, found: list[Finding]
) -> None:
    """For the sizes that the findings name, then for others spread over the sweep."""
    batteries = {tuple(size[SIZE]): size for _, size in sizes[sizes["capacity_mwh"] > 0].iterrows()}
    if not batteries:
        return
    spread = [list(batteries)[row] for row in np.linspace(0, len(batteries) - 1, _MOST_MAPS).round().astype(int)]
    chosen = list(dict.fromkeys([each.size for each in found if each.size in batteries] + spread))[:_MOST_MAPS]
    page.heading("State of charge")
    page.text("Deep red is an empty battery and deep blue a full one: there it can go only one way.")
    for key, size in batteries.items():
        if key in chosen:
            years = [each for variant, each in outcomes.items() if variant[:-1] == key and isinstance(each, Outcome)]
            days = [day for year in years for day in year.days]
            page.heat_map(described(size), days, np.concatenate([year.soc_pct for year in years]))
