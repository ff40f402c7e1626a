"""A run's main figures in words, for a terminal and for reports."""

from collections.abc import Mapping
from typing import Any

from controller.runs.accounts import CAUSES
from controller.runs.caveats import caveats

Summary = Mapping[str, Any]

_LINES = {  # label, unit and decimals
    "days": ("Length", "days", 1),
    "plants": ("Portfolio", "plants", 0),
    "pv_scale": ("PV scaled by", "times", 1),
    "pv_available_mwh": ("PV available", "MWh", 1),
    "imbalance_mwh": ("Imbalance", "MWh", 1),
    "curtailed_mwh": ("Curtailed", "MWh", 1),
    "curtailed_chosen_mwh": ("Curtailed, chosen", "MWh", 1),
    "curtailed_forced_mwh": ("Curtailed, forced", "MWh", 1),
    "unfirmed_pct": ("Unfirmed", "%", 2),
    "saturation_pct": ("Saturation", "%", 2),
    "equivalent_cycles": ("Battery cycles", "full", 1),
    "expected_lifetime_years": ("Battery life", "years", 1),
    "fcr_mean_mw": ("FCR sold, mean", "MW", 1),
    "afrr_up_mean_mw": ("aFRR up, mean", "MW", 1),
    "afrr_down_mean_mw": ("aFRR down, mean", "MW", 1),
    "reserve_undelivered_pct": ("Not delivered", "% of the activated time", 2),
    "battery_gain_eur": ("The battery added", "EUR", 0),
    "revenue_eur": ("Revenue", "EUR", 0),
    "net_eur": ("Net of wear", "EUR", 0),
}
_ABOUT = ("days", "plants", "pv_scale")
_FIRMING = ("pv_available_mwh", "imbalance_mwh", "curtailed_mwh", "unfirmed_pct", "saturation_pct", "equivalent_cycles")
_TRADING = ("pv_available_mwh", "imbalance_mwh", "curtailed_chosen_mwh", "curtailed_forced_mwh", "equivalent_cycles")
_RESERVES = ("fcr_mean_mw", "afrr_up_mean_mw", "afrr_down_mean_mw", "reserve_undelivered_pct")
_OF_GENERATION = ("pv_", "curtailed_", "unfirmed_")


def applicable(summary: Summary) -> Summary:
    """Without the figures that say nothing of a battery alone."""
    if summary["config"]["pv"]["rated_mw"] or summary["config"]["wind"]:
        return summary
    return {name: value for name, value in summary.items() if not name.startswith(_OF_GENERATION)}


def headline(summary: Summary) -> str:
    """Lines for a terminal. A strategy that trades on prices leads with money."""
    summary = applicable(summary)

    def lines(*names: str) -> list[str]:
        return [_line(summary[name], *_LINES[name]) for name in names if name in summary]

    if leads_with_money(summary):
        causes = [_line(eur, f"  {cause}", "EUR", 0) for cause, eur in _net_by_cause(summary).items()]
        figures = [
            *lines("battery_gain_eur", "net_eur"),
            *causes,
            *lines("revenue_eur", *_ABOUT, *_RESERVES, *_TRADING),
        ]
        figures += lines("expected_lifetime_years") if summary["config"]["battery"]["capacity_mwh"] else []
    else:
        figures = lines(*_ABOUT, *_FIRMING, "revenue_eur", "net_eur", "battery_gain_eur")
    if summary.get("beyond_limit_s"):
        figures.append(
            f"{_line(summary['beyond_limit_mwh'], 'Beyond a limit', 'MWh', 3)}, in {summary['beyond_limit_s']:,.0f} s"
        )
    if summary["hindsight"]:
        figures.append("HINDSIGHT: this run knew the future. No plant can reach these figures.")
    return "\n".join([*figures, *map(" ".join, caveats(summary))])


def leads_with_money(summary: Summary) -> bool:
    return bool(summary["price_driven"]) and "net_eur" in summary


def _net_by_cause(summary: Summary) -> dict[str, float]:
    gates = {row["gate"]: row["income_eur"] for row in summary["money_by_gate"]}
    counted = "day_ahead_eur", "intraday_eur", "surplus_eur", "shortfall_eur"
    others = {label.lower(): summary[name] for name, label in CAUSES.items() if name not in counted and summary[name]}
    return gates | {"imbalance": summary["surplus_eur"] + summary["shortfall_eur"]} | others


def _line(value: float, label: str, unit: str, digits: int) -> str:
    return f"{label:<18}{value:>z12,.{digits}f} {unit}"
