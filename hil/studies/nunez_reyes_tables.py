"""The experiments behind `study nunez-reyes`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from controller.config import Site, load_site
from controller.errors import InputError
from controller.forecast import NoPricesError
from controller.inputs import Hints, read_generation, read_market
from controller.inputs.merging import all_auctions
from controller.knowledge import auctions_in
from controller.market.calendar import load_calendar
from controller.methods import PRICE_FORECASTERS
from controller.plant.battery import Battery
from controller.series import Floats
from controller.strategy.papers.nunez_reyes import Cascade, schedule
from controller.strategy.planner import build
from controller.times import HOUR_S
from hil.case import bridged
from hil.scores.prices import Market, market_archive
from hil.studies.settings import paper_first
from hil.studies.tables import Table, side_by_side
from hil.typical_year import on_years

SESSIONS = str(Path(__file__).with_name("nunez_reyes_sessions.toml"))
CALENDAR = load_calendar(SESSIONS)
DAYS = 28
EDGES_S = CALENDAR.day_span_s(date(2015, 4, 1))[0] + HOUR_S * np.arange(24 * DAYS + 1)
PLANT_MW, FLOOR_MWH, END_MWH, DAILY_SHARE, USAGE_EUR_MWH = 100.0, 25.0, 50.0, 0.7, 7.22  # section 5
CAPACITIES_MWH = (100, 150, 200, 250, 300)
METHOD, OURS = "iir-fuzzy", "regression"
_GATE_BEFORE_S = 12 * HOUR_S + 300  # from the daily market's forecast to its day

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


@dataclass(frozen=True, eq=False)
class April:
    """The first 28 days. Prices are by day, gate and hour, and NaN where a gate does not trade."""

    gates: list[str]  # the daily market, then each session that has prices
    actual_eur_mwh: Floats
    forecast_eur_mwh: dict[str, Floats]  # by method
    pv_mw: Floats  # a row of hours for each day

    def sky_mw(self, sky: str) -> Floats:
        """A clear day is the month's brightest, and a cloudy one is at its lower quartile."""
        return np.asarray(self.pv_mw[self.pv_mw.sum(axis=1).argsort()[-1 if sky == "clear" else len(self.pv_mw) // 4]])


class Storage(NamedTuple):
    capacity_mwh: float
    efficiency: float = 0.8
    usage_eur_mwh: float = 0.0  # as printed, equation 6 pays back on discharge what charging costs


class Outcome(NamedTuple):
    revenue_eur: float
    usage_eur: float
    battery_hours: int


def load_april(site_file: Path, pv: Path, prices: Path, sessions: Mapping[str, Sequence[Path]]) -> April:
    site = load_site(site_file, paper_first({"market.calendar": SESSIONS}, ()))
    market = read_market(prices, site, market="day_ahead") | all_auctions(sessions, site, Hints())
    series = {"day-ahead": market["day_ahead"], **auctions_in(market)}
    gates = [gate for gate in PAPER_ERRORS if gate in series]
    actual = np.stack([series[gate].mean_over(EDGES_S, 0.5).reshape(DAYS, 24) for gate in gates], axis=1)
    traded = np.array([_hours_traded(gate) for gate in gates])
    for gate, missing in zip(gates, (np.isnan(actual) & traded).sum(axis=(0, 2)), strict=True):
        if missing:
            files = ", ".join(map(str, sessions.get(gate, [prices])))
            raise InputError(f"{files}: {missing} hours are missing from 1 to 28 April 2015")

    pv_mw = on_years(bridged(read_generation(pv, site).pv_mw), int(EDGES_S[0]), int(EDGES_S[-1])).mean_over(
        EDGES_S, 0.5
    )
    if missing := np.isnan(pv_mw).sum():
        raise InputError(f"{pv}: {missing} hours are missing from 1 to 28 April")
    forecasts = {
        method: np.where(traded, forecast_eur_mwh(site, market, method, gates), np.nan)
        for method in (METHOD, OURS, "persistence")
    }
    scaled_mw = pv_mw.clip(0).reshape(DAYS, 24) * PLANT_MW / site.pv.rated_mw
    return April(gates, np.where(traded, actual, np.nan), forecasts, scaled_mw)


def _hours_traded(gate: str) -> list[bool]:
    first_hours = {auction.name: auction.delivery_from.hour for auction in CALENDAR.auctions}
    return [hour >= first_hours.get(gate, 0) for hour in range(24)]


def forecast_eur_mwh(site: Site, market: Market, method: str, gates: Sequence[str]) -> Floats:
    """By day, gate and hour, as forecast just before the daily market closes."""
    forecaster, archive, days = build(PRICE_FORECASTERS[method], site), market_archive(site, market), []
    for day in range(DAYS):
        edges_s = EDGES_S[24 * day : 24 * day + 25]
        try:
            forecast = forecaster.predict(archive.as_of(edges_s[0] - _GATE_BEFORE_S), edges_s)
        except NoPricesError:
            raise InputError("--prices: the forecasts need prices from before April 2015, at best 26 weeks") from None
        days.append([forecast.at_gate(gate) for gate in gates])
    return np.array(days)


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
    return Outcome(float(np.nansum(best.sales_mw * actual)), usage_eur_mwh * cycled_mwh, used)


def tables(april: April) -> list[Table]:
    print(
        f"1 to 28 April 2015: {PLANT_MW:g} MW of PV, known in advance, {DAILY_SHARE:.0%} of it sold day-ahead.\n"
        f"Sessions with prices, which alone trade: {', '.join(april.gates[1:])}. The paper has seven.\n"
        "Gains are in % over no battery:\n"
        f"  free     the paper's method: {METHOD} forecasts, and equation 6 as printed, in which usage costs nothing\n"
        f"  ours     the same with {OURS} forecasts\n"
        f"  revenue  {METHOD}, with each MWh in or out of the cells costing {USAGE_EUR_MWH} EUR in the plan\n"
        "  net      that revenue less that cost\n"
    )
    names = {"day-ahead": "table_3", "session-1": "table_4"}
    errors = [
        Table(
            names.get(gate, f"table_4_{gate}"),
            f"Table {3 if gate == 'day-ahead' else 4}: the price forecast for {gate}, EUR/MWh",
            _errors(april, gate),
        )
        for gate in april.gates
    ]
    by_capacity = _by_capacity(april)
    return [
        *errors,
        Table("table_6", "Table 6: gains by capacity", by_capacity, side_by_side(by_capacity, "mwh")),
        Table("table_7", "Table 7: battery hours and gains by efficiency, 5 April, 200 MWh", _by_efficiency(april)),
    ]


def _errors(april: April, gate: str) -> pd.DataFrame:
    row, traded = april.gates.index(gate), _hours_traded(gate)
    actual, rows = april.actual_eur_mwh[:, row, traded], {"paper": PAPER_ERRORS[gate]}
    for method, forecast in april.forecast_eur_mwh.items():
        error = forecast[:, row, traded] - actual
        rows[method] = error.size, actual.mean(), error.mean(), (error**2).mean() ** 0.5
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["hours", "mean_price", "mean_error", "rmse"])
    return table.rename_axis("method")


def gains(april: April, days: dict[int, Floats], storages: Sequence[Storage]) -> pd.DataFrame:
    """A row for each battery, over these days of April, each with its PV."""

    def total(method: str, storage: Storage) -> Outcome:
        forecast, actual = april.forecast_eur_mwh[method], april.actual_eur_mwh
        runs = [run_day(pv_mw, forecast[day - 1], actual[day - 1], storage) for day, pv_mw in days.items()]
        return Outcome(*np.sum(runs, axis=0))

    plain_eur, our_plain_eur = (total(method, Storage(0)).revenue_eur for method in (METHOD, OURS))

    def row(storage: Storage) -> dict[str, float]:
        free, paid = total(METHOD, storage), total(METHOD, storage._replace(usage_eur_mwh=USAGE_EUR_MWH))
        return {
            "free_hours": int(free.battery_hours),
            "free": 100 * (free.revenue_eur / plain_eur - 1),
            "ours": 100 * (total(OURS, storage).revenue_eur / our_plain_eur - 1),
            "hours": int(paid.battery_hours),
            "revenue": 100 * (paid.revenue_eur / plain_eur - 1),
            "net": 100 * ((paid.revenue_eur - paid.usage_eur) / plain_eur - 1),
        }

    return pd.DataFrame([row(storage) for storage in storages])


def _by_capacity(april: April) -> pd.DataFrame:
    rows: dict[tuple[str, str], list[float]] = {}
    spans = [(f"{day} April, {sky}", {day: april.sky_mw(sky)}, paper) for (day, sky), paper in PAPER_GAINS_PCT.items()]
    for name, days, paper in [*spans, ("1-28 April", dict(enumerate(april.pv_mw, 1)), ())]:
        found = gains(april, days, [Storage(capacity_mwh) for capacity_mwh in CAPACITIES_MWH])
        if paper:
            rows[name, "paper"] = list(paper)
        rows |= {(name, figure): found[figure].tolist() for figure in ("free", "ours", "revenue", "net")}
    return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["days", "gain"]), CAPACITIES_MWH)


def _by_efficiency(april: April) -> pd.DataFrame:
    paper = pd.DataFrame.from_dict(PAPER_BY_EFFICIENCY, orient="index", columns=["paper_hours", "paper"])
    found = gains(april, {5: april.sky_mw("clear")}, [Storage(200, efficiency) for efficiency in PAPER_BY_EFFICIENCY])
    return paper.join(found.set_axis(paper.index)).rename_axis("efficiency")
