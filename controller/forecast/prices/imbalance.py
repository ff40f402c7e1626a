"""Expected imbalance prices: how far they have lately lain from the day-ahead price, and how long that lasts."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from controller.config.market import MarketSettings
from controller.forecast.prices.days import QUARTERS, Days
from controller.knowledge import MarketKind
from controller.market.settlement import penalty_prices
from controller.series import Floats, Ints
from controller.times import DAY_S, QUARTER_S

KINDS: tuple[MarketKind, ...] = ("day_ahead", "surplus", "shortfall")
HISTORY_DAYS = 90
LATEST_QUARTERS = 2  # the state of the system is the mean over this many
_HALF_LIFE_DAYS = 20
_PRIOR_QUARTERS = 48  # the site's penalties weigh as much as this many prices
_PRICE_SCALE_EUR_MWH = 50.0
_TICK_S = QUARTER_S // 2  # the middle of every period falls on one
_ANGLES = 2 * np.pi * np.outer(np.arange(0, DAY_S, _TICK_S) / DAY_S, (1, 2, 3))
_BY_TIME_OF_DAY: Floats = np.hstack([np.ones((len(_ANGLES), 2)), np.sin(_ANGLES), np.cos(_ANGLES)])


def outcomes(day_ahead: Floats, surplus: Floats, shortfall: Floats) -> Floats:
    """A row for each period: the two imbalance prices less the day-ahead price, and 1 if the system was short.

    Imbalance prices lie above the day-ahead price when the system is short, and below it when it is long.
    """
    short = (1 + np.sign((surplus + shortfall - 2 * day_ahead).round(6))) / 2
    return np.array([surplus - day_ahead, shortfall - day_ahead, short]).T


def from_penalties(price_eur_mwh: Floats, settings: MarketSettings) -> Floats:
    """The `outcomes` to expect with no imbalance prices to learn from."""
    surplus, shortfall = penalty_prices(price_eur_mwh, settings)
    return np.array([surplus - price_eur_mwh, shortfall - price_eur_mwh, np.full(len(surplus), 0.5)]).T


def past_outcomes(days: Days) -> tuple[Floats, Floats]:
    """The day-ahead price and the `outcomes` of each quarter-hour, in order of time. NaN where a price is missing."""
    prices = [days.table(kind).ravel()[days.cells] for kind in KINDS]
    return prices[0], outcomes(*prices)


@dataclass(frozen=True, eq=False)
class Habits:
    """A regression of the `outcomes` on the time of day and the price, and how long a departure from it lasts."""

    settings: MarketSettings
    weights: Floats
    price_range_eur_mwh: tuple[float, float]
    widest: Floats  # a departure beyond this is a spike, which says no more about what follows
    memory: Floats  # the share of a departure that is left, for each quarter-hour after it

    @classmethod
    def learned(cls, days: Days, settings: MarketSettings) -> Self | None:
        price, outcome = past_outcomes(days)
        known = np.isfinite(outcome).all(axis=1)
        if not known.any():
            return None
        rows = np.flatnonzero(known)
        design = _features(days.start_s + QUARTER_S * rows, price[known])
        target = outcome[known] - from_penalties(price[known], settings)
        weighted = design.T * 0.5 ** ((rows[-1] - rows) / QUARTERS / _HALF_LIFE_DAYS)
        weights = np.linalg.solve(weighted @ design + _PRIOR_QUARTERS * np.eye(design.shape[1]), weighted @ target)

        departure = np.zeros_like(outcome)
        departure[known] = target - design @ weights
        widest = np.quantile(np.abs(departure[known]), 0.95, axis=0)
        price_range = float(price[known].min()), float(price[known].max())
        return cls(settings, weights, price_range, widest, _memory(np.clip(departure, -widest, widest)))

    def usual(self, starts_s: Ints, price_eur_mwh: Floats) -> Floats:
        learned = _features(starts_s, price_eur_mwh.clip(*self.price_range_eur_mwh)) @ self.weights
        return from_penalties(price_eur_mwh, self.settings) + learned

    def lingering(self, departures: Floats, ahead_s: Ints) -> Floats:
        """What is left of the latest quarter-hours' departures, this long after the last of them began."""
        tamed = np.minimum(np.maximum(departures, -self.widest), self.widest)
        state = tamed.sum(axis=0, where=np.isfinite(tamed)) / len(tamed)
        return np.asarray(state * self.memory.take(ahead_s // QUARTER_S, axis=0, mode="clip"))


def _features(starts_s: Ints, price_eur_mwh: Floats) -> Floats:
    """Columns: 1, the price, and waves of a day, a half and a third."""
    features = _BY_TIME_OF_DAY.take(starts_s % DAY_S // _TICK_S, axis=0)
    features[:, 1] = price_eur_mwh / _PRICE_SCALE_EUR_MWH
    return features


def _memory(departure: Floats) -> Floats:
    """The slope of a later departure on the latest ones, for a day ahead. It never rises, and it ends at 0."""
    state = np.mean([np.roll(departure, back, axis=0) for back in range(LATEST_QUARTERS)], axis=0)
    padded = np.pad(departure, ((0, QUARTERS - 5), (0, 0)))
    slopes = np.transpose([np.correlate(later, latest) for later, latest in zip(padded.T, state.T, strict=True)])
    memory = np.minimum.accumulate(np.clip(slopes / np.maximum((state**2).sum(axis=0), 1e-9), 0, 1))
    return np.vstack([memory, np.zeros(3)])
