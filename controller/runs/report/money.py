"""The money in the report of one run."""

import pandas as pd

from controller.runs.accounts import CAUSES
from controller.runs.headline import Summary
from controller.runs.report.daily_charts import FEW_DAYS
from controller.runs.report.page import Page, shown

_MOST_DAYS_BY_MONTH = 750  # a longer run's money is listed by year
_ALWAYS = ("day_ahead_eur", "intraday_eur", "spread_eur", "surplus_eur", "shortfall_eur", "wear_eur")
_GATE_COLUMNS = {
    "gate": "Gate",
    "income_eur": "Income, EUR",
    "gain_eur": "Over day-ahead, EUR",
    "sold_mwh": "Sold, MWh",
    "bought_mwh": "Bought, MWh",
    "refused_mwh": "Refused, MWh",
}


def imbalance_cost_eur(summary: Summary, periods: pd.DataFrame) -> float:
    """Compared with trading the same energy at the day-ahead price."""
    traded_eur = (periods["imbalance_mwh"] * periods["day_ahead_eur_mwh"]).sum()
    return float(traded_eur - summary["surplus_eur"] - summary["shortfall_eur"])


def add_money(page: Page, summary: Summary, periods: pd.DataFrame) -> None:
    if not summary.get("money_by_day"):
        return
    page.heading("Money")
    gates = [
        [round(gate[name]) if name.endswith("_eur") else gate[name] for name in _GATE_COLUMNS]
        for gate in summary["money_by_gate"]
    ]
    page.table("By gate", list(_GATE_COLUMNS.values()), gates)
    page.text(
        "Income is sales less purchases. Over day-ahead is how much more that is than the same trades at that price. "
        "Refused is what was bid and not accepted, such as the steps that the price did not reach."
    )

    causes = {name: label for name, label in CAUSES.items() if summary.get(name) or name in _ALWAYS}
    days = pd.DataFrame(summary["money_by_day"]).set_index("day")[["net_eur", *causes]].astype(float)
    header = ["Net", *causes.values()]
    spans = days.groupby(days.index.str[: len("2026-06" if len(days) <= _MOST_DAYS_BY_MONTH else "2026")])
    total = ("Whole run", *(summary[name] for name in days.columns))
    page.table(
        "By cause, in EUR", ["", *header], [total, *(spans.sum(min_count=1).itertuples() if len(spans) > 1 else ())]
    )
    cost_eur = imbalance_cost_eur(summary, periods)
    page.text(
        f"Surplus and shortfall are the imbalance settlement. Imbalance {'cost' if cost_eur >= 0 else 'gained'} "
        f"{shown(abs(cost_eur))} EUR, compared with trading the same energy at the day-ahead price."
    )
    if len(days) > FEW_DAYS:
        page.bars("By day", list(days.index), {label: days[name] for name, label in causes.items()}, "EUR")
    if len(days) > 1:
        page.table("Each day, in EUR", ["Day", *header], days.itertuples(), folded=len(days) > FEW_DAYS)
