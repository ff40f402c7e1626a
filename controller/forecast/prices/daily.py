"""What all price forecasters share: they work on whole market days, and work again only when the data changes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from typing import Generic, TypeVar

import numpy as np

from controller.config import Site
from controller.forecast import NoPricesError, PriceForecast
from controller.forecast.prices.auctions import gates_in_turn, regressed
from controller.forecast.prices.days import Days
from controller.forecast.prices.imbalance import HISTORY_DAYS, KINDS, from_penalties
from controller.knowledge import Knowledge, MarketKind, auction_kind
from controller.market.calendar import load_calendar
from controller.series import EMPTY, Floats, Ints, Series

AHEAD_DAYS = 3  # that follow the last published day, and are always worked out
Market = Mapping[MarketKind, Series]
Result = TypeVar("Result")


class Latest(Generic[Result]):
    """Keeps a function's last result while its data stays the same. Comparing it all notices a corrected price too."""

    def __init__(self, work: Callable[[Days], Result]) -> None:
        self._work = work
        self._last: tuple[Days, Result] | None = None

    def __call__(self, days: Days) -> Result:
        if self._last is None or not self._last[0].same_as(days):
            self._last = days, self._work(days)
        return self._last[1]


class DailyForecaster(ABC):
    """A method fills in `spot`, and may replace `auction` and `imbalance`."""

    history_days: int
    inputs: tuple[MarketKind, ...] = ("day_ahead",)  # the series that `spot` reads

    def __init__(self, site: Site) -> None:
        self.settings, self.calendar = site.market, load_calendar(site.market.calendar)
        self._tables = Latest(self._spot_tables)
        self._auction_tables = Latest(self._chained_tables)
        self._gate_names = gates_in_turn(self.calendar)

    @abstractmethod
    def spot(self, days: Days) -> tuple[Floats, Floats]:
        """Tables with no holes: the day-ahead price, and how far the intraday price lies above it."""

    def auction(self, days: Days, kind: MarketKind, earlier: Sequence[Floats]) -> Floats:
        """A table with no holes, for the auction whose own prices are `days.table(kind)`.

        `earlier` has the day-ahead price and then each auction's before this one: as published, or else as forecast.
        """
        return regressed(days.table(kind), earlier)

    def imbalance(self, knowledge: Knowledge, edges_s: Ints, price_eur_mwh: Floats) -> Floats:
        """The expected `imbalance.outcomes` of each period."""
        return from_penalties(price_eur_mwh, self.settings)

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        days, tables = self._tables(self._spot_days(knowledge.market, edges_s))
        forecast_eur_mwh, premium_eur_mwh = days.read(tables, edges_s)
        day_ahead = _published_or(knowledge.market["day_ahead"], edges_s, forecast_eur_mwh)
        intraday = _published_or(knowledge.market.get("intraday", EMPTY), edges_s, day_ahead + premium_eur_mwh)
        expected = self.imbalance(knowledge, edges_s, day_ahead)
        surplus, shortfall = day_ahead + expected[:, 0], day_ahead + expected[:, 1]
        if self.settings.imbalance_pricing == "single":
            surplus = shortfall = (surplus + shortfall) / 2
        auctions = self._auctions(days, knowledge.market, edges_s)
        short_probability = np.clip(expected[:, 2], 0, 1)
        return PriceForecast(day_ahead, intraday, surplus, shortfall, short_probability, auction_eur_mwh=auctions)

    def imbalance_days(self, knowledge: Knowledge) -> Days:
        """The whole days from which to learn about imbalance prices."""
        yesterday = self.calendar.day_of(knowledge.now_s) - timedelta(1)
        return self._days(knowledge.market, KINDS, yesterday - timedelta(HISTORY_DAYS - 1), yesterday)

    def _spot_tables(self, days: Days) -> tuple[Days, Floats]:
        return days, np.stack(self.spot(days))

    def _auctions(self, days: Days, market: Market, edges_s: Ints) -> dict[str, Floats]:
        """For each gate that has prices of its own, in the order in which they close."""
        own = {name: market.get(auction_kind(name), EMPTY) for name in self._gate_names}
        own = {name: series for name, series in own.items() if len(series)}
        if not own:
            return {}
        with_auctions = {**days.market, **{auction_kind(name): series for name, series in own.items()}}
        forecasts = days.read(self._auction_tables(replace(days, market=with_auctions)), edges_s)
        return {name: _published_or(own[name], edges_s, each) for name, each in zip(own, forecasts, strict=True)}

    def _chained_tables(self, days: Days) -> Floats:
        """Each auction's table builds on those before it."""
        _, (day_ahead, _) = self._tables(replace(days, market={kind: days.market[kind] for kind in self.inputs}))
        tables = [np.where(np.isnan(days.prices), day_ahead, days.prices)]
        for kind in map(auction_kind, self._gate_names):
            if kind in days.market:
                published = days.table(kind)
                tables.append(np.where(np.isnan(published), self.auction(days, kind, tables), published))
        return np.stack(tables[1:])

    def _spot_days(self, market: Market, edges_s: Ints) -> Days:
        prices, day_of = market.get("day_ahead", EMPTY), self.calendar.day_of
        if not len(prices):
            raise NoPricesError("no day-ahead price is known yet")
        latest = day_of(prices.start_s[-1])
        first = min(max(latest - timedelta(self.history_days), day_of(prices.start_s[0])), day_of(edges_s[0]))
        return self._days(market, self.inputs, first, max(latest + timedelta(AHEAD_DAYS), day_of(edges_s[-1] - 1)))

    def _days(self, market: Market, kinds: tuple[MarketKind, ...], first: date, last: date) -> Days:
        span_s = self.calendar.day_span_s(first)[0], self.calendar.day_span_s(last)[1]
        series = {kind: market.get(kind, EMPTY).between(*span_s) for kind in kinds}
        return Days(self.calendar.zone, first, (last - first).days + 1, series)


def _published_or(series: Series, edges_s: Ints, forecast: Floats) -> Floats:
    if not len(series):
        return forecast
    published = series.mean_over(edges_s)
    return np.where(np.isnan(published), forecast, published)
