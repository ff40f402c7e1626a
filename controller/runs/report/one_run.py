"""The report of one run."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from controller.config import Site
from controller.runs.periods import periods_table
from controller.runs.report.daily_charts import day_chart, days_table, interruptions, soc_map
from controller.runs.report.page import Figure, Page, shown
from controller.runs.run import Run

_FEW_DAYS = 2  # up to here, charts by day say nothing
_MOST_DAYS_BY_MONTH = 750  # a longer run's money is listed by year
_MOST_INTERRUPTIONS = 200
_CAUSES = {
    "day_ahead_eur": "Day-ahead",
    "intraday_eur": "Intraday",
    "spread_eur": "Spread",
    "surplus_eur": "Surplus",
    "shortfall_eur": "Shortfall",
    "wear_eur": "Wear",
}
_CAVEATS = {
    "outages": "Gaps in the PV data, run as outages at 0 MW",
    "outage_hours": "Hours in those outages",
    "unpriced_periods": "Periods with no price, which are left out of the money",
    "periods_without_intraday_price": "Periods with no intraday price, valued at the day-ahead price",
    "periods_without_imbalance_price": "Periods with no imbalance price, settled with the fixed penalties",
    "trades_beyond_limit_price": "Trades that count here although their limit price would have refused them",
    "planner_fallbacks": "Plans that needed a fallback",
    "tracker_fallbacks": "Steps that needed a fallback",
}


def write_report(run: Run, summary: Mapping[str, Any], path: Path) -> None:
    periods = periods_table(run)
    days = days_table(run, periods)
    span = " to ".join(dict.fromkeys([*days.index[:1], *days.index[-1:]])) or "No days"
    page = Page(run.site.site.name, f"{span} · {plant_line(run.site)} · {_method_line(run.site)}")
    if summary["hindsight"]:
        page.hindsight_warning()
    if len(days):
        page.figures(_headlines(run, summary))
        title = f"A day of operation, in {run.site.site.timezone} time"
        page.chart("days", title, **day_chart(run, periods, days))
        page.text(
            "Dashed upright lines are the auctions' gates, and red shading is a gap between delivery and commitment. "
            "Drag to zoom, double-click to zoom out, and click a name to hide or show its line."
        )
        _add_overview(page, run, days)
        _add_money(page, summary, periods)
        _add_interruptions(page, run, summary)
    else:
        page.warning("No steps.", "Nothing was recorded in this span, so there is nothing to plot.")
    page.heading("Details")
    figures = {name: value for name, value in summary.items() if not isinstance(value, dict | list)}
    page.table("All figures", ["Figure", "Value"], [(name, shown(value)) for name, value in figures.items()], True)
    page.table("Settings", ["Setting", "Value"], flattened(summary["config"]), folded=True)
    page.write(path)


def plant_line(site: Site) -> str:
    wind = f" and {site.wind.rated_mw:g} MW of wind" if site.wind else ""
    return f"{site.pv.rated_mw:g} MW of PV{wind}"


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
    return f"{size} · calendar {calendar} · strategy {control.strategy} · forecast {control.forecast}"


def _headlines(run: Run, summary: Mapping[str, Any]) -> Iterator[Figure]:
    yield Figure("Unfirmed", summary["unfirmed_pct"], "%", "imbalance + curtailed, of the energy available")
    yield Figure("Saturation", summary["saturation_pct"], "%", "of all time, the battery could not follow")
    yield Figure("Delivered", summary["delivered_mwh"], "MWh", f"of {shown(summary['pv_available_mwh'])} MWh available")
    yield Figure("Imbalance", summary["imbalance_mwh"], "MWh", f"and {shown(summary['curtailed_mwh'])} MWh curtailed")
    if "net_eur" in summary:
        yield Figure("Net income", summary["net_eur"], "EUR", f"{shown(summary['revenue_eur'])} EUR before wear")
    if run.site.battery.capacity_mwh and "expected_lifetime_years" in summary:
        used = f"{shown(summary['equivalent_cycles'])} full cycles; {shown(summary['life_used_pct'])} % of life used"
        yield Figure("Battery life at this pace", shown(summary["expected_lifetime_years"], 1), "years", used)


def _add_overview(page: Page, run: Run, days: pd.DataFrame) -> None:
    if len(days) <= _FEW_DAYS:
        return
    page.heading("The whole run")
    page.text("Click a day in a chart to open it above.")
    parts = {name.title(): days[f"{name}_mwh"] for name in ("surplus", "shortfall", "curtailed")}
    page.bars("Unfirmed energy by day", list(days.index), parts, "MWh")
    if run.site.battery.capacity_mwh:
        page.heat_map("State of charge", *soc_map(run))


def _add_money(page: Page, summary: Mapping[str, Any], periods: pd.DataFrame) -> None:
    if not summary.get("money_by_day"):
        return
    days = pd.DataFrame(summary["money_by_day"]).set_index("day")[["net_eur", *_CAUSES]].astype(float)
    header = ["Net", *_CAUSES.values()]
    lost_eur = (periods["imbalance_mwh"] * periods["day_ahead_eur_mwh"]).sum()
    lost_eur -= summary["surplus_eur"] + summary["shortfall_eur"]
    page.heading("Money")
    page.text(
        f"Imbalance cost {shown(lost_eur)} EUR, compared with trading the same energy at the day-ahead price. "
        "Intraday is sales less purchases; surplus and shortfall are the imbalance settlement."
    )
    spans = days.groupby(days.index.str[: len("2026-06" if len(days) <= _MOST_DAYS_BY_MONTH else "2026")])
    total = ("Whole run", *(summary[name] for name in days.columns))
    page.table(
        "By cause, in EUR", ["", *header], [total, *(spans.sum(min_count=1).itertuples() if len(spans) > 1 else ())]
    )
    if len(days) > _FEW_DAYS:
        page.bars("By day", list(days.index), {label: days[name] for name, label in _CAUSES.items()}, "EUR")
    if len(days) > 1:
        page.table("Each day, in EUR", ["Day", *header], days.itertuples(), folded=len(days) > _FEW_DAYS)


def _add_interruptions(page: Page, run: Run, summary: Mapping[str, Any]) -> None:
    table = interruptions(run)
    caveats = [(text, shown(summary[name])) for name, text in _CAVEATS.items() if summary.get(name)]
    page.heading("Outages and caveats")
    if caveats:
        page.table("Counts", ["What", "How many"], caveats)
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
