"""A run's figures, as `summary.json` holds them."""

from typing import Any

import numpy as np
import pandas as pd
import structlog

from controller.plant.ageing import ageing_figures
from controller.plant.battery import Battery
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.series import EMPTY
from controller.times import HOUR_S, iso

log = structlog.get_logger()

_SATURATION_MW = 0.01
_HEADLINE = (
    ("days", "Length", "days", 1),
    ("plants", "Portfolio", "plants", 0),
    ("pv_scale", "PV scaled by", "times", 1),
    ("pv_available_mwh", "PV available", "MWh", 1),
    ("imbalance_mwh", "Imbalance", "MWh", 1),
    ("curtailed_mwh", "Curtailed", "MWh", 1),
    ("unfirmed_pct", "Unfirmed", "%", 2),
    ("saturation_pct", "Saturation", "%", 2),
    ("equivalent_cycles", "Battery cycles", "full", 1),
    ("revenue_eur", "Revenue", "EUR", 0),
    ("net_eur", "Net of wear", "EUR", 0),
)


def summarise(run: Run) -> dict[str, Any]:
    """Plain JSON values. The money figures are present only if the run has prices."""
    periods = periods_table(run)
    totals = {
        name: periods[name].sum() for name in ("pv_available_mwh", "curtailed_mwh", "discharged_mwh", "delivered_mwh")
    }
    imbalance_mwh = periods["imbalance_mwh"].abs().sum()
    soc_pct = np.append(run.soc_start_pct, run.steps["soc_pct"])
    figures = {
        "soc_start_pct": run.soc_start_pct,
        "days": periods["hours"].sum() / 24,
        **totals,
        "imbalance_mwh": imbalance_mwh,
        "saturation_pct": _saturation_pct(run),
        "unfirmed_pct": _share_pct(imbalance_mwh + totals["curtailed_mwh"], totals["pv_available_mwh"]),
        **ageing_figures(soc_pct, periods["hours"].sum() * HOUR_S, run.site.battery.ageing),
        **run.notes,
    }
    summary: dict[str, Any] = {"hindsight": run.site.control.hindsight, **_rounded(figures)}
    if "wear_eur" in periods:
        summary |= _rounded(_money(run, periods)) | {"money_by_day": money_by_day(run, periods)}
    return summary | {"config": run.site.model_dump(mode="json")}


def headline(summary: dict[str, Any]) -> str:
    """The main figures, as lines for a terminal."""
    lines = [
        f"{label:<18}{summary[name]:>12,.{digits}f} {unit}"
        for name, label, unit, digits in _HEADLINE
        if name in summary
    ]
    if summary["hindsight"]:
        lines.append("HINDSIGHT: this run knew the future. No plant can reach these figures.")
    return "\n".join(lines)


def money_by_day(run: Run, periods: pd.DataFrame) -> list[dict[str, Any]]:
    days = pd.to_datetime(periods.index, unit="s", utc=True).tz_convert(run.calendar.timezone).date
    table = periods[list(MONEY_COLUMNS)].groupby(days).sum(min_count=1)
    table["net_eur"] = table.sum(axis="columns").where(table["day_ahead_eur"].notna())
    return [{"day": str(day), **_rounded(row.to_dict(), 2)} for day, row in table.iterrows()]


def _money(run: Run, periods: pd.DataFrame) -> dict[str, float]:
    causes = {name: periods[name].sum() for name in MONEY_COLUMNS}
    unpriced_s = periods.index[periods["day_ahead_eur_mwh"].isna()]
    if len(unpriced_s):
        log.warning("periods with no price are left out of the money", count=len(unpriced_s), first=iso(unpriced_s[0]))
    net_eur = sum(causes.values())
    return {
        "revenue_eur": net_eur - causes["wear_eur"],
        "net_eur": net_eur,
        **causes,
        "unpriced_periods": len(unpriced_s),
        **_missing_prices(run, periods),
        "trades_beyond_limit_price": _beyond_limit_price(run, periods),
    }


def _missing_prices(run: Run, periods: pd.DataFrame) -> dict[str, int]:
    """How often a series that was given has a hole, so that the day-ahead price or the penalties stood in."""
    starts_s, period_s, counts = periods.index.to_numpy(), run.calendar.period_s, {}
    edges_s = np.arange(starts_s[0], starts_s[-1] + period_s + 1, period_s)
    for kind, name in (("intraday", "intraday"), ("surplus", "imbalance")):
        if len(series := run.market.get(kind, EMPTY)):
            count = int(np.isnan(series.mean_over(edges_s)[(starts_s - starts_s[0]) // period_s]).sum())
            counts[f"periods_without_{name}_price"] = count
            if count:
                log.warning(f"periods with no {name} price are valued from the day-ahead price", count=count)
    return counts


def _beyond_limit_price(run: Run, periods: pd.DataFrame) -> int:
    """A run takes prices as given. This counts the trades that their limit price would have refused."""
    bids = run.bids
    prices = periods.reindex(bids["period_start_s"])
    price_eur_mwh = np.where(bids["gate"] == "day-ahead", prices["day_ahead_eur_mwh"], prices["intraday_eur_mwh"])
    return int((bids["trade_mw"] * (price_eur_mwh - bids["limit_price_eur_mwh"]) < 0).sum())


def _saturation_pct(run: Run) -> float:
    """The share of time when the battery could not give the commitment less the available PV."""
    steps, battery = run.steps, Battery.of(run.site.battery)
    hours = steps["duration_s"].to_numpy() / HOUR_S
    before_mwh = steps["soc_pct"].shift(fill_value=run.soc_start_pct).to_numpy() * battery.capacity_mwh / 100
    most_out_mw = np.clip((before_mwh - battery.floor_mwh) * battery.discharge_efficiency / hours, 0, battery.power_mw)
    most_in_mw = np.clip((battery.ceiling_mwh - before_mwh) / battery.charge_efficiency / hours, 0, battery.power_mw)
    wanted_mw = (steps["committed_mw"] - steps["pv_available_mw"]).to_numpy()
    saturated = (wanted_mw > most_out_mw + _SATURATION_MW) | (wanted_mw < -most_in_mw - _SATURATION_MW)
    return _share_pct(hours[saturated].sum(), hours.sum())


def _share_pct(part: float, whole: float) -> float:
    return 100 * part / max(whole, 1e-9)


def _rounded(figures: dict[Any, Any], digits: int = 4) -> dict[str, float | None]:
    """Counts stay whole numbers, and what has no value becomes None: strict JSON has no NaN."""
    return {
        name: value if isinstance(value, int) else round(float(value), digits) + 0.0 if np.isfinite(value) else None
        for name, value in figures.items()
    }
