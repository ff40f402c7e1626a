"""What a forecaster is. Each method is a file here, named in `controller.methods`.

A forecast depends on the `Knowledge` that it is given and on nothing else. A forecaster may cache what it fitted, but
a fresh one must give the same answer: that is why a restart loses nothing, and why a backtest matches the plant.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from controller.knowledge import Knowledge
from controller.market.settlement import Prices
from controller.series import Floats, Ints

LEVELS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True, eq=False)
class PvForecast:
    """Available power for consecutive quarter-hours."""

    edges_s: Ints
    mean_mw: Floats
    quantiles_mw: Floats  # a row for each of `LEVELS`


@dataclass(frozen=True, eq=False)
class PriceForecast(Prices):
    """Expected prices, with no NaN. Those that are already published are given as they are.

    `auction_eur_mwh` is optional, and in the order in which the gates close. For a period that an auction does not
    trade, it repeats the auction before. `at_gate` gives the intraday price for a gate that is left out.
    """

    short_probability: Floats  # that the system is short


class PvForecaster(Protocol):
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        """The edges are consecutive quarter-hours, and the first is rarely more than a day from now."""
        ...


class PriceForecaster(Protocol):
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PriceForecast:
        """The edges are consecutive market periods. Raises NoPricesError with nothing to go on."""
        ...


class NoPricesError(Exception):
    """No price is known, so none can be forecast."""
