"""Forecasters that see the future. They are yardsticks: no plant can run them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.config.market import MarketSettings
from controller.forecast import LEVELS, NoPricesError, PriceForecast, PriceForecaster, PvForecast, PvForecaster
from controller.forecast.prices.auctions import gates_in_turn
from controller.knowledge import Knowledge, MarketKind
from controller.market.settlement import period_prices
from controller.series import EMPTY, Floats, Ints, Series
from controller.times import DAY_S, QUARTER_S
from hil.case import Case


def hindsight_pv(case: Case) -> PvForecaster | None:
    """The PV forecaster that the site file names, if it is one with hindsight."""
    if case.site.control.forecast not in ("hindsight", "clusters-hindsight"):
        return None
    from controller.forecast.sky import Sky

    start_s = Sky(case.site).day_start_s(min(case.pv_mw.start_s[0], case.start_s))
    days = -((start_s - max(int(case.pv_mw.end_s[-1]), case.end_s)) // DAY_S)
    pv_mw, wind_mw = case.available_mw(np.arange(start_s, start_s + days * DAY_S + 1, QUARTER_S))
    pv_mw = np.nan_to_num(pv_mw)  # an outage gives nothing
    if case.site.control.forecast == "hindsight":
        return Foretold(start_s, pv_mw + wind_mw, covers_wind=True)
    return Foretold(start_s, _own_centroids_mw(pv_mw.reshape(days, -1)).ravel(), covers_wind=False)


def hindsight_prices(case: Case) -> PriceForecaster | None:
    """Likewise for prices."""
    if case.site.control.price_forecast != "hindsight":
        return None
    return TruePrices(case.market, case.site.market, gates_in_turn(case.calendar))


@dataclass(frozen=True, eq=False)
class Foretold:
    """A power for each quarter-hour from `start_s`, given with no uncertainty. Outside them it is 0."""

    start_s: int
    power_mw: Floats
    covers_wind: bool

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        rows = (edges_s[:-1] - self.start_s) // QUARTER_S
        mean_mw = np.where((rows >= 0) & (rows < len(self.power_mw)), self.power_mw.take(rows, mode="clip"), 0.0)
        return PvForecast(edges_s, mean_mw, np.tile(mean_mw, (len(LEVELS), 1)))


@dataclass(frozen=True, eq=False)
class TruePrices:
    """The prices at which the run is settled. A period that has none takes the nearest day-ahead prices."""

    series: Mapping[MarketKind, Series]
    market: MarketSettings
    gate_names: Sequence[str] = ()  # in the order in which they close

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        day_ahead = self.series.get("day_ahead", EMPTY)
        if not len(day_ahead):
            raise NoPricesError("there are no day-ahead prices")
        price = day_ahead.mean_over(edges_s)
        if (missing := np.isnan(price)).any():
            price[missing] = np.interp(edges_s[:-1][missing], day_ahead.start_s, day_ahead.values)
        filled = Series(edges_s[:-1], edges_s[1:], price)
        prices = period_prices({**self.series, "day_ahead": filled}, edges_s, self.market)
        # Imbalance prices lie above the day-ahead price when the system is short. Fixed penalties do not tell.
        published = [self.series.get(kind, EMPTY).mean_over(edges_s) - price for kind in ("surplus", "shortfall")]
        short_probability = (1 + np.sign(np.nansum(published, axis=0).round(6))) / 2
        auctions, before = {}, price
        for name in self.gate_names:
            if (own := prices.auction_eur_mwh.get(name)) is not None:
                auctions[name] = before = np.where(np.isnan(own), before, own)
        return PriceForecast(**vars(replace(prices, auction_eur_mwh=auctions)), short_probability=short_probability)


def _own_centroids_mw(days_mw: Floats) -> Floats:
    """Cardo-Miota 2019, III.B: each day becomes the centroid of the cluster that it turned out to belong to."""
    from controller.forecast.pv.clusters import day_types

    centroids_mw, types = day_types(days_mw)
    return centroids_mw[types]
