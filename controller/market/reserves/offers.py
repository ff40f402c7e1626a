"""Offers of reserve, their awards, and the series that they add to a market's."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from time import gmtime, strftime
from typing import NamedTuple

import numpy as np

from controller.knowledge import MarketKind
from controller.market.reserves.rules import PRODUCTS, Product
from controller.series import EMPTY, Floats, Ints, Series

Held = Mapping[Product, Series]  # in MW. A product of which nothing is held is left out

INCOME = "reserve/income"  # of all awards, in EUR/h
# Mean MW, positive upwards, for the time in which the signal was known.
ACTIVATED_FCR, ACTIVATED_AFRR = "reserve/activated/fcr", "reserve/activated/afrr"
UNHELD = "reserve/unheld"  # the share of a step in which the plant found its headroom lacking


def price_kind(product: Product) -> MarketKind:
    """Each block's marginal price, in EUR/MW/h."""
    return f"reserve/price/{product}"


def awarded_kind(product: Product) -> MarketKind:
    return f"reserve/awarded/{product}"


class ReserveOffer(NamedTuple):
    """One price step for one block."""

    submitted_s: int
    product: Product
    start_s: int
    end_s: int
    step: int  # from the cheapest up
    offered_mw: float  # 0 for an award that answers no offer
    limit_price_eur_mw_h: float
    awarded_mw: float | None = None  # None until the market has answered
    price_eur_mw_h: float | None = None  # what is paid

    @property
    def id(self) -> str:
        """The same at each resend."""
        return f"{self.product}_{strftime('%Y%m%dT%H%MZ', gmtime(self.start_s))}_{self.step}"

    @property
    def held_mw(self) -> float:
        """An offer that is not answered may have won, so it is held."""
        return self.offered_mw if self.awarded_mw is None else self.awarded_mw


class Award(NamedTuple):
    """All that was won of one product in one block."""

    product: Product
    start_s: int
    mw: float
    price_eur_mw_h: float | None = None  # None: each step is paid as bid


def answered(steps: Sequence[ReserveOffer], award: Award) -> list[ReserveOffer]:
    """One block's steps, of which the cheapest win first."""
    left_mw, found = award.mw, []
    for step in steps:
        won_mw = round(min(step.offered_mw, left_mw) if step.offered_mw else left_mw, 6)
        price = step.limit_price_eur_mw_h if award.price_eur_mw_h is None else award.price_eur_mw_h
        found.append(step._replace(awarded_mw=won_mw, price_eur_mw_h=price if won_mw else None))
        left_mw -= won_mw
    return found


def held_of(offers: Sequence[ReserveOffer]) -> Held:
    by_product = {each: _sums((o for o in offers if o.product == each), lambda o: o.held_mw) for each in PRODUCTS}
    return {product: series for product, series in by_product.items() if series.values.any()}


def held_table_mw(held: Held, times_s: Ints) -> Floats:
    """A row for each of the products, and a column for each time."""
    return np.array([at_times(held.get(product, EMPTY), times_s) for product in PRODUCTS])


def at_times(series: Series, times_s: Ints, missing: float = 0.0) -> Floats:
    if not len(series):
        return np.full(len(times_s), missing)
    rows = series.start_s.searchsorted(times_s, "right") - 1
    return np.where((rows >= 0) & (times_s < series.end_s[rows]), series.values[rows], missing)


def awarded_in(market: Mapping[MarketKind, Series]) -> Held:
    return {product: market[awarded_kind(product)] for product in PRODUCTS if awarded_kind(product) in market}


def award_series(offers: Sequence[ReserveOffer]) -> dict[MarketKind, Series]:
    """What the accounts need to know of these offers."""
    won = [offer for offer in offers if offer.awarded_mw]
    income = _sums(won, lambda offer: offer.held_mw * (offer.price_eur_mw_h or 0.0))
    return {INCOME: income, **{awarded_kind(product): mw for product, mw in held_of(won).items()}} if won else {}


def _sums(offers: Iterable[ReserveOffer], value: Callable[[ReserveOffer], float]) -> Series:
    sums = defaultdict[tuple[int, int], float](float)
    for offer in offers:
        sums[offer.start_s, offer.end_s] += value(offer)
    start_s, end_s = np.array(sorted(sums), np.int64).reshape(-1, 2).T
    return Series(start_s, end_s, np.array([sums[block] for block in sorted(sums)], np.float64))
