"""The price forecasts of Carriere and Kariniotakis (2018).

A support vector regression gives the spot price from the demand forecast, the month, the hour and the weekday. The
imbalance prices, and the chance that the system is short, are the means over the past periods nearest in spot price.
The paper names no parameters. Here both learn from the last weeks, and the demand is left out where it is not known.
"""

import numpy as np
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVR

from controller.config import Site
from controller.forecast.prices.daily import DailyForecaster, Latest
from controller.forecast.prices.days import Days, filled, hourly, with_quarters
from controller.forecast.prices.imbalance import past_outcomes
from controller.knowledge import Knowledge
from controller.series import Floats, Ints

_NEIGHBOURS = 300  # quarter-hours


class Svr(DailyForecaster):
    history_days = 28
    inputs = ("day_ahead", "demand")

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._neighbours = Latest(_neighbours)

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        actual, demand, calendar = hourly(days.prices), hourly(days.table("demand")), _calendar_features(days)
        prices = filled(actual)
        wanted = np.broadcast_to(np.arange(days.count)[:, None] >= days.published, actual.shape)
        informed = np.isfinite(demand) & (np.isfinite(actual + demand).sum() >= 24)
        if (wanted & informed).any():
            learned = demand[np.isfinite(actual + demand)]
            features = np.dstack([calendar, (demand - learned.mean()) / (learned.std() + 1)])
            prices[wanted & informed] = _regressed(features, actual, features[wanted & informed])
        if (wanted & ~informed).any():
            prices[wanted & ~informed] = _regressed(calendar, actual, calendar[wanted & ~informed])
        return with_quarters(prices, days), np.zeros_like(days.prices)

    def imbalance(self, knowledge: Knowledge, edges_s: Ints, price_eur_mwh: Floats) -> Floats:
        if not knowledge.market.get("surplus") or not (neighbours := self._neighbours(self.imbalance_days(knowledge))):
            return super().imbalance(knowledge, edges_s, price_eur_mwh)
        return np.asarray(neighbours.predict(price_eur_mwh[:, None]))


def _calendar_features(days: Days) -> Floats:
    """For each day and hour. Months stop at the last that has prices: the kernel knows nothing of a new one."""
    months = np.array([12 * day.year + day.month for day in days.dates])
    months = np.minimum(months - months[days.published - 1], 0)
    angle = 2 * np.pi * np.arange(24) / 24
    by_day = [months / 2, days.weekdays / 6, days.weekdays == 5, days.weekdays == 6]
    return np.dstack(np.broadcast_arrays(np.sin(angle), np.cos(angle), *(each[:, None] for each in by_day)))


def _regressed(features: Floats, prices: Floats, wanted: Floats) -> Floats:
    known = np.isfinite(prices + features.sum(axis=2))
    mean, spread = prices[known].mean(), prices[known].std() + 1e-6
    model = SVR(gamma=0.5).fit(features[known], (prices[known] - mean) / spread)
    return np.asarray(mean + spread * model.predict(wanted))


def _neighbours(days: Days) -> KNeighborsRegressor | None:
    price, outcome = past_outcomes(days)
    known = np.isfinite(outcome).all(axis=1)
    if not known.any():
        return None
    return KNeighborsRegressor(min(_NEIGHBOURS, known.sum())).fit(price[known, None], outcome[known])
