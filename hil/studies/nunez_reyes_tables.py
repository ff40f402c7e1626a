"""The experiments behind `study nunez-reyes`."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from controller.config import load_site
from controller.errors import InputError
from controller.inputs import read_generation, read_market
from controller.market.calendar import load_calendar
from controller.plant.battery import Battery
from controller.series import Floats
from controller.strategy.papers.nunez_reyes import Cascade, schedule
from controller.times import HOUR_S
from hil.case import Case, bridged
from hil.scores.prices import replay
from hil.studies.tables import Table
from hil.studies.year_shift import shift_to_year_s, shifted

FIRST, LAST = date(2015, 4, 1), date(2015, 4, 28)
PLANT_MW, FLOOR_MWH, END_MWH, DAILY_SHARE, USAGE_EUR_MWH = 100.0, 25.0, 50.0, 0.7, 7.22  # section 5
CAPACITIES_MWH = (100, 150, 200, 250, 300)
_AUCTION_AFTER_S = 6 * HOUR_S  # the first auction's prices were out by 20:00, the day-ahead prices by 14:00

PAPER_ERRORS = {"day_ahead": (672, 44.54, 0.42, 7.40), "intraday": (672, 44.94, 0.26, 9.16)}  # tables 3 and 4
PAPER_GAINS_PCT = {  # table 6, by day of April and its sky
    (5, "clear"): (8.96, 13.14, 15.71, 19.44, 20.38),
    (25, "cloudy"): (5.05, 6.81, 6.72, 6.43, 6.12),
    (19, "cloudy"): (8.73, 12.18, 14.7, 16.67, 18.4),
    (17, "clear"): (0.0, 0.0, 0.0, 0.0, 0.0),
}
PAPER_BY_EFFICIENCY = {0.95: (10, 22.14), 0.9: (9, 19.5), 0.85: (8, 18.38), 0.8: (8, 15.71), 0.75: (7, 14.78)}  # 7


@dataclass(frozen=True, eq=False)
class April:
    """The first 28 days."""

    forecasts: dict[str, pd.DataFrame]  # each method's replay
    pv_mw: Floats  # a row of hours for each day

    def prices(self, day: int, prefix: str = "") -> Floats:
        """A row for the daily market and one for the first auction: as forecast, or with `actual_` as they were."""
        hours = self.forecasts["iir-fuzzy"].iloc[24 * (day - 1) : 24 * day]
        return hours[[f"{prefix}day_ahead", f"{prefix}intraday"]].to_numpy().T

    def sky_mw(self, sky: str) -> Floats:
        """A clear day is the month's brightest, and a cloudy one is at its lower quartile."""
        return np.asarray(self.pv_mw[self.pv_mw.sum(axis=1).argsort()[-1 if sky == "clear" else len(self.pv_mw) // 4]])


class Storage(NamedTuple):
    capacity_mwh: float
    efficiency: float = 0.8
    usage_eur_mwh: float = USAGE_EUR_MWH


class Outcome(NamedTuple):
    revenue_eur: float
    usage_eur: float
    battery_hours: int


def load_april(site_file: Path, pv: Path, prices: Path, intraday_prices: Path) -> April:
    site, calendar = load_site(site_file, ["market.calendar=day-ahead"]), load_calendar("day-ahead")
    market = read_market(intraday_prices, site, market="intraday") | read_market(prices, site, market="day_ahead")
    measured_mw = read_generation(pv, site).pv_mw
    pv_mw = shifted(bridged(measured_mw), shift_to_year_s(measured_mw, FIRST.year))
    edges_s = np.arange(calendar.day_span_s(FIRST)[0], calendar.day_span_s(LAST)[1] + 1, HOUR_S)
    for file, series in ((pv, pv_mw), (prices, market["day_ahead"]), (intraday_prices, market["intraday"])):
        if missing := int(np.isnan(series.mean_over(edges_s, 0.5)).sum()):
            raise InputError(f"{file}: {missing} hours are missing from 1 to 28 April{'' if file == pv else ' 2015'}")

    case = Case(site, calendar, pv_mw, 0, 0, market=market)
    archive = case.archive()
    published = Case(site, calendar, pv_mw, 0, 0, market={"day_ahead": market["intraday"]}).known_s("day_ahead")
    archive.add_market("intraday", market["intraday"], published + _AUCTION_AFTER_S)
    forecasts = {
        method: pd.concat(replay(site, market, method, FIRST, LAST, archive), ignore_index=True)
        for method in ("iir-fuzzy", "regression", "persistence")
    }
    return April(forecasts, pv_mw.mean_over(edges_s, 0.5).clip(0).reshape(-1, 24) * PLANT_MW / site.pv.rated_mw)


def run_day(pv_mw: Floats, forecast: Floats, actual: Floats, storage: Storage) -> Outcome:
    """The daily controller's plan. With PV and price forecasts unchanged, the later controllers would keep it."""
    capacity_mwh, efficiency, usage_eur_mwh = storage
    power_mw, hours = PLANT_MW if capacity_mwh else 0.0, np.ones(24)
    battery = Battery(capacity_mwh, power_mw, efficiency, efficiency, FLOOR_MWH, max(capacity_mwh, END_MWH), END_MWH)
    limit_mw, sold_mw, end_mwh = 2 * PLANT_MW * hours, np.zeros(24), END_MWH * (np.arange(24) == 23)
    cascade = Cascade(battery, hours, pv_mw, limit_mw, sold_mw, forecast, DAILY_SHARE, usage_eur_mwh, END_MWH, end_mwh)
    best = schedule(cascade)
    cycled_mwh = sum(abs(battery.drawn_mwh(each_mw, 1.0)) for each_mw in best.battery_mw)
    used = int((np.abs(best.battery_mw) > 0.01).sum())
    return Outcome(float((best.sales_mw * actual).sum()), usage_eur_mwh * cycled_mwh, used)


def tables(april: April) -> list[Table]:
    gains = "\nGain in % over no battery: in revenue, net of the usage cost, and in revenue if usage is free"
    return [
        Table("table_3", "Table 3: the daily market's forecast, EUR/MWh", _errors(april, "day_ahead")),
        Table("table_4", "Table 4: the first auction's forecast, EUR/MWh", _errors(april, "intraday")),
        Table("table_6", f"Table 6, by capacity in MWh.{gains}", _by_capacity(april)),
        Table("table_7", f"Table 7, by efficiency, for 5 April and 200 MWh.{gains}", _by_efficiency(april)),
    ]


def _errors(april: April, kind: str) -> pd.DataFrame:
    rows = {"paper": PAPER_ERRORS[kind]}
    for method, table in april.forecasts.items():
        error = table[kind] - table[f"actual_{kind}"]
        rows[method] = len(error), table[f"actual_{kind}"].mean(), error.mean(), (error**2).mean() ** 0.5
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["hours", "mean_price", "mean_error", "rmse"])
    return table.rename_axis("method")


def _gains(april: April, days: dict[int, Floats], storage: Storage) -> dict[str, float]:
    """Over these days of April, each with its PV. As printed, equation 6 pays back on discharge what charging costs."""

    def total(storage: Storage) -> Outcome:
        runs = [run_day(pv_mw, april.prices(day), april.prices(day, "actual_"), storage) for day, pv_mw in days.items()]
        return Outcome(*np.sum(runs, axis=0))

    plain_eur, paid, free = total(Storage(0)).revenue_eur, total(storage), total(storage._replace(usage_eur_mwh=0.0))
    return {
        "hours": paid.battery_hours,
        "revenue": 100 * (paid.revenue_eur / plain_eur - 1),
        "net": 100 * ((paid.revenue_eur - paid.usage_eur) / plain_eur - 1),
        "free_hours": free.battery_hours,
        "free": 100 * (free.revenue_eur / plain_eur - 1),
    }


def _by_capacity(april: April) -> pd.DataFrame:
    rows: dict[tuple[str, str], list[float]] = {}
    spans = [(f"{day} April, {sky}", {day: april.sky_mw(sky)}, paper) for (day, sky), paper in PAPER_GAINS_PCT.items()]
    for name, days, paper in [*spans, ("1-28 April", dict(enumerate(april.pv_mw, 1)), ())]:
        gains = [_gains(april, days, Storage(capacity_mwh)) for capacity_mwh in CAPACITIES_MWH]
        if paper:
            rows[name, "paper"] = list(paper)
        rows |= {(name, figure): [each[figure] for each in gains] for figure in ("revenue", "net", "free")}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["days", "gain"]), CAPACITIES_MWH)


def _by_efficiency(april: April) -> pd.DataFrame:
    rows = [
        {
            "efficiency": eta,
            "paper_hours": hours,
            "paper": gain_pct,
            **_gains(april, {5: april.sky_mw("clear")}, Storage(200, eta)),
        }
        for eta, (hours, gain_pct) in PAPER_BY_EFFICIENCY.items()
    ]
    return pd.DataFrame(rows).astype({"hours": int, "free_hours": int}).set_index("efficiency")
