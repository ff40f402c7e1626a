"""The yardstick: each price repeats the last one published for its time of day."""

from collections.abc import Sequence

import numpy as np

from controller.forecast.prices.daily import DailyForecaster
from controller.forecast.prices.days import Days, filled
from controller.knowledge import MarketKind
from controller.series import Floats


class Persistence(DailyForecaster):
    history_days = 7

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        return filled(days.prices), np.zeros_like(days.prices)

    def auction(self, days: Days, kind: MarketKind, earlier: Sequence[Floats]) -> Floats:
        """It differs from the auction before it as it last did."""
        gap = days.table(kind) - earlier[-1]
        gap[:, np.isnan(gap).all(axis=0)] = 0.0
        return earlier[-1] + filled(gap)
