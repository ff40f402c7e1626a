"""What all price forecasters share: they work on whole market days, and work again only when the data changes."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from datetime import date, timedelta

import numpy as np

from controller.config import Site
from controller.forecast import NoPricesError, PriceForecast
from controller.forecast.prices.days import Days
from controller.knowledge import Knowledge, MarketKind
from controller.market.calendar import load_calendar
from controller.market.settlement import penalty_prices
from controller.series import EMPTY, Floats, Ints, Series

AHEAD_DAYS = 3  # after the last published day; the methods repeat the last week beyond this
Market = Mapping[MarketKind, Series]


class DailyForecaster(ABC):
    """A method fills in `spot`, and may replace `imbalance`."""

    history_days: int
    inputs: tuple[MarketKind, ...] = ("day_ahead",)  # the series that `spot` reads

    def __init__(self, site: Site) -> None:
        self.settings, self.calendar = site.market, load_calendar(site.market.calendar)
        self._spot: tuple[Days, Floats] | None = None

    @abstractmethod
    def spot(self, days: Days) -> tuple[Floats, Floats]:
        """Tables with no holes: the day-ahead price, and how far the intraday price lies above it."""

    def imbalance(self, knowledge: Knowledge, edges_s: Ints, price_eur_mwh: Floats) -> tuple[Floats, Floats, Floats]:
        """The surplus price, the shortfall price, and the probability that the system is short."""
        return *penalty_prices(price_eur_mwh, self.settings), np.full(len(price_eur_mwh), 0.5)

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        days, tables = self._tables(knowledge.market, edges_s)
        forecast_eur_mwh, premium_eur_mwh = days.read(tables, edges_s)
        day_ahead = _published_or(knowledge.market["day_ahead"], edges_s, forecast_eur_mwh)
        intraday = _published_or(knowledge.market.get("intraday", EMPTY), edges_s, day_ahead + premium_eur_mwh)
        surplus, shortfall, short_probability = self.imbalance(knowledge, edges_s, day_ahead)
        if self.settings.imbalance_pricing == "single":
            surplus = shortfall = (surplus + shortfall) / 2
        return PriceForecast(day_ahead, intraday, surplus, shortfall, short_probability)

    def _tables(self, market: Market, edges_s: Ints) -> tuple[Days, Floats]:
        prices, day_of = market.get("day_ahead", EMPTY), self.calendar.day_of
        if not len(prices):
            raise NoPricesError("no day-ahead price is known yet")
        latest = day_of(prices.start_s[-1])
        first = min(max(latest - timedelta(self.history_days), day_of(prices.start_s[0])), day_of(edges_s[0]))
        last = max(latest + timedelta(AHEAD_DAYS), day_of(edges_s[-1] - 1))
        days = self.days(market, self.inputs, first, last)
        if self._spot is None or not same(self._spot[0], days):
            self._spot = days, np.stack(self.spot(days))
        return self._spot

    def days(self, market: Market, kinds: tuple[MarketKind, ...], first: date, last: date) -> Days:
        span_s = self.calendar.day_span_s(first)[0], self.calendar.day_span_s(last)[1]
        series = {kind: market.get(kind, EMPTY).between(*span_s) for kind in kinds}
        return Days(self.calendar.zone, first, (last - first).days + 1, series)


def same(old: Days, new: Days) -> bool:
    """Whether both hold the same data. Comparing it all is cheap, and notices a corrected price too."""
    return (old.first, old.count) == (new.first, new.count) and all(
        np.array_equal(before, after)
        for kind, series in new.market.items()
        for before, after in zip(vars(old.market[kind]).values(), vars(series).values(), strict=True)
    )


def _published_or(series: Series, edges_s: Ints, forecast: Floats) -> Floats:
    if not len(series):
        return forecast
    published = series.mean_over(edges_s)
    return np.where(np.isnan(published), forecast, published)
