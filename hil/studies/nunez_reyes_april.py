"""April 2015 as Núñez-Reyes et al. (2017) have it: its prices and sun, and one day through all the controllers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from controller.config import Site, load_site
from controller.display.text import counted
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
from hil.pv_data.typical_year import on_years
from hil.scores.prices import Market, market_archive
from hil.studies.settings import paper_first

SESSIONS = str(Path(__file__).with_name("nunez_reyes_sessions.toml"))
CALENDAR = load_calendar(SESSIONS)
DAYS = 28
EDGES_S = CALENDAR.day_span_s(date(2015, 4, 1))[0] + HOUR_S * np.arange(24 * DAYS + 1)
PLANT_MW, FLOOR_MWH, END_MWH, DAILY_SHARE, USAGE_EUR_MWH = 100.0, 25.0, 50.0, 0.7, 7.22  # section 5
GATES = ["day-ahead", *(auction.name for auction in CALENDAR.auctions)]
METHOD, OURS = "iir-fuzzy", "regression"
_GATE_BEFORE_S = 12 * HOUR_S + 300  # from the daily market's forecast to its day


@dataclass(frozen=True, eq=False)
class April:
    """The first 28 days. Prices are by day, gate and hour, and NaN where a gate does not trade."""

    priced: list[str]  # the `GATES` with prices of their own. The first session's stand in for the others
    actual_eur_mwh: Floats
    forecast_eur_mwh: dict[str, Floats]  # by method
    pv_mw: Floats  # a row of hours for each day

    def sky_mw(self, share: float) -> Floats:
        """The day whose energy is nearest to this share of the brightest one's."""
        energy_mwh = self.pv_mw.sum(axis=1)
        return np.asarray(self.pv_mw[np.abs(energy_mwh - share * energy_mwh.max()).argmin()])


class Storage(NamedTuple):
    capacity_mwh: float
    efficiency: float = 0.8
    usage_eur_mwh: float = 0.0  # as printed, equation 6 pays back on discharge what charging costs


class Day(NamedTuple):
    """The arrays have a value for each hour."""

    revenue_eur: float
    sun_mw: Floats
    sales_mw: Floats  # a row for each gate
    undelivered_mw: Floats
    drawn_mwh: Floats  # from the cells


def load_april(site_file: Path, pv: Path, prices: Path, sessions: Mapping[str, Sequence[Path]]) -> April:
    site = load_site(site_file, paper_first({"market.calendar": SESSIONS}, ()))
    market = read_market(prices, site, market="day_ahead") | all_auctions(sessions, site, Hints())
    series = {"day-ahead": market["day_ahead"], **auctions_in(market)}
    gates = [gate if gate in series else "session-1" for gate in GATES]
    actual = np.stack([series[gate].mean_over(EDGES_S, 0.5).reshape(DAYS, 24) for gate in gates], axis=1)
    traded = np.array([hours_traded(gate) for gate in GATES])
    for gate, missing in zip(gates, (np.isnan(actual) & traded).sum(axis=(0, 2)), strict=True):
        if missing:
            files = ", ".join(map(str, sessions.get(gate, [prices])))
            raise InputError(f"{files}: 1 to 28 April 2015 has no price for {counted(missing, 'hour')}")

    measured_mw = bridged(read_generation(pv, site).pv_mw)
    pv_mw = on_years(measured_mw, int(EDGES_S[0]), int(EDGES_S[-1])).mean_over(EDGES_S, 0.5)
    if missing := np.isnan(pv_mw).sum():
        raise InputError(f"{pv}: 1 to 28 April has no power for {counted(missing, 'hour')}")
    forecasts = {
        method: np.where(traded, forecast_eur_mwh(site, market, method, gates), np.nan)
        for method in (METHOD, OURS, "persistence")
    }
    scaled_mw = pv_mw.clip(0).reshape(DAYS, 24) * PLANT_MW / site.pv.rated_mw
    return April(list(dict.fromkeys(gates)), np.where(traded, actual, np.nan), forecasts, scaled_mw)


def hours_traded(gate: str) -> list[bool]:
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


def run_day(
    pv_mw: Floats, forecast: Floats, actual: Floats, storage: Storage, later_pv_mw: Floats | None = None
) -> Day:
    """Each controller in turn bids for its own gate, and replans the battery for the hours that it trades.

    The prices have a row for each gate. `later_pv_mw` is the sun that the sessions see, and that comes.
    """
    capacity_mwh, efficiency, usage_eur_mwh = storage
    power_mw, hours = PLANT_MW if capacity_mwh else 0.0, np.ones(24)
    battery = Battery(capacity_mwh, power_mw, efficiency, efficiency, FLOOR_MWH, max(capacity_mwh, END_MWH), END_MWH)
    sun_mw, end_mwh = pv_mw if later_pv_mw is None else later_pv_mw, END_MWH * (np.arange(24) == 23)
    sales_mw, battery_mw, drawn_mwh = np.zeros(forecast.shape), np.zeros(24), np.zeros(24)
    for gate, first in enumerate(np.isfinite(forecast).argmax(axis=1)):
        cascade = Cascade(
            battery,
            hours[first:],
            (sun_mw if gate else pv_mw)[first:],
            2 * PLANT_MW * hours[first:],
            sales_mw.sum(axis=0)[first:],
            forecast[gate:, first:],
            None if gate else DAILY_SHARE,
            usage_eur_mwh,
            END_MWH - drawn_mwh[:first].sum(),
            end_mwh[first:],
        )
        best = schedule(cascade)
        sales_mw[gate, first:], battery_mw[first:] = best.sales_mw[0], best.battery_mw
        drawn_mwh = np.array([battery.drawn_mwh(each_mw, 1.0) for each_mw in battery_mw])
    # The paper names no penalty, so what is sold and not delivered just goes without its daily price.
    undelivered_mw = np.maximum(sales_mw.sum(axis=0) - sun_mw - battery_mw, 0)
    revenue_eur = float(np.nansum(sales_mw * actual) - undelivered_mw @ actual[0])
    return Day(revenue_eur, sun_mw, sales_mw, undelivered_mw, drawn_mwh)
