"""Days that lack PV data. A backtest runs them as outages, but an appraisal must not take them for days with no sun."""

import numpy as np
import pandas as pd

from controller.plant.ageing import ageing_figures
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.money import stored_eur
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.times import DAY_S
from hil.case import Case

_MOST_MISSING = 0.25  # of a day's sun


def sunless_figures(case: Case, run: Run) -> dict[str, float]:
    """How many such days have prices, what they earned and stored, and the battery's life on the other days."""
    if not run.notes.get("outages") or not len(case.market.get("day_ahead", ())):
        return {}
    periods, period_s = periods_table(run), case.calendar.period_s
    starts_s = periods.index.to_numpy()
    days = pd.to_datetime(starts_s, unit="s", utc=True).tz_convert(case.calendar.timezone).date
    missing = np.isnan(case.available_mw(np.append(starts_s, starts_s[-1] + period_s))[0])
    sun = np.maximum(-np.cos(2 * np.pi * (starts_s / DAY_S + case.site.site.longitude / 360)), 0)  # 1 at solar noon
    by_day = pd.DataFrame({"missing": sun * missing, "all": sun}).groupby(days).transform("sum")
    sunless = (by_day["missing"] > _MOST_MISSING * by_day["all"]).to_numpy()
    if not sunless.any():
        return {}
    left_out = periods[sunless].dropna(subset="day_ahead_eur")
    in_sunless = sunless[starts_s.searchsorted(run.steps["time_s"], "right") - 1]
    steps = run.steps[~in_sunless]
    gained_pct = np.nansum(np.diff(run.steps["soc_pct"], prepend=run.soc_start_pct)[in_sunless])
    revenue_eur = left_out[list(MONEY_COLUMNS)].drop(columns="wear_eur").sum().sum()
    ageing = ageing_figures(steps["soc_pct"], steps["duration_s"].sum(), case.site.battery.ageing)
    return {
        "sunless_days": float(left_out["hours"].sum()) / 24,
        "sunless_revenue_eur": float(revenue_eur) + stored_eur(run, periods, gained_pct),
        "expected_lifetime_years": ageing["expected_lifetime_years"],
    }
