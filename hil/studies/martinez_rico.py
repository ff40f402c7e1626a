"""Martinez-Rico et al. (2020), section 7: what forecast errors cost a hybrid plant, and what intraday bids save."""

from collections.abc import Mapping, Sequence
from datetime import date
from itertools import product

import numpy as np
import pandas as pd

from controller.times import HOUR_S
from hil.studies.martinez_rico_plant import MARKETS, PLANT, Hybrid, Outcome, simulate
from hil.studies.settings import settings_notes
from hil.studies.tables import Block, Figure, Table
from hil.sweep import results

ERRORS_PCT = (0.0, 5.0, 10.0, 15.0, 20.0)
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
PAPER_DAY, PAPER_DAY_ERROR_PCT = date(2018, 3, 24), 10.0
PAPER_TABLE_8 = {  # for each of MARKETS
    "profit_eur": (20_183.89, 20_518.06),
    "battery_eur": (408.44, 475.47),
    "battery_pct": (2.07, 2.37),
    "surplus_pct": (13.56, 1.14),
    "shortfall_pct": (-0.12, -1.64),
    "life_lost_ppm": (65.2, 92.1),
}
_BINS_PCT = np.arange(-2, 10.1, 0.5)
_ERROR = "Forecast error at 24 hours, %"


def tables(hybrid: Hybrid, errors_pct: Sequence[float], workers: int | None, scheduler: str | None) -> list[Block]:
    variants, plain = list(product(MARKETS, errors_pct)), _changed(hybrid, {"battery.capacity_mwh": 0})
    jobs = [(each, *variant) for each in (hybrid, plain) for variant in variants]
    other = _with_other_swarm(hybrid)
    *done, other_done = results(simulate, [*jobs, (other, "DM", 0.0)], workers, scheduler)
    outcomes = dict(zip(variants, done, strict=False))
    index = pd.MultiIndex.from_tuples(variants, names=["market", "error_pct"])
    runs = pd.DataFrame([each.totals for each in outcomes.values()], index)
    runs["no_battery_eur"] = [each.totals["profit_eur"] for each in done[len(variants) :]]

    def by_market(column: str) -> pd.DataFrame:
        return pd.DataFrame({market: runs[column][market] for market in MARKETS})

    both = 100 * by_market("profit_eur") / runs["profit_eur"]["DM+IM", 0]
    both = both.join(pd.DataFrame(PAPER_TABLE_7, ERRORS_PCT).add_prefix("paper_"))
    signed = by_market("surplus_pct").add_suffix(", surplus").join(by_market("shortfall_pct").add_suffix(", shortfall"))
    error_pct = min(errors_pct, key=lambda each: abs(each - PAPER_DAY_ERROR_PCT))
    days = {market: outcomes[market, error_pct].days for market in MARKETS}
    day = min(days["DM"].index, key=lambda each: abs(each - PAPER_DAY))
    swarms = swarms_table([(hybrid, outcomes["DM", 0.0]), (other, other_done)])
    return [
        *_notes(hybrid),
        Figure("figure_4a", "Figure 4a: imbalance by sign, of the energy sold", signed, _ERROR, "%"),
        Figure("figure_4b", "Figure 4b: real less scheduled profit", by_market("deviation_pct"), _ERROR, "%"),
        Figure(
            "figure_5",
            f"Figure 5: the battery's profitability, at {error_pct:g} % error",
            histogram({market: each["battery_pct"] for market, each in days.items()}),
            "Profitability, %; the ends hold all beyond them",
            "days",
        ),
        Table("table_5", "Table 5: the day-ahead market alone", _beside_paper(runs.xs("DM"), PAPER["DM"])),
        Table("table_6", "Table 6: day-ahead and intraday markets", _beside_paper(runs.xs("DM+IM"), PAPER["DM+IM"])),
        Table("table_7", "Table 7: profit in % of that with intraday markets and no error", both),
        Table("table_8", f"Table 8: {day} at an error of {error_pct:g} %", one_day(days, day)),
        Table("swarms", "The battery with each swarm, day-ahead with no error", swarms),
    ]


def histogram(values_pct: Mapping[str, pd.Series]) -> pd.DataFrame:
    """How many values lie nearest to each of `_BINS_PCT`."""
    counts = {}
    for name, each in values_pct.items():
        nearest = np.abs(each.dropna().clip(*_BINS_PCT[[0, -1]]).to_numpy()[:, None] - _BINS_PCT).argmin(axis=1)
        counts[name] = np.bincount(nearest, minlength=len(_BINS_PCT))
    return pd.DataFrame(counts, pd.Index(_BINS_PCT, name="battery_pct"))


def one_day(days: Mapping[str, pd.DataFrame], day: date) -> pd.DataFrame:
    paper = pd.DataFrame(PAPER_TABLE_8, [f"{market}, paper" for market in MARKETS])
    ours = pd.DataFrame({market: each.T[day] for market, each in days.items()}).T
    return pd.concat([paper, ours[paper.columns]]).rename_axis("market")


def swarms_table(runs: Sequence[tuple[Hybrid, Outcome]]) -> pd.DataFrame:
    rows = {}
    for hybrid, outcome in runs:
        swarm = hybrid.case.site.control.martinez_rico
        rows["with scouts" if swarm.scouts else "as printed"] = {"iterations": swarm.iterations, **outcome.totals}
    columns = ["iterations", "battery_pct", "battery_net_eur", "cycles", "lifetime_years", "median_depth_pct"]
    return pd.DataFrame.from_dict(rows, orient="index")[columns].rename_axis("swarm")


def _with_other_swarm(hybrid: Hybrid) -> Hybrid:
    """As printed if the study has scouts, and the other way round. Iterations that were set hold for both."""
    given = hybrid.case.site.control.martinez_rico
    iterations = given.iterations if "iterations" in given.model_fields_set else PAPER_ITERATIONS
    return _changed(
        hybrid, {"control.martinez_rico.scouts": not given.scouts, "control.martinez_rico.iterations": iterations}
    )


def _changed(hybrid: Hybrid, settings: Mapping[str, object]) -> Hybrid:
    return Hybrid(hybrid.case.with_settings(settings), hybrid.truth)


def _notes(hybrid: Hybrid) -> list[str]:
    case, swarm = hybrid.case, hybrid.case.site.control.martinez_rico
    pv_gwh, wind_gwh = (
        series.integral_over(np.array([case.start_s, case.end_s]))[0][0] / HOUR_S / 1000
        for series in (case.pv_mw, case.wind_mw)
    )
    span = f"{case.calendar.day_of(case.start_s)} to {case.calendar.day_of(case.end_s - 1)}"
    curve = " and ".join(
        f"{cycles:g} cycles at {depth:g} %" for depth, cycles in case.site.battery.ageing.woehler_curve
    )
    kind = "with our scouts, which the paper does not have" if swarm.scouts else "as printed"
    return [
        f"{span}, prices in hindsight: {pv_gwh:.1f} GWh of PV and {wind_gwh:.1f} GWh of wind",
        *settings_notes(case.site, PLANT),
        f"The Wöhler curve has {curve}. The paper prints no curve.",
        f"The swarms have {swarm.particles} particles for up to {swarm.iterations} iterations, {kind}.",
        f"Calendars: {' and '.join(f'{calendar} for {market}' for market, calendar in MARKETS.items())}",
    ]


def _beside_paper(runs: pd.DataFrame | pd.Series, paper: Mapping[str, tuple[float, ...]]) -> pd.DataFrame:
    ours = pd.DataFrame(runs).assign(profit_pct=100 * runs["profit_eur"] / runs["profit_eur"].iloc[0])
    table = ours.join(pd.DataFrame(paper, ERRORS_PCT).add_prefix("paper_"))
    rest = ["profit_eur", "no_battery_eur", "cycles", "days_cycled", "median_depth_pct"]
    return table[[*(column for name in paper for column in (name, f"paper_{name}")), *rest]]
