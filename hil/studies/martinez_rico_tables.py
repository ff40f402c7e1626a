"""The experiments behind `study martinez-rico`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from itertools import product

import numpy as np
import pandas as pd

from controller.plant.battery import clip
from controller.times import HOUR_S
from hil.studies.martinez_rico_plant import MARKETS, PLANT, Hybrid, simulate
from hil.studies.settings import print_settings
from hil.studies.tables import Table
from hil.sweep import results

ERRORS_PCT = (0.0, 5.0, 10.0, 15.0, 20.0)
SWARM_DAYS = 24  # as printed, a swarm takes seconds for each gate, and a year's tables would take hours
PAPER_ITERATIONS = 2000  # table 3
PAPER = {  # tables 5 and 6, for each of ERRORS_PCT
    "DM": {
        "profit_pct": (100, 99.11, 98.25, 97.39, 96.61),
        "battery_pct": (1.37, 1.35, 1.36, 1.31, 1.32),
        "lifetime_years": (28.55, 28.99, 28.62, 30.13, 29.73),
    },
    "DM+IM": {
        "profit_pct": (100, 99.61, 99.25, 98.91, 98.58),
        "battery_pct": (1.50, 1.44, 1.45, 1.48, 1.49),
        "lifetime_years": (41.11, 45.60, 44.14, 44.83, 43.50),
    },
}
PAPER_TABLE_7 = {"DM": (99.91, 99.02, 98.16, 97.30, 96.52), "DM+IM": PAPER["DM+IM"]["profit_pct"]}


def tables(hybrid: Hybrid, errors_pct: Sequence[float], workers: int | None, scheduler: str | None) -> list[Table]:
    variants = list(product(MARKETS, errors_pct))
    runs = _runs([(hybrid, *variant) for variant in variants], workers, scheduler).drop(columns="battery_net_eur")
    runs.index = pd.MultiIndex.from_tuples(variants, names=["market", "error_pct"])
    by_market = {market: _beside_paper(runs.xs(market), PAPER[market]) for market in MARKETS}
    both = (
        pd.DataFrame({market: runs["profit_eur"][market] for market in MARKETS}) * 100 / runs["profit_eur"]["DM+IM", 0]
    )
    both = both.join(pd.DataFrame(PAPER_TABLE_7, ERRORS_PCT).add_prefix("paper_"))
    swarms = swarms_table(hybrid, workers, scheduler)

    _print_heading(hybrid)
    return [
        Table("table_5", "Table 5: the day-ahead market alone", by_market["DM"]),
        Table("table_6", "Table 6: day-ahead and intraday markets", by_market["DM+IM"]),
        Table("table_7", "Table 7: profit in % of that with intraday markets and no error", both),
        Table("swarms", "What the battery earns net of wear with each swarm, day-ahead with no error", swarms),
    ]


def swarms_table(hybrid: Hybrid, workers: int | None, scheduler: str | None) -> pd.DataFrame:
    """The swarm as printed, and with our scouts, on the same days. Iterations that were set hold for both."""
    given = hybrid.case.site.control.martinez_rico
    iterations = given.iterations if "iterations" in given.model_fields_set else PAPER_ITERATIONS
    swarms = {"as printed": (False, iterations), "with scouts": (True, given.iterations)}
    days = single_days(hybrid)
    jobs = [(with_swarm(day, *swarm), "DM", 0.0) for swarm in swarms.values() for day in days]
    net_eur = _runs(jobs, workers, scheduler)["battery_net_eur"].to_numpy().reshape(len(swarms), -1)
    columns = {
        "iterations": [iterations, given.iterations],
        "days": len(days),
        "net_eur": net_eur.sum(axis=1),
        "days_ahead_by_1_eur": (net_eur - net_eur[::-1] >= 1).sum(axis=1),
    }
    return pd.DataFrame(columns, pd.Index(swarms, name="swarm"))


def single_days(hybrid: Hybrid) -> list[Hybrid]:
    """Days spread over the span. Each starts where it may end, so that selling the first charge is no gain."""
    calendar, end_soc_pct = hybrid.case.calendar, hybrid.case.site.control.martinez_rico.end_soc_min_pct
    battery = hybrid.case.site.battery
    case = hybrid.case.with_settings(
        {"battery.soc_ref_pct": clip(end_soc_pct, battery.soc_min_pct, battery.soc_max_pct)}
    )
    first, last = calendar.day_of(case.start_s), calendar.day_of(case.end_s - 1)
    counts = np.unique(np.linspace(0, (last - first).days, SWARM_DAYS).round())
    spans_s = [calendar.day_span_s(first + timedelta(count)) for count in counts]
    return [Hybrid(replace(case, start_s=start_s, end_s=end_s), hybrid.truth) for start_s, end_s in spans_s]


def with_swarm(hybrid: Hybrid, scouts: bool, iterations: int) -> Hybrid:
    settings = {"control.martinez_rico.scouts": scouts, "control.martinez_rico.iterations": iterations}
    return Hybrid(hybrid.case.with_settings(settings), hybrid.truth)


def _runs(jobs: Sequence[tuple[Hybrid, str, float]], workers: int | None, scheduler: str | None) -> pd.DataFrame:
    runs = pd.DataFrame(results(simulate, jobs, workers, scheduler))
    if fallbacks := runs.pop("planner_fallbacks").sum():
        raise RuntimeError(f"the planner fell back {fallbacks} times, so these would not be the paper's bids")
    return runs


def _print_heading(hybrid: Hybrid) -> None:
    case, swarm = hybrid.case, hybrid.case.site.control.martinez_rico
    pv_gwh, wind_gwh = (
        series.integral_over(np.array([case.start_s, case.end_s]))[0][0] / HOUR_S / 1000
        for series in (case.pv_mw, case.wind_mw)
    )
    span = f"{case.calendar.day_of(case.start_s)} to {case.calendar.day_of(case.end_s - 1)}"
    print(f"{span}, prices in hindsight: {pv_gwh:.1f} GWh of PV and {wind_gwh:.1f} GWh of wind")
    print_settings(case.site, PLANT)
    curve = " and ".join(
        f"{cycles:g} cycles at {depth:g} %" for depth, cycles in case.site.battery.ageing.woehler_curve
    )
    print(f"Wear: {swarm.battery_price_eur_kwh:g} EUR/kWh, on a Wöhler curve of {curve}. The paper prints no curve.")
    kind = "with our scouts, which the paper does not have" if swarm.scouts else "as printed"
    print(f"Tables 5 to 7 use {swarm.particles} particles for up to {swarm.iterations} iterations, {kind}.")
    print(f"Calendars: {' and '.join(MARKETS.values())}\n")


def _beside_paper(runs: pd.DataFrame | pd.Series, paper: Mapping[str, tuple[float, ...]]) -> pd.DataFrame:
    ours = pd.DataFrame(runs).assign(profit_pct=100 * runs["profit_eur"] / runs["profit_eur"].iloc[0])
    table = ours.join(pd.DataFrame(paper, ERRORS_PCT).add_prefix("paper_"))
    return table[[column for name in paper for column in (name, f"paper_{name}")]].join(ours.drop(columns=list(paper)))
