"""The yardstick: each price repeats the last one published for its time of day."""

import numpy as np

from controller.forecast.prices.daily import DailyForecaster
from controller.forecast.prices.days import Days, filled
from controller.series import Floats


class Persistence(DailyForecaster):
    history_days = 7

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        return filled(days.prices), np.zeros_like(days.prices)
