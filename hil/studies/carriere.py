"""How both papers of Carriere et al. score a run."""

from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.plant.ageing import YEAR_S, CycleCount
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.times import DAY_S
from hil.backtest import backtest
from hil.case import Case


@dataclass(frozen=True)
class Score:
    """Money leaves out wear, which is no cash flow, and is NaN without prices."""

    years: float
    pv_mwh: float
    imbalance_mwh: float
    used_mwh: float  # the most that the battery held, less the least
    cycling_damage: float  # the share of its life
    lifetime_years: float
    revenue_eur: float
    penalty_eur: float  # what imbalance lost against the day-ahead price
    fallbacks: float = 0  # plans that a simpler method had to make

    def revenue_at(self, spread: float) -> float:
        """The revenue if each imbalance price lay `spread` times as far from the day-ahead price."""
        return self.revenue_eur - (spread - 1) * self.penalty_eur


def variant(case: Case, strategy: str, calendar: str, mwh_per_mw: float) -> Case:
    """The case with a battery of the plant's power, which holds this many hours of it."""
    rated_mw = case.site.generation_mw
    battery = {"battery.capacity_mwh": mwh_per_mw * rated_mw, "battery.power_mw": rated_mw}
    return case.with_settings({"control.strategy": strategy, "market.calendar": calendar, **battery})


def score_of(case: Case) -> Score:
    return score(backtest(case))


def score(run: Run) -> Score:
    periods, battery = periods_table(run), run.site.battery
    soc_pct, duration_s = np.append(run.soc_start_pct, run.steps["soc_pct"]), run.steps["duration_s"].sum()
    stored_mwh, count = soc_pct * battery.capacity_mwh / 100, CycleCount().after(soc_pct, duration_s, battery.ageing)
    revenue_eur = penalty_eur = np.nan
    if "wear_eur" in periods:
        price_eur_mwh = periods["day_ahead_eur_mwh"]
        # The gains are a few parts in a thousand, so the charge that the battery starts with must not count as one.
        kept_eur = (stored_mwh[-1] - stored_mwh[0]) * price_eur_mwh.mean()
        revenue_eur = periods[list(MONEY_COLUMNS)].drop(columns="wear_eur").sum().sum() + kept_eur
        settled_eur = periods["surplus_eur"] + periods["shortfall_eur"]
        penalty_eur = (periods["imbalance_mwh"] * price_eur_mwh - settled_eur).sum()
    return Score(
        duration_s / YEAR_S,
        periods["pv_available_mwh"].sum(),
        periods["imbalance_mwh"].abs().sum(),
        np.ptp(stored_mwh),
        count.cycling_damage(battery.ageing),
        count.figures(battery.ageing)["expected_lifetime_years"],
        revenue_eur,
        penalty_eur,
        run.notes.get("planner_fallbacks", 0),
    )


def gain_pct(value: float, base: float) -> float:
    return 100 * (value - base) / abs(base) if base else np.nan


def require_prices(case: Case) -> None:
    if not len(case.market.get("day_ahead", ())):
        raise InputError("this study needs prices: give --prices FILE")


def print_heading(case: Case, scores: list[Score]) -> None:
    first, last = case.calendar.day_of(case.start_s), case.calendar.day_of(case.end_s - 1)
    plants, scale = case.notes.get("plants", 1), case.notes.get("pv_scale", 1)
    what = "one plant" if plants == 1 else f"{plants:g} plants as one"
    scaled = "" if scale == 1 else f", scaled by {scale:g}"
    days = (case.end_s - case.start_s) / DAY_S
    print(f"{first} to {last} ({days:.0f} days): {what}{scaled}, rated {case.site.generation_mw:g} MW")
    if case.site.control.hindsight:
        print("The forecasts use hindsight.")
    if fallbacks := sum(each.fallbacks for each in scores):
        print(f"{fallbacks:g} plans fell back on a simpler method, so the figures are not the strategies' alone.")
    print()
