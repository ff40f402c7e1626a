"""Núñez-Reyes et al. (2017), section 5: the price forecast's errors, and what a battery adds to profit."""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

from controller.series import Floats
from hil.studies.nunez_reyes_april import (
    DAILY_SHARE,
    DAYS,
    END_MWH,
    GATES,
    METHOD,
    OURS,
    PLANT_MW,
    USAGE_EUR_MWH,
    April,
    Day,
    Storage,
    hours_traded,
    run_day,
)
from hil.studies.tables import Block, Figure, Table, side_by_side

CAPACITIES_MWH = (100, 150, 200, 250, 300)
# As shares of the brightest day's energy. The paper gives none, but its sun of 19 April fills over 250 MWh.
SKIES = {"clear": 1.0, "cloudy": 0.5}
CLOUDY_HOURS, CLOUDED_SHARE = [10, 14], 0.5  # section 5.2 has the hours that end at 11:00 and 15:00, but no depth

PAPER_ERRORS = {  # tables 3 and 4
    "day-ahead": (672, 44.54, 0.42, 7.40),
    "session-1": (672, 44.94, 0.26, 9.16),
    "session-2": (672, 45.51, 0.40, 9.23),
    "session-3": (560, 47.25, 0.70, 8.68),
    "session-4": (476, 49.29, 0.69, 9.40),
    "session-5": (364, 48.20, 1.17, 11.11),
    "session-6": (252, 47.09, 1.64, 10.97),
    "session-7": (84, 51.71, 2.01, 9.20),
}
PAPER_GAINS_PCT = {  # table 6, by day of April and its sky
    (5, "clear"): (8.96, 13.14, 15.71, 19.44, 20.38),
    (25, "cloudy"): (5.05, 6.81, 6.72, 6.43, 6.12),
    (19, "cloudy"): (8.73, 12.18, 14.7, 16.67, 18.4),
    (17, "clear"): (0.0, 0.0, 0.0, 0.0, 0.0),
}
PAPER_BY_EFFICIENCY = {0.95: (10, 22.14), 0.9: (9, 19.5), 0.85: (8, 18.38), 0.8: (8, 15.71), 0.75: (7, 14.78)}  # 7


def tables(april: April) -> list[Block]:
    month = dict(enumerate(april.pv_mw, 1))
    profit_eur = {f"{mwh} MWh": _revenues_eur(april, month, METHOD, Storage(mwh)) for mwh in (0, *CAPACITIES_MWH)}
    by_day = pd.DataFrame(profit_eur, pd.Index(month, name="day"))
    by_capacity, cases = _by_capacity(april), unforeseen_clouds(april)
    return [
        *_notes(april),
        Figure("figure_9", "Figure 9: 5 April, clear, with 200 MWh", _hours(cases["clear"]), "Hour's end", "MWh"),
        Figure("figure_11", "Figure 11: the same with unforeseen clouds", _hours(cases["clouds"]), "Hour's end", "MWh"),
        Figure("figure_17", "Figure 17: each day's profit by capacity", by_day, "Day of April", "EUR"),
        *(_errors(april, gate) for gate in april.priced),
        Table("table_6", "Table 6: gains by capacity", by_capacity, side_by_side(by_capacity, "mwh")),
        Table("table_7", "Table 7: battery hours and gains by efficiency, 5 April, 200 MWh", _by_efficiency(april)),
        Table("clouds", "Section 5.2: clouds on 5 April that the daily market did not foresee", _totals(cases)),
    ]


def _notes(april: April) -> list[str]:
    lacking = ", ".join(gate for gate in GATES if gate not in april.priced) or "no other session"
    cloudy_pct = 100 * april.sky_mw(SKIES["cloudy"]).sum() / april.sky_mw(SKIES["clear"]).sum()
    return [
        f"1 to 28 April 2015: {PLANT_MW:g} MW of PV, known in advance, {100 * DAILY_SHARE:g} % of it sold day-ahead.",
        f"Every session trades. The prices of session-1, real and forecast, stand in for {lacking}.",
        f"The cloudy day has {cloudy_pct:.0f} % of the clear day's energy. Unforeseen clouds halve two hours' sun.",
        "Gains are in % over the same controllers with no battery.",
        f"free: the paper's method, with {METHOD} forecasts and equation 6 as printed, in which usage costs nothing",
        f"ours: the same with {OURS} forecasts",
        f"revenue: {METHOD}, with each MWh in or out of the cells costing {USAGE_EUR_MWH} EUR in the plan",
        "net: that revenue less that cost",
    ]


def _errors(april: April, gate: str) -> Table:
    row, traded = GATES.index(gate), hours_traded(gate)
    actual, rows = april.actual_eur_mwh[:, row, traded], {"paper": PAPER_ERRORS[gate]}
    for method, forecast in april.forecast_eur_mwh.items():
        error = forecast[:, row, traded] - actual
        rows[method] = error.size, actual.mean(), error.mean(), (error**2).mean() ** 0.5
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["hours", "mean_price", "mean_error", "rmse"])
    name = {"day-ahead": "table_3", "session-1": "table_4"}.get(gate, f"table_4_{gate}")
    return Table(name, f"Table {4 if row else 3}: the price forecast for {gate}, EUR/MWh", table.rename_axis("method"))


@cache
def _day(april: April, day: int, pv_mw: tuple[float, ...], method: str, storage: Storage) -> Day:
    return run_day(np.array(pv_mw), april.forecast_eur_mwh[method][day - 1], april.actual_eur_mwh[day - 1], storage)


def _days(april: April, days: Mapping[int, Floats], method: str, storage: Storage) -> list[Day]:
    return [_day(april, day, tuple(pv_mw), method, storage) for day, pv_mw in days.items()]


def _revenues_eur(april: April, days: Mapping[int, Floats], method: str, storage: Storage) -> Floats:
    return np.array([each.revenue_eur for each in _days(april, days, method, storage)])


def gains(april: April, days: Mapping[int, Floats], storages: Sequence[Storage]) -> pd.DataFrame:
    """A row for each battery, over these days of April, each with its PV."""
    plain_eur = {method: _revenues_eur(april, days, method, Storage(0)).sum() for method in (METHOD, OURS)}

    def gain_pct(method: str, storage: Storage, cost_eur: float = 0.0) -> float:
        return float(100 * ((_revenues_eur(april, days, method, storage).sum() - cost_eur) / plain_eur[method] - 1))

    def row(free: Storage) -> dict[str, float]:
        paid = free._replace(usage_eur_mwh=USAGE_EUR_MWH)
        free_mwh, paid_mwh = (
            np.abs([day.drawn_mwh for day in _days(april, days, METHOD, each)]) for each in (free, paid)
        )
        return {
            "no_battery_eur": plain_eur[METHOD],
            "free_hours": (free_mwh > 0.01).sum(),
            "free_cycles": free_mwh.sum() / 2 / free.capacity_mwh,
            "free": gain_pct(METHOD, free),
            "ours": gain_pct(OURS, free),
            "hours": (paid_mwh > 0.01).sum(),
            "cycles": paid_mwh.sum() / 2 / free.capacity_mwh,
            "revenue": gain_pct(METHOD, paid),
            "net": gain_pct(METHOD, paid, USAGE_EUR_MWH * paid_mwh.sum()),
        }

    return pd.DataFrame([row(storage) for storage in storages])


def _by_capacity(april: April) -> pd.DataFrame:
    rows: dict[tuple[str, str], list[float]] = {}
    spans = [
        (f"{day} April, {sky}", {day: april.sky_mw(SKIES[sky])}, paper) for (day, sky), paper in PAPER_GAINS_PCT.items()
    ]
    for name, days, paper in [*spans, (f"1-{DAYS} April", dict(enumerate(april.pv_mw, 1)), ())]:
        found = gains(april, days, [Storage(capacity_mwh) for capacity_mwh in CAPACITIES_MWH])
        if paper:
            rows[name, "paper"] = list(paper)
        rows |= {
            (name, str(figure)): each.tolist() for figure, each in found.drop(columns=["free_hours", "hours"]).items()
        }
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["days", "gain"]), CAPACITIES_MWH)


def _by_efficiency(april: April) -> pd.DataFrame:
    paper = pd.DataFrame.from_dict(PAPER_BY_EFFICIENCY, orient="index", columns=["paper_hours", "paper"])
    found = gains(april, {5: april.sky_mw(1)}, [Storage(200, efficiency) for efficiency in PAPER_BY_EFFICIENCY])
    return paper.join(found.set_axis(paper.index)).rename_axis("efficiency")


def unforeseen_clouds(april: April) -> dict[str, Day]:
    clear_mw, prices = april.sky_mw(1), (april.forecast_eur_mwh[METHOD][4], april.actual_eur_mwh[4])
    clouded_mw = clear_mw.copy()
    clouded_mw[CLOUDY_HOURS] *= CLOUDED_SHARE
    return {
        f"{sky}{name}": run_day(clear_mw, *prices, storage, sun_mw)
        for name, storage in {"": Storage(200), ", no battery": Storage(0)}.items()
        for sky, sun_mw in {"clear": clear_mw, "clouds": clouded_mw}.items()
    }


def _hours(day: Day) -> pd.DataFrame:
    curves = {
        "Sold in all": day.sales_mw.sum(axis=0),
        "Sun": day.sun_mw,
        "Stored": END_MWH - day.drawn_mwh.cumsum(),
        "Sold in the daily market": day.sales_mw[0],
    }
    return pd.DataFrame(curves, pd.RangeIndex(1, 25, name="hour"))


def _totals(cases: Mapping[str, Day]) -> pd.DataFrame:
    rows = {
        name: {
            "daily_mwh": day.sales_mw[0].sum(),
            "sessions_mwh": day.sales_mw[1:].sum(),
            "undelivered_mwh": day.undelivered_mw.sum(),
            "discharged_mwh": day.drawn_mwh.clip(0).sum(),
            "revenue_eur": day.revenue_eur,
        }
        for name, day in cases.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("case")
