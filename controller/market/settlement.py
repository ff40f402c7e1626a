"""The prices at which a period is settled: that of each gate, and of imbalance in each direction."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from controller.knowledge import MarketKind, auction_kind, auctions_in
from controller.market.calendar import ImbalancePricing
from controller.series import EMPTY, Floats, Ints, Series


class ImbalanceTerms(Protocol):
    """How imbalance is settled. The site file's `market` section is one."""

    @property
    def imbalance_pricing(self) -> ImbalancePricing: ...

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
    # By name, for the gates that have prices of their own. NaN where such a gate did not trade the period.
    auction_eur_mwh: Mapping[str, Floats] = field(default_factory=dict, kw_only=True)

    def at_gate(self, name: str) -> Floats:
        """The price at which a gate clears: its own, or else the intraday price."""
        return self.day_ahead_eur_mwh if name == "day-ahead" else self.auction_eur_mwh.get(name, self.intraday_eur_mwh)


def penalty_prices(price_eur_mwh: Floats, market: ImbalanceTerms) -> tuple[Floats, Floats]:
    """Surplus and shortfall prices from fixed penalties. Both are a loss, whatever the price's sign."""
    size_eur_mwh = np.abs(price_eur_mwh) / 100
    return (
        price_eur_mwh - market.surplus_penalty_pct * size_eur_mwh,
        price_eur_mwh + market.shortfall_penalty_pct * size_eur_mwh,
    )


def gate_prices(series: Mapping[MarketKind, Series], edges_s: Ints, name: str) -> Floats:
    """What `period_prices` gives at this gate, without working out the rest."""
    if name != "day-ahead" and auction_kind(name) in series:
        return series[auction_kind(name)].mean_over(edges_s)
    day_ahead = series.get("day_ahead", EMPTY).mean_over(edges_s)
    return day_ahead if name == "day-ahead" else series.get("intraday", EMPTY).mean_or(edges_s, day_ahead)


def period_prices(series: Mapping[MarketKind, Series], edges_s: Ints, market: ImbalanceTerms) -> Prices:
    """Each period's mean prices. A missing intraday or imbalance price derives from the day-ahead price."""
    day_ahead = series.get("day_ahead", EMPTY).mean_over(edges_s)
    intraday = series.get("intraday", EMPTY).mean_or(edges_s, day_ahead)
    surplus, shortfall = (series.get(kind, EMPTY).mean_over(edges_s) for kind in ("surplus", "shortfall"))
    if market.imbalance_pricing == "single":
        surplus = shortfall = (np.fmin(surplus, shortfall) + np.fmax(surplus, shortfall)) / 2
    given = np.array([surplus, shortfall])
    surplus, shortfall = np.where(np.isnan(given), penalty_prices(day_ahead, market), given)
    auctions = {name: prices.mean_over(edges_s) for name, prices in auctions_in(series).items()}
    return Prices(day_ahead, intraday, surplus, shortfall, auction_eur_mwh=auctions)
