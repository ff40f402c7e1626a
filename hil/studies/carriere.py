"""How both papers of Carriere et al. make and score their runs."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np
import pandas as pd

from controller.display.text import counted
from controller.errors import InputError
from controller.knowledge import Knowledge
from controller.methods import PRICE_FORECASTERS, PV_FORECASTERS
from controller.plant.ageing import YEAR_S, CycleCount
from controller.runs.accounts import MONEY_COLUMNS
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.series import EMPTY, Ints
from controller.strategy.planner import Planner, build
from controller.times import DAY_S, HOUR_S
from hil.backtest import backtest
from hil.case import Case
from hil.studies.settings import Settings, settings_notes
from hil.sweep import results
from hil.yardsticks.hindsight import hindsight_prices, hindsight_pv

Key = TypeVar("Key")
Forecast = TypeVar("Forecast", covariant=True)

OUR_FORECASTERS = {"control.forecast": "blend", "control.price_forecast": "regression"}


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
    cycles: float = 0  # equivalent full ones
    fallbacks: float = 0  # plans that a simpler method had to make
    by_period: pd.DataFrame = field(default_factory=pd.DataFrame)  # `hours`, `battery_mw` and `imbalance_mwh`

    def revenue_at(self, spread: float) -> float:
        """The revenue if each imbalance price lay `spread` times as far from the day-ahead price."""
        return self.revenue_eur - (spread - 1) * self.penalty_eur


def variant(case: Case, strategy: str, mwh_per_mw: float) -> Case:
    """The case with a battery of the plant's power, which holds this many hours of it."""
    rated_mw = case.site.generation_mw
    battery = {"battery.capacity_mwh": mwh_per_mw * rated_mw, "battery.power_mw": rated_mw}
    return case.with_settings({"control.strategy": f"carriere-{strategy}", **battery})


def scores(groups: Sequence[Mapping[Key, Case]], workers: int | None, scheduler: str | None) -> list[dict[Key, Score]]:
    """The cases of a group run in one process, on the same forecasts."""
    return results(_scores_of, groups, workers, scheduler)


def _scores_of(group: Mapping[Key, Case]) -> dict[Key, Score]:
    return dict(zip(group, map(score, backtests(list(group.values()))), strict=True))


class _Forecaster(Protocol[Forecast]):
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> Forecast: ...


class _Remembered(Generic[Forecast]):
    """Repeats what was forecast at the same moment for the same periods."""

    def __init__(self, forecaster: _Forecaster[Forecast]) -> None:
        self._forecaster = forecaster
        self._made: dict[tuple[float, bytes], Forecast] = {}

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> Forecast:
        question = knowledge.now_s, edges_s.tobytes()
        if question not in self._made:
            self._made[question] = self._forecaster.predict(knowledge, edges_s)
        return self._made[question]


def backtests(cases: Sequence[Case]) -> Iterator[Run]:
    """Runs cases that have the same data. They share their forecasts, which are much of the work."""
    first, site = cases[0], cases[0].site
    pv = _Remembered(hindsight_pv(first) or build(PV_FORECASTERS[site.control.forecast], site))
    prices = _Remembered(hindsight_prices(first) or build(PRICE_FORECASTERS[site.control.price_forecast], site))
    for case in cases:
        yield backtest(case, Planner(case.site, case.calendar, "daqp", pv, prices))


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
    hours = run.steps["duration_s"] / HOUR_S
    sums = pd.DataFrame({"hours": hours, "mwh": hours * run.steps["battery_mw"]})
    sums = sums.groupby(run.steps["time_s"] // run.calendar.period_s * run.calendar.period_s).sum()
    ageing = count.figures(battery.ageing)
    return Score(
        duration_s / YEAR_S,
        periods["pv_available_mwh"].sum(),
        periods["imbalance_mwh"].abs().sum(),
        np.ptp(stored_mwh),
        count.cycling_damage(battery.ageing),
        ageing["expected_lifetime_years"],
        revenue_eur,
        penalty_eur,
        ageing["equivalent_cycles"],
        run.notes.get("planner_fallbacks", 0),
        sums[["hours"]].assign(battery_mw=sums["mwh"] / sums["hours"], imbalance_mwh=periods["imbalance_mwh"]),
    )


def gain_pct(value: float, base: float) -> float:
    return 100 * (value - base) / abs(base) if base else np.nan


def require_prices(case: Case) -> None:
    if not len(case.market.get("day_ahead", ())):
        raise InputError("this study needs prices: give --prices FILE")


def notes(case: Case, paper: Settings, groups: Sequence[Mapping[Key, Score]]) -> Iterator[str]:
    first, last = case.calendar.day_of(case.start_s), case.calendar.day_of(case.end_s - 1)
    plants, scale = case.notes.get("plants", 1), case.notes.get("pv_scale", 1)
    what = "one plant" if plants == 1 else f"{plants:g} plants as one"
    scaled = "" if scale == 1 else f", scaled by {scale:g}"
    days = (case.end_s - case.start_s) / DAY_S
    yield f"{first} to {last} ({counted(days, 'day')}): {what}{scaled}, rated {case.site.generation_mw:g} MW"
    yield from settings_notes(case.site, paper)
    yield from _lacking_data(case)
    control, ours = case.site.control, " and ".join(OUR_FORECASTERS.values())
    yield f"method: the paper's strategies on {control.forecast} and {control.price_forecast}; ours: on {ours}"
    if control.hindsight:
        yield "The forecasts of `method` use hindsight."
    if fallbacks := sum(each.fallbacks for group in groups for each in group.values()):
        yield f"{counted(fallbacks, 'plan')} fell back on a simpler method, so the figures are not the strategies' own."


def _lacking_data(case: Case) -> Iterator[str]:
    def has(kind: str) -> bool:
        return bool(len(case.market.get(kind, EMPTY).between(case.start_s, case.end_s)))

    market = case.site.market
    if not case.weather:
        yield "There is no weather forecast, which the paper has."
    if not has("demand"):
        yield "There is no forecast of demand, from which the paper forecasts prices."
    if not has("surplus"):
        penalties = f"{market.surplus_penalty_pct:g} % for surplus and {market.shortfall_penalty_pct:g} % for shortfall"
        yield f"There are no imbalance prices, which the paper has: the penalties are {penalties}."
