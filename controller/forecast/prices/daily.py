"""What all price forecasters share: they work on whole market days, and work again only when the data changes."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Generic, TypeVar

import numpy as np

from controller.config import Site
from controller.forecast import NoPricesError, PriceForecast
from controller.forecast.prices.auctions import gates_in_turn, regressed
from controller.forecast.prices.days import Days, same_prices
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


@dataclass(frozen=True, eq=False)
class _Spot:
    """The prices of whole market days, as published or else as forecast, and the series that they came from."""

    market: Market
    edges_s: range
    auction_names: list[str]
    table: Floats  # rows: the day-ahead price, the intraday price's premium, and each auction's price


class DailyForecaster(ABC):
    """A method fills in `spot`, and may replace `auction` and `imbalance`."""

    history_days: int
    inputs: tuple[MarketKind, ...] = ("day_ahead",)  # the series that `spot` reads

    def __init__(self, site: Site) -> None:
        self.settings, self.calendar = site.market, load_calendar(site.market.calendar)
        self._tables = Latest(self._spot_tables)
        self._gate_names = gates_in_turn(self.calendar)
        self._auction_tables = {auction_kind(name): Latest(self._chained_tables) for name in self._gate_names}
        self._spot_kinds = (*self.inputs, *map(auction_kind, self._gate_names))
        self._last_spot: _Spot | None = None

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
        spot = self._spot_around(knowledge.market, edges_s)
        first = spot.edges_s.index(int(edges_s[0]))
        day_ahead, premium_eur_mwh, *at_auctions = spot.table[:, first : first + len(edges_s) - 1].copy()
        intraday = knowledge.market.get("intraday", EMPTY).mean_or(edges_s, day_ahead + premium_eur_mwh)
        expected = self.imbalance(knowledge, edges_s, day_ahead)
        surplus, shortfall = day_ahead + expected[:, 0], day_ahead + expected[:, 1]
        if self.settings.imbalance_pricing == "single" and len(knowledge.market.get("surplus", EMPTY)):
            surplus = shortfall = (surplus + shortfall) / 2
        auctions = dict(zip(spot.auction_names, at_auctions, strict=True))
        short_probability = np.minimum(np.maximum(expected[:, 2], 0.0), 1.0)
        return PriceForecast(day_ahead, intraday, surplus, shortfall, short_probability, auction_eur_mwh=auctions)

    def imbalance_days(self, knowledge: Knowledge) -> Days:
        """The latest whole days of imbalance prices, of which some must be known."""
        last = self.calendar.day_of(knowledge.market["surplus"].end_s[-1]) - timedelta(1)
        return self._days(knowledge.market, KINDS, last - timedelta(HISTORY_DAYS - 1), last)

    def _spot_around(self, market: Market, edges_s: Ints) -> _Spot:
        """Worked out for the whole days around these edges, so that it serves each gate until there is news."""
        calendar, first_s, last_s, period_s = (
            self.calendar,
            int(edges_s[0]),
            int(edges_s[-1]),
            int(edges_s[1] - edges_s[0]),
        )
        start_s, end_s = (
            calendar.day_span_s(calendar.day_of(first_s))[0],
            calendar.day_span_s(calendar.day_of(last_s - 1))[1],
        )
        whole_days_s = range(start_s + (first_s - start_s) % period_s, end_s + 1, period_s)
        market, last = {kind: market.get(kind, EMPTY) for kind in self._spot_kinds}, self._last_spot
        if last is None or last.edges_s != whole_days_s or not same_prices(last.market, market):
            last = self._last_spot = self._spot_for(market, whole_days_s)
        return last

    def _spot_for(self, market: Market, whole_days_s: range) -> _Spot:
        edges_s = np.array(whole_days_s)
        days, tables = self._tables(self._spot_days(market, edges_s))
        forecast_eur_mwh, premium_eur_mwh = days.read(tables, edges_s)
        day_ahead, auctions = (
            market["day_ahead"].mean_or(edges_s, forecast_eur_mwh),
            self._auctions(days, market, edges_s),
        )
        return _Spot(market, whole_days_s, list(auctions), np.array([day_ahead, premium_eur_mwh, *auctions.values()]))

    def _spot_tables(self, days: Days) -> tuple[Days, Floats]:
        return days, np.stack(self.spot(days))

    def _auctions(self, days: Days, market: Market, edges_s: Ints) -> dict[str, Floats]:
        """For each gate that has prices of its own, in the order in which they close."""
        own = {name: market.get(auction_kind(name), EMPTY) for name in self._gate_names}
        own = {name: series for name, series in own.items() if len(series)}
        if not own:
            return {}
        kinds = [auction_kind(name) for name in own]
        forecasts = days.read(np.array(self._tables_up_to(days, market, kinds)[1:]), edges_s)
        return {name: own[name].mean_or(edges_s, each) for name, each in zip(own, forecasts, strict=True)}

    def _tables_up_to(self, days: Days, market: Market, kinds: Sequence[MarketKind]) -> list[Floats]:
        """The day-ahead table, and one for each of these auctions. News of an auction leaves those before it alone."""
        inputs = {kind: days.market[kind] for kind in self.inputs}
        if kinds:
            return self._auction_tables[kinds[-1]](
                replace(days, market=inputs | {kind: market[kind] for kind in kinds})
            )
        days, (day_ahead, _) = self._tables(replace(days, market=inputs))
        return [np.where(np.isnan(days.prices), day_ahead, days.prices)]

    def _chained_tables(self, days: Days) -> list[Floats]:
        """Each auction's table builds on those before it."""
        *before, kind = (kind for kind in self._auction_tables if kind in days.market)
        earlier, published = self._tables_up_to(days, days.market, before), days.table(kind)
        return [*earlier, np.where(np.isnan(published), self.auction(days, kind, earlier), published)]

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
