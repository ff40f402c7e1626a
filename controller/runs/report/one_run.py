"""The report of one run."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from controller.config import Site
from controller.runs.caveats import caveats
from controller.runs.headline import applicable, leads_with_money
from controller.runs.report.daily_charts import FEW_DAYS, day_chart, days_table, interruptions, soc_map
from controller.runs.report.groups import add_groups
from controller.runs.report.money import add_money, imbalance_cost_eur
from controller.runs.report.page import Figure, Page, shown
from controller.runs.report.reserves import add_reserves
from controller.runs.run import Run

_MOST_INTERRUPTIONS = 200
_CAVEATS = {
    "outages": "Gaps in the PV data, run as outages at 0 MW",
    "outage_hours": "Hours in those outages",
    "unpriced_periods": "Periods with no price, which are left out of the money",
    "periods_without_intraday_price": "Periods with no intraday price, valued at the day-ahead price",
    "periods_without_imbalance_price": "Periods with no imbalance price, settled with the fixed penalties",
    "cancelled_auctions": "Auctions with no prices, which count as cancelled",
    "trades_beyond_limit_price": "Bids with no result, which count as accepted although their limit price was missed",
    "beyond_limit_s": "Seconds beyond the export limit, an order or the import limit",
    "beyond_limit_mwh": "MWh beyond those limits",
    "planner_fallbacks": "Plans that needed a fallback",
    "tracker_fallbacks": "Steps that needed a fallback",
}


def write_report(run: Run, periods: pd.DataFrame, summary: Mapping[str, Any], path: Path) -> None:
    summary = applicable(summary)
    days = days_table(run, periods)
    span = " to ".join(dict.fromkeys([*days.index[:1], *days.index[-1:]])) or "No days"
    page = Page(run.site.site.name, f"{span} · {plant_line(run.site)} · {_method_line(run.site)}")
    if summary["hindsight"]:
        page.hindsight_warning()
    for title, text in caveats(summary):
        page.warning(title, text)
    if not len(days):
        page.warning("No steps.", "Nothing was recorded in this span, so there is nothing to plot.")
    elif leads_with_money(summary):
        page.figures([*_gain_figure(summary), *_trading_figures(summary, periods), *_battery_figures(run, summary)])
        add_money(page, summary, periods)
        page.heading("Operation")
        net_eur = pd.Series({day["day"]: day["net_eur"] for day in summary["money_by_day"]}, dtype=float)
        _add_day(page, run, day_chart(run, periods, days, net_eur))
        _add_overview(page, run, days, trading=True)
    else:
        page.figures([*_firming_figures(summary), *_gain_figure(summary), *_battery_figures(run, summary)])
        _add_day(page, run, day_chart(run, periods, days))
        _add_overview(page, run, days, trading=False)
        add_money(page, summary, periods)
    if len(days):
        add_reserves(page, run, summary)
        add_groups(page, run, periods)
        _add_interruptions(page, run, summary)
    page.heading("Details")
    figures = {name: value for name, value in summary.items() if not isinstance(value, dict | list)}
    page.table("All figures", ["Figure", "Value"], [(name, shown(value)) for name, value in figures.items()], True)
    page.table("Settings", ["Setting", "Value"], flattened(summary["config"]), folded=True)
    page.write(path)


def plant_line(site: Site) -> str:
    ratings_mw = {"PV": site.pv.rated_mw, "wind": site.wind.rated_mw if site.wind else 0.0}
    return " and ".join(f"{mw:g} MW of {name}" for name, mw in ratings_mw.items() if mw) or "no generation"


def flattened(settings: Any, prefix: str = "") -> Iterator[tuple[str, str]]:
    """Each setting that has a value, under the name that `--set` takes."""
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{name}.")
        elif value not in (None, []):
            yield prefix + name, str(value).lower() if isinstance(value, bool) else str(value)


def _method_line(site: Site) -> str:
    battery, control = site.battery, site.control
    size = f"{battery.power_mw:g} MW / {battery.capacity_mwh:g} MWh battery" if battery.capacity_mwh else "no battery"
    calendar = Path(site.market.calendar).stem
    forecast = f" · forecast {control.forecast}" if site.generation_mw else ""
    return f"{size} · calendar {calendar} · strategy {control.strategy}{forecast}"


def _gain_figure(summary: Mapping[str, Any]) -> Iterator[Figure]:
    if "battery_gain_eur" in summary:
        bare = f"net of wear; with no battery, the plant nets {shown(summary['no_battery_net_eur'], 0)} EUR"
        yield Figure("The battery added", summary["battery_gain_eur"], "EUR", bare)


def _trading_figures(summary: Mapping[str, Any], periods: pd.DataFrame) -> Iterator[Figure]:
    day_ahead, *intraday = summary["money_by_gate"]
    yield Figure("Net income", summary["net_eur"], "EUR", f"{shown(summary['revenue_eur'])} EUR before wear")
    yield Figure(
        "Day-ahead",
        day_ahead["income_eur"],
        "EUR",
        f"{shown(day_ahead['sold_mwh'])} MWh sold, {shown(day_ahead['bought_mwh'])} bought",
    )
    if intraday:
        gain_eur = sum(gate["gain_eur"] for gate in intraday)
        yield Figure("Intraday", summary["intraday_eur"], "EUR", f"{_more_or_less(gain_eur)} than at day-ahead prices")
    pv_mwh = summary.get("pv_available_mwh")
    share = f"{shown(100 * summary['imbalance_mwh'] / pv_mwh, 1)} % of PV; " if pv_mwh else ""
    cost = _more_or_less(-imbalance_cost_eur(summary, periods))
    yield Figure("Imbalance", summary["imbalance_mwh"], "MWh", f"{share}earned {cost} than if traded")
    if pv_mwh is not None:
        forced = f"and {shown(summary['curtailed_forced_mwh'])} MWh forced by a limit"
        yield Figure("Curtailed by choice", summary["curtailed_chosen_mwh"], "MWh", forced)


def _more_or_less(difference_eur: float) -> str:
    return f"{shown(abs(difference_eur), 0)} EUR {'less' if round(difference_eur) < 0 else 'more'}"


def _firming_figures(summary: Mapping[str, Any]) -> Iterator[Figure]:
    available = curtailed = ""
    if "unfirmed_pct" in summary:
        yield Figure("Unfirmed", summary["unfirmed_pct"], "%", "imbalance + curtailed, of the energy available")
        available = f"of {shown(summary['pv_available_mwh'])} MWh available"
        curtailed = f"and {shown(summary['curtailed_mwh'])} MWh curtailed"
    yield Figure("Saturation", summary["saturation_pct"], "%", "of all time, the battery could not follow")
    yield Figure("Delivered", summary["delivered_mwh"], "MWh", available)
    yield Figure("Imbalance", summary["imbalance_mwh"], "MWh", curtailed)
    if "net_eur" in summary:
        yield Figure("Net income", summary["net_eur"], "EUR", f"{shown(summary['revenue_eur'])} EUR before wear")


def _battery_figures(run: Run, summary: Mapping[str, Any]) -> Iterator[Figure]:
    if (cap := run.site.battery.max_cycles_per_day) and "peak_cycles_per_day" in summary:
        yield Figure(
            "Cycles a day", summary["peak_cycles_per_day"], "", f"at their highest; the warranty allows {cap:g}"
        )
    if run.site.battery.capacity_mwh and "expected_lifetime_years" in summary:
        used = (
            f"at this pace: {shown(summary['equivalent_cycles'])} full cycles used {shown(summary['life_used_pct'])} %"
        )
        yield Figure("Battery life", shown(summary["expected_lifetime_years"], 1), "years", used)


def _add_day(page: Page, run: Run, chart: dict[str, Any]) -> None:
    page.chart("days", f"A day of operation, in {run.site.site.timezone} time", **chart)
    page.text(
        "Dashed upright lines are the auctions' gates, and red shading is a gap between delivery and commitment. "
        "Drag to zoom, double-click to zoom out, and click a name to hide or show its line."
    )


def _add_overview(page: Page, run: Run, days: pd.DataFrame, trading: bool) -> None:
    if len(days) <= FEW_DAYS:
        return
    page.heading("The whole run")
    page.text("Click a day in a chart to open it above.")
    parts = {"Surplus": days["surplus_mwh"], "Shortfall": days["shortfall_mwh"]}
    if trading or not run.site.generation_mw:
        page.bars("Imbalance by day", list(days.index), parts, "MWh")
    else:
        page.bars("Unfirmed energy by day", list(days.index), parts | {"Curtailed": days["curtailed_mwh"]}, "MWh")
    if trading and run.site.generation_mw:
        parts = {"Chosen": days["curtailed_chosen_mwh"], "Forced by a limit": days["curtailed_forced_mwh"]}
        page.bars("Curtailment by day", list(days.index), parts, "MWh")
    if run.site.battery.capacity_mwh:
        page.heat_map("State of charge", *soc_map(run))


def _add_interruptions(page: Page, run: Run, summary: Mapping[str, Any]) -> None:
    table = interruptions(run)
    counts = [(text, shown(summary[name])) for name, text in _CAVEATS.items() if summary.get(name)]
    page.heading("Outages and caveats")
    if counts:
        page.table("Counts", ["What", "How many"], counts)
    elif table.empty:
        page.text("There was no outage and no hole in the measurements.")
    if table.empty:
        return
    zone, longest = ZoneInfo(run.site.site.timezone), table.nlargest(_MOST_INTERRUPTIONS, "hours")
    rows = [
        (f"{datetime.fromtimestamp(start_s, zone):%Y-%m-%d %H:%M}", hours, what)
        for start_s, hours, what in longest.sort_values("start_s").itertuples(index=False)
    ]
    title = f"Interruptions: {len(table)}, with {shown(table['hours'].sum())} hours in all"
    page.table(title + (f" (the longest {len(rows)})" if len(rows) < len(table) else ""), ["From", "Hours", ""], rows)
