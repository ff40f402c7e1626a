"""The default price forecaster."""

import numpy as np

from controller.forecast.prices.daily import DailyForecaster
from controller.forecast.prices.days import Days, filled
from controller.series import Floats


class Regression(DailyForecaster):
    history_days = 7

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        prices = filled(days.prices)
        prices[days.published :] = (prices[-1] + prices[: days.published][-7:].mean(axis=0)) / 2
        return prices, np.zeros_like(prices)
