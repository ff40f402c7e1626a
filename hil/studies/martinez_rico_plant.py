"""The hybrid plant of Martinez-Rico et al. (2020), and one run of it."""

from collections.abc import Sequence
from datetime import date
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from controller.config import Site, load_site
from controller.errors import InputError
from controller.inputs import Hints, read_market, read_weather
from controller.knowledge import WeatherRun
from controller.market.calendar import load_calendar
from controller.plant.ageing import YEAR_S, CycleCount
from controller.plant.efficiency import Efficiency
from controller.plant.pv import power_from_ghi
from controller.plant.wind import power_from_speed
from controller.runs.periods import periods_table
from controller.runs.run import Run
from controller.series import Floats, Series
from controller.strategy import Plan
from controller.strategy.papers.auctions import at_auction
from controller.strategy.papers.martinez_rico import MartinezRico, arbitrage, unit_price_eur_kwh
from controller.strategy.papers.martinez_rico_swarm import best_path_mwh
from controller.strategy.planner import Planner
from controller.strategy.problem import Problem
from controller.times import DAY_S, HOUR_S, QUARTER_S
from hil.backtest import backtest
from hil.case import Case, bridged
from hil.pv_data.typical_year import on_years
from hil.studies.settings import PRICE_TAKER, paper_first
from hil.yardsticks.brownian import with_brownian_weather
from hil.yardsticks.hindsight import hindsight_prices

MARKETS = {"DM": "day-ahead", "DM+IM": "mibel-6"}
PLANT = {  # table 4 and sections 3.1, 5.3 and 7
    "site.export_limit_mw": 90,
    "pv.rated_mw": 30,
    "wind.rated_mw": 50,
    "battery.capacity_mwh": 50,
    "battery.power_mw": 10,
    "battery.efficiency_model": "power",
    "battery.charge_efficiency": 0.9607,
    "battery.discharge_efficiency": 0.9554,
    "battery.soc_min_pct": 20,
    "battery.soc_max_pct": 80,
    "battery.soc_ref_pct": 60,
    "battery.wear_eur_mwh": 0,  # the paper prices wear by the battery's loss of value
    "control.martinez_rico.battery_price_eur_kwh": 162.3,
    "control.martinez_rico.price_decay_per_year": 0.1029,
    "control.martinez_rico.end_soc_min_pct": 55,
    "control.martinez_rico.end_soc_max_pct": 65,
    "control.strategy": "martinez-rico",
    "control.forecast": "weather",
    "control.price_forecast": "hindsight",
    "control.step_s": 900,
    "market.surplus_penalty_pct": 13,
    "market.shortfall_penalty_pct": 14,
    **PRICE_TAKER,
}
_LEAST_DEPTH_PCT = 0.1  # a day on which the SOC moves less is one of rest


class Hybrid(NamedTuple):
    case: Case
    truth: WeatherRun


class Outcome(NamedTuple):
    totals: dict[str, float]
    days: pd.DataFrame  # the `ratios` of each market day


class OnSchedule(MartinezRico):
    """The paper's plant: its battery keeps to the latest schedule, and every forecast error becomes an imbalance."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._battery_mw: dict[int, float] = {}

    def plan(self, problem: Problem) -> Plan:
        starts_s, traded = problem.edges_s[:-1].tolist(), problem.traded
        battery_mw = np.array([self._battery_mw.get(start_s, 0.0) for start_s in starts_s])
        position_mw = problem.due_mw.copy()
        if at_auction(problem):
            before_mwh = _stored_mwh(problem, battery_mw)
            task = arbitrage(problem, float(before_mwh[traded.start]))
            path_mwh = best_path_mwh(task, problem.site.control.martinez_rico, before_mwh[1:][traded])[:, None]
            position_mw[traded], battery_mw[traded] = task.sold_mw(path_mwh)[:, 0], task.battery_mw(path_mwh)[:, 0]
        self._battery_mw |= zip(starts_s, battery_mw.tolist(), strict=True)
        stored_mwh = _stored_mwh(problem, battery_mw)[1:]
        return Plan(position_mw, stored_mwh, battery_low_mw=battery_mw, battery_high_mw=battery_mw)


def _stored_mwh(problem: Problem, battery_mw: Floats) -> Floats:
    """Now, and at the end of each period."""
    efficiency = Efficiency.of(problem.battery, problem.site.battery.efficiency_model == "power")
    return np.asarray(problem.energy_mwh - np.append(0.0, efficiency.inner_mw(battery_mw) * problem.hours).cumsum())


def load_hybrid(
    site_file: Path, assignments: Sequence[str], weather: Path, prices: Path, first: date, last: date
) -> Hybrid:
    if first > last:
        raise InputError(f"--from {first} is after --to {last}")
    site = load_site(site_file, paper_first({"market.calendar": "day-ahead", **PLANT}, assignments))
    calendar = load_calendar("day-ahead")
    measured = read_weather(weather, site, Hints(issued_at="1970-01-01T00:00Z"))[0]  # one issue makes it one run
    if not (len(measured.ghi_w_m2) and len(measured.wind_speed_m_s) and site.wind and site.battery.capacity_mwh):
        raise InputError(f"{weather}: the study needs irradiance and wind speed, for a plant with a battery")
    start_s, end_s = calendar.day_span_s(first)[0], calendar.day_span_s(last)[1]
    # The truth has the forecasts' resolution, so that a forecast with no error is exact despite the curved power curve.
    quarters_s = np.arange(start_s - DAY_S, end_s + DAY_S + 1, QUARTER_S)
    span_s = int(quarters_s[0]), int(quarters_s[-1])
    ghi, temp, speed = (
        Series.of(quarters_s[:-1], QUARTER_S, on_years(bridged(series), *span_s).mean_over(quarters_s, 0.5))
        for series in (measured.ghi_w_m2, measured.temp_air_c, measured.wind_speed_m_s)
    )
    market = read_market(prices, site, market="day_ahead")
    edges_s = np.arange(start_s, end_s + 1, HOUR_S)
    for file, series in ((weather, ghi), (prices, market["day_ahead"])):
        if (missing := np.isnan(series.mean_over(edges_s, 0.5)).mean()) > 0.1:
            raise InputError(f"{file}: {missing:.0%} of the hours from {first} to {last} are missing")
    pv_mw, wind_mw = power_from_ghi(site, ghi, temp), power_from_speed(site.wind, speed)
    case = Case(site, calendar, pv_mw, start_s, end_s, wind_mw, market={"day_ahead": market["day_ahead"]})
    return Hybrid(case, WeatherRun(0, ghi_w_m2=ghi, temp_air_c=temp, wind_speed_m_s=speed))


def simulate(job: tuple[Hybrid, str, float]) -> Outcome:
    (case, truth), market, error_pct = job
    case = with_brownian_weather(case.with_settings({"market.calendar": MARKETS[market]}), error_pct, truth)
    strategy = (OnSchedule if case.site.battery.capacity_mwh else MartinezRico)(case.site)
    run = backtest(case, Planner(case.site, case.calendar, "daqp", prices=hindsight_prices(case), strategy=strategy))
    if fallbacks := run.notes["planner_fallbacks"]:
        raise RuntimeError(f"the planner fell back {fallbacks} times, so these would not be the paper's bids")
    return outcome(run)


def outcome(run: Run) -> Outcome:
    sums, steps, battery = _daily_sums(run), run.steps, run.site.battery
    totals = {str(name): each.item() for name, each in ratios(sums.sum().to_frame().T).items()}
    if not battery.capacity_mwh:
        return Outcome(totals, ratios(sums))

    soc_pct = np.append(run.soc_start_pct, steps["soc_pct"])
    count = CycleCount().after(soc_pct, steps["duration_s"].sum(), battery.ageing)
    damage, middle = count.cycling_damage(battery.ageing), run.calendar.day_of(steps["time_s"].median())
    lost_eur = damage * 1000 * battery.capacity_mwh * unit_price_eur_kwh(middle, run.site.control.martinez_rico)
    rows_by_day = steps.groupby(steps["time_s"].map(run.calendar.day_of)).indices.values()
    paths_pct = [soc_pct[rows[0] : rows[-1] + 2] for rows in rows_by_day]
    damages = [CycleCount().after(path, DAY_S, battery.ageing).cycling_damage(battery.ageing) for path in paths_pct]
    depths_pct = pd.Series([depth for depth in map(np.ptp, paths_pct) if depth > _LEAST_DEPTH_PCT])
    totals |= {
        "battery_net_eur": totals["battery_eur"] - lost_eur,
        "lifetime_years": count.elapsed_s / YEAR_S / damage if damage else inf,  # 13
        "cycles": count.figures(battery.ageing)["equivalent_cycles"],
        "days_cycled": len(depths_pct),
        "median_depth_pct": depths_pct.median(),
    }
    return Outcome(totals, ratios(sums).assign(life_lost_ppm=1e6 * np.array(damages)))


def _daily_sums(run: Run) -> pd.DataFrame:
    periods, steps = periods_table(run), run.steps
    battery_mwh = (steps["battery_mw"] * steps["duration_s"] / HOUR_S).groupby(steps["time_s"] // HOUR_S * HOUR_S).sum()
    columns = {
        "scheduled_eur": periods[["day_ahead_eur", "intraday_eur", "spread_eur"]].sum(axis=1),
        "settled_eur": periods["surplus_eur"] + periods["shortfall_eur"],
        "battery_eur": battery_mwh * periods["day_ahead_eur_mwh"],
        "scheduled_mwh": periods["committed_mwh"],
        "surplus_mwh": periods["imbalance_mwh"].clip(lower=0),
        "shortfall_mwh": periods["imbalance_mwh"].clip(upper=0),
    }
    return pd.DataFrame(columns).groupby(run.calendar.day_of).sum()


def ratios(sums: pd.DataFrame) -> pd.DataFrame:
    """Table 8 and figure 4. The battery's profitability is its income over the rest of the plant's, as there."""
    profit_eur = sums["scheduled_eur"] + sums["settled_eur"]
    columns = {
        "profit_eur": profit_eur,
        "battery_eur": sums["battery_eur"],
        "battery_pct": 100 * sums["battery_eur"] / (profit_eur - sums["battery_eur"]),
        "surplus_pct": 100 * sums["surplus_mwh"] / sums["scheduled_mwh"],
        "shortfall_pct": 100 * sums["shortfall_mwh"] / sums["scheduled_mwh"],
        "deviation_pct": 100 * sums["settled_eur"] / sums["scheduled_eur"],
    }
    return pd.DataFrame(columns)
