"""What a period earns: its trades, and its imbalance at the price of its direction."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np

from controller.knowledge import MarketKind
from controller.series import EMPTY, Floats, Ints, Series


class ImbalanceTerms(Protocol):
    """How imbalance is settled. The site file's `market` section is one."""

    @property
    def imbalance_pricing(self) -> Literal["dual", "single"]: ...

    @property
    def surplus_penalty_pct(self) -> float: ...

    @property
    def shortfall_penalty_pct(self) -> float: ...


@dataclass(frozen=True, eq=False)
class Prices:
    """One value for each period. Any may be negative, and surplus may be above shortfall."""

    day_ahead_eur_mwh: Floats
    intraday_eur_mwh: Floats
    surplus_eur_mwh: Floats  # received for energy above the commitment
    shortfall_eur_mwh: Floats  # paid for energy that is missing


@dataclass(frozen=True, eq=False)
class Money:
    """Income for each period, by cause. NaN where the period has no price."""

    day_ahead_eur: Floats
    intraday_eur: Floats
    spread_eur: Floats
    surplus_eur: Floats
    shortfall_eur: Floats


def penalty_prices(price_eur_mwh: Floats, market: ImbalanceTerms) -> tuple[Floats, Floats]:
    """Surplus and shortfall prices from fixed penalties. Both are a loss, whatever the price's sign."""
    size_eur_mwh = np.abs(price_eur_mwh) / 100
    return (
        price_eur_mwh - market.surplus_penalty_pct * size_eur_mwh,
        price_eur_mwh + market.shortfall_penalty_pct * size_eur_mwh,
    )


def period_prices(series: Mapping[MarketKind, Series], edges_s: Ints, market: ImbalanceTerms) -> Prices:
    """Each period's mean prices. A missing intraday or imbalance price derives from the day-ahead price."""
    day_ahead = series.get("day_ahead", EMPTY).mean_over(edges_s)

    def mean_or(kind: MarketKind, fallback: Floats) -> Floats:
        mean = series.get(kind, EMPTY).mean_over(edges_s)
        return np.where(np.isnan(mean), fallback, mean)

    surplus, shortfall = penalty_prices(day_ahead, market)
    surplus, shortfall = mean_or("surplus", surplus), mean_or("shortfall", shortfall)
    if market.imbalance_pricing == "single":
        surplus = shortfall = (surplus + shortfall) / 2
    return Prices(day_ahead, mean_or("intraday", day_ahead), surplus, shortfall)


def settle(
    day_ahead_mwh: Floats,
    committed_mwh: Floats,
    traded_intraday_mwh: Floats,
    delivered_mwh: Floats,
    prices: Prices,
    spread_eur_mwh: float,
) -> Money:
    """`traded_intraday_mwh` adds up sales and purchases: each pays the spread, even if they cancel out."""
    imbalance_mwh = delivered_mwh - committed_mwh
    priced = np.where(np.isnan(prices.day_ahead_eur_mwh), np.nan, 1.0)
    return Money(
        day_ahead_mwh * prices.day_ahead_eur_mwh,
        priced * (committed_mwh - day_ahead_mwh) * prices.intraday_eur_mwh,
        priced * -traded_intraday_mwh * spread_eur_mwh,
        priced * np.maximum(imbalance_mwh, 0) * prices.surplus_eur_mwh,
        priced * np.minimum(imbalance_mwh, 0) * prices.shortfall_eur_mwh,
    )
