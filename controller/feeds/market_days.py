"""Whether a market day's prices are all there, and whether to believe them. Services do publish placeholders."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple, Self

import numpy as np

from controller.knowledge import MarketKind, auction_kind
from controller.market.calendar import Auction, Calendar
from controller.market.reserves.offers import price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.series import Floats, Series
from controller.times import HOUR_S, wall_time_s

_FORECAST_KINDS = "wind", "demand", "solar"
_IMBALANCE_KINDS = "surplus", "shortfall"
_MOST_EUR_MWH = 9999  # the limit of Europe's intraday markets, which lies beyond that of the day-ahead auction
_TELLING_S = 12 * HOUR_S  # a sunny Sunday can clear at one price for a shorter time


class Days(NamedTuple):
    """One market day, or several in a row."""

    first: date
    start_s: int
    end_s: int

    @classmethod
    def of(cls, calendar: Calendar, first: date, last: date | None = None) -> Self:
        return cls(first, calendar.day_span_s(first)[0], calendar.day_span_s(last or first)[1])


class Doubt(NamedTuple):
    """Prices that are `usable` are only odd. The others would do more harm than a forecast in their place."""

    day: date
    text: str
    usable: bool


def each_day(first: date, last: date) -> list[date]:
    return [first + timedelta(count) for count in range((last - first).days + 1)]


def auction_of(calendar: Calendar, kind: MarketKind) -> Auction | None:
    return next((auction for auction in calendar.auctions if kind == auction_kind(auction.name)), None)


def label(kind: MarketKind) -> str:
    name = kind.rpartition("/")[2].replace("day_ahead", "day-ahead")
    return f"{name} forecasts" if kind in _FORECAST_KINDS else f"{name} prices"


def is_whole(calendar: Calendar, kind: MarketKind, series: Series, day: date) -> bool:
    """An auction may trade only the later part of its day."""
    start_s, end_s = calendar.day_span_s(day)
    if auction := auction_of(calendar, kind):
        start_s = wall_time_s(day, auction.delivery_from, calendar.zone)
    return not np.isnan(series.mean_over(np.array([start_s, end_s]))[0])


def doubt_of(calendar: Calendar, kind: MarketKind, series: Series, day: date) -> Doubt | None:
    """The series may hold other days too."""

    def doubt(finding: str, usable: bool) -> Doubt:
        return Doubt(day, f"the {label(kind)} of {day} {finding}", usable)

    def prices_of(which: date) -> Floats:
        part = series.between(*calendar.day_span_s(which))
        return part.values if (part.end_s - part.start_s).sum() >= _TELLING_S else part.values[:0]

    if kind in (*_FORECAST_KINDS, *map(price_kind, PRODUCTS)) or not len(prices := prices_of(day)):
        return None
    if not prices.any():
        return doubt("are all zero", usable=False)
    if kind not in _IMBALANCE_KINDS and (farthest := np.abs(prices).max()) > _MOST_EUR_MWH:
        return doubt(f"reach {farthest:g} EUR/MWh, which no auction allows", usable=False)
    if (prices == prices[0]).all():
        return doubt(f"are {prices[0]:g} EUR/MWh all day", usable=True)
    if np.array_equal(prices, prices_of(day - timedelta(1))):
        return doubt("repeat those of the day before", usable=True)
    return None


def doubts(calendar: Calendar, kind: MarketKind, series: Series) -> Iterator[Doubt]:
    for day in sorted({calendar.day_of(start_s) for start_s in series.start_s.tolist()}):
        if doubt := doubt_of(calendar, kind, series, day):
            yield doubt


def usable_part(calendar: Calendar, kind: MarketKind, series: Series) -> tuple[Series, list[Doubt]]:
    """The series without the days that cannot be right, and what is wrong with those."""
    wrong = [doubt for doubt in doubts(calendar, kind, series) if not doubt.usable]
    for doubt in wrong:
        start_s, end_s = calendar.day_span_s(doubt.day)
        series = series[(series.end_s <= start_s) | (series.start_s >= end_s)]
    return series, wrong
