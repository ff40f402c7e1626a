"""Several strategies on the same data, beside the plant with no battery, the day-ahead optimum and an upper bound."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from controller.errors import InputError
from controller.runs.caveats import data_caveats, known_prices_caveat
from controller.runs.report.page import Page
from hil.case import Case
from hil.market.pool import most_reserve_eur
from hil.sweep import summaries
from hil.yardsticks.optimum import hindsight_optimum, upper_bound_eur

OPTIMUM = "optimum (hindsight)"
BOUND = "upper bound (hindsight)"
_MOST_CURVES = 8  # each has a colour of its own
_NO_BATTERY = {"battery.capacity_mwh": 0, "control.strategy": "revenue"}
_COLUMNS = {
    "net_eur": "Net, EUR",
    "of_optimum_pct": "Of the day-ahead optimum, %",
    "revenue_eur": "Revenue, EUR",
    "reserve_eur": "Reserves, EUR",
    "imbalance_pct": "Imbalance, % of PV",
    "imbalance_mwh": "Imbalance, MWh",
    "curtailed_mwh": "Curtailed, MWh",
    "discharged_mwh": "Discharged, MWh",
    "expected_lifetime_years": "Battery life, years",
    "planner_fallbacks": "Fallbacks",
    "hindsight": "Hindsight",
    "traded_at_known_price_mwh": "At known prices, MWh",
}


def compare(case: Case, strategies: Sequence[str], workers: int | None = None) -> dict[str, dict[str, Any]]:
    """Each row's summary by its name, the best first."""
    if not len(case.market.get("day_ahead", ())):
        raise InputError("strategies are compared by what they earn: give --prices FILE")
    cases = {name: case.with_settings({"control.strategy": name}) for name in strategies}
    cases["no battery"] = case.with_settings(_NO_BATTERY)
    rows = dict(zip(cases, summaries(list(cases.values()), workers), strict=True))
    for name, each in ((OPTIMUM, case), ("no battery (hindsight)", cases["no battery"])):
        rows[name] = hindsight_optimum(each) | {"hindsight": True}
    rows[BOUND] = {"net_eur": upper_bound_eur(case) + most_reserve_eur(case), "hindsight": True}
    return dict(sorted(rows.items(), key=lambda row: -row[1]["net_eur"]))


def comparison_table(rows: dict[str, dict[str, Any]]) -> pd.DataFrame:
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("strategy")
    table["of_optimum_pct"] = 100 * table["net_eur"] / table["net_eur"][OPTIMUM]
    table["imbalance_pct"] = 100 * table["imbalance_mwh"] / table["pv_available_mwh"]
    unwanted = ["imbalance_mwh"] if table["pv_available_mwh"].any() else ["imbalance_pct", "curtailed_mwh"]
    unwanted += [] if table["reserve_eur"].any() else ["reserve_eur"]
    return table[list(_COLUMNS)].drop(columns=unwanted).round(2)


def comparison_text(case: Case, rows: dict[str, dict[str, Any]]) -> str:
    """The main columns, so that it fits a terminal, and what a reader must know of them."""
    table = comparison_table(rows)
    names = ["net_eur", "of_optimum_pct", "reserve_eur", "imbalance_pct", "imbalance_mwh", "discharged_mwh"]
    lines = [table.filter(names).reset_index().to_string(index=False, na_rep="-", float_format="{:z,.1f}".format)]
    if fell_back := list(table.index[table["planner_fallbacks"] > 0]):
        lines.append(f"Some plans fell back on a simpler method: {', '.join(fell_back)}.")
    if case.site.control.hindsight:
        lines.append("With hindsight: no plant can reach these figures.")
    return "\n".join([*lines, *map(" ".join, _caveats(case, table))])


def _caveats(case: Case, table: pd.DataFrame) -> list[tuple[str, str]]:
    known_mwh = table["traded_at_known_price_mwh"].max()
    found = [known_prices_caveat(f"Up to {known_mwh:,.0f} MWh of a strategy's intraday trades")] if known_mwh else []
    return found + data_caveats(case.notes)


def write_comparison(case: Case, rows: dict[str, dict[str, Any]], folder: Path) -> None:
    """compare.csv and report.html."""
    table, site = comparison_table(rows), case.site
    table.to_csv(folder / "compare.csv")
    battery = f"{site.battery.power_mw:g} MW / {site.battery.capacity_mwh:g} MWh"
    days = f"{case.calendar.day_of(case.start_s)} to {case.calendar.day_of(case.end_s - 1)}"
    page = Page(f"{site.site.name}: strategies compared", f"{days}, {site.market.calendar}, {battery}")
    if site.control.hindsight:
        page.hindsight_warning()
    for title, text in _caveats(case, table):
        page.warning(title, text)
    page.table("Results", ["Strategy", *(_COLUMNS[name] for name in table.columns)], table.itertuples())
    page.text(
        f"Net is revenue less wear at {site.battery.wear_eur_mwh:g} EUR/MWh. Each bid clears at its gate's price and "
        "moves none. The optimum knows every price and all generation, sells its best plan day-ahead, and delivers it. "
        "Trading at later gates can earn more. No run can pass the upper bound, which also takes the largest position "
        "that may be bid on each move of the price, up to the imbalance price."
        + (" The optimum sells no reserves. The bound adds all that they could earn." if site.reserves else "")
    )
    gains_eur = {
        name: {gate["gate"]: gate["gain_eur"] for gate in row["money_by_gate"][1:]}
        for name, row in rows.items()
        if "money_by_gate" in row
    }
    by_gate = pd.DataFrame(gains_eur, dtype=float).T.round()
    if by_gate.any(axis=None):
        title = "Gain at each gate, over the same trades at the day-ahead price, in EUR"
        page.table(title, ["Strategy", *by_gate.columns], by_gate.itertuples())
    simulated = {name: row["money_by_day"] for name, row in rows.items() if "money_by_day" in row}
    totals = {name: np.cumsum([day["net_eur"] or 0.0 for day in days]) for name, days in simulated.items()}
    plain_eur = totals.pop("no battery")
    gains = {name: totals[name] - plain_eur for name in list(totals)[:_MOST_CURVES]}
    page.lines(
        "What the best earn beyond the plant with no battery", 1 + np.arange(len(plain_eur)), gains, "Day", "EUR"
    )
    page.write(folder / "report.html")
