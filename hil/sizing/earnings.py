"""What a run earned, as an appraisal counts it: on the days with prices and PV data, and with no gain from its charge.

A backtest runs days that lack PV data as outages, but an appraisal must not take them for days with no sun.
"""

import numpy as np
import pandas as pd

from controller.plant.ageing import ageing_figures
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.money import stored_eur
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.series import Bools, Ints
from controller.times import DAY_S
from hil.case import Case
from hil.sizing.finance import YEAR_DAYS

Months = dict[str, list[float]]  # the days that count in each, and their revenue

_MOST_MISSING = 0.25  # of a day's sun


def earnings(case: Case, run: Run) -> tuple[dict[str, float], Months]:
    """Figures beside the summary's or in their place, and the months that add up to `revenue_eur_year`."""
    periods = periods_table(run)
    if "day_ahead_eur" not in periods:
        return {}, {}
    starts_s, priced = periods.index.to_numpy(), periods["day_ahead_eur"].notna().to_numpy()
    local = pd.to_datetime(starts_s, unit="s", utc=True).tz_convert(case.calendar.timezone).tz_localize(None)
    sunless = _sunless(case, starts_s, local) if run.notes.get("outages") else np.zeros(len(periods), bool)
    if not (counted := priced & ~sunless).any():
        return {}, {}

    in_sunless = sunless[starts_s.searchsorted(run.steps["time_s"], "right") - 1]
    gained_pct = np.diff(run.steps["soc_pct"].ffill().fillna(run.soc_start_pct), prepend=run.soc_start_pct)
    days = periods["hours"][counted] / 24
    eur = periods[list(MONEY_COLUMNS)].drop(columns="wear_eur").sum(axis="columns")[counted]
    eur += stored_eur(run, periods, gained_pct[~in_sunless].sum()) * days / days.sum()
    months = pd.DataFrame({"days": days, "eur": eur}).groupby(local[counted].to_period("M")).sum()

    figures = {"revenue_eur_year": float(eur.sum() / days.sum() * YEAR_DAYS)}
    if sunless.any():
        steps = run.steps[~in_sunless]
        ageing = ageing_figures(steps["soc_pct"], steps["duration_s"].sum(), case.site.battery.ageing)
        figures["sunless_days"] = float(periods["hours"][sunless & priced].sum()) / 24
        figures["expected_lifetime_years"] = ageing["expected_lifetime_years"]
    return figures, dict(zip(map(str, months.index), months.to_numpy().tolist(), strict=True))


def _sunless(case: Case, starts_s: Ints, local: pd.DatetimeIndex) -> Bools:
    missing = np.isnan(case.available_mw(np.append(starts_s, starts_s[-1] + case.calendar.period_s))[0])
    sun = np.maximum(-np.cos(2 * np.pi * (starts_s / DAY_S + case.site.site.longitude / 360)), 0)  # 1 at solar noon
    by_day = pd.DataFrame({"missing": sun * missing, "all": sun}).groupby(local.date).transform("sum")
    return (by_day["missing"] > _MOST_MISSING * by_day["all"]).to_numpy()
