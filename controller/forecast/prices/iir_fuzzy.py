"""The five-step price forecast of Núñez-Reyes et al. (2017), section 3.1.

Each hour of each weekday is a signal of its own, 26 weeks long. The paper gives neither its filter's constant, nor its
fuzzy sets, nor the weights of equation 3: those here were chosen on 2016 and 2017. Equation 4 fades as (24 - h) / 24,
as its text says; the printed (24 - h) / h would amplify the error. A missing wind or demand forecast skips its step.
"""

from collections.abc import Sequence

import numpy as np

from controller.forecast.prices.daily import DailyForecaster
from controller.forecast.prices.days import Days, filled, hourly, mean_known, with_quarters
from controller.knowledge import MarketKind
from controller.series import Floats

_WEEKS = 26
_ALPHA = 0.5
_ERROR_WEIGHTS = (0.3, 0.2)  # w1 and w2 of equation 3; w0 is 1
_LOW_DEMAND_SPREADS = 1.0  # a change of demand stops being "very low" at this many standard deviations
_FADING = (24 - np.arange(1, 25)) / 24
_AHEAD_DAYS = 7  # beyond this the last week repeats


class IirFuzzy(DailyForecaster):
    history_days = 7 * _WEEKS + 2
    inputs = ("day_ahead", "intraday", "wind", "demand")

    def spot(self, days: Days) -> tuple[Floats, Floats]:
        day_ahead, intraday, wind, demand = (hourly(days.table(kind)) for kind in self.inputs)
        prices, premium = filled(day_ahead), np.zeros_like(day_ahead)
        # The two days that may still be trading intraday are forecast too, as they were at their own gates.
        for row in range(max(days.published - 2, 0), days.count):
            if row >= days.published + _AHEAD_DAYS:
                prices[row] = prices[row - 7]
                continue
            daily = forecast_day(day_ahead, wind, demand, row)
            premium[row] = np.nan_to_num(forecast_day(intraday, wind, demand, row, intraday=True) - daily)
            if row >= days.published:
                prices[row] = np.where(np.isnan(daily), prices[row], daily)
        return with_quarters(prices, days), premium.repeat(4, axis=1)

    def auction(self, days: Days, kind: MarketKind, earlier: Sequence[Floats]) -> Floats:
        """The five steps on the auction's own history. Once the day-ahead price is out, its error is added."""
        own, day_ahead, wind, demand = (hourly(days.table(each)) for each in (kind, "day_ahead", "wind", "demand"))
        premium = np.full_like(own, np.nan)
        for row in range(max(days.published - 2, 0), min(days.published + _AHEAD_DAYS, days.count)):
            daily = forecast_day(day_ahead, wind, demand, row)
            premium[row] = forecast_day(own, wind, demand, row, intraday=True) - daily
        prices = earlier[0] + premium.repeat(4, axis=1)
        return np.where(np.isnan(prices), earlier[-1], prices)


def forecast_day(prices: Floats, wind: Floats, demand: Floats, row: int, intraday: bool = False) -> Floats:
    """All five steps for one row of these hourly tables. NaN for an hour that its weekday has never had."""
    estimate = first_estimate(prices, wind, demand, row, intraday)
    if row < 2:
        return estimate
    errors = [
        np.nan_to_num(prices[day] - first_estimate(prices, wind, demand, day, intraday)) for day in (row - 1, row - 2)
    ]
    return final_corrections(estimate, *errors)


def final_corrections(estimate: Floats, yesterday_error: Floats, earlier_error: Floats) -> Floats:
    """Step 5. Equation 4 adds only the part of the last hour's error that equation 3 has not added already."""
    carried = _ERROR_WEIGHTS[0] * yesterday_error + _ERROR_WEIGHTS[1] * earlier_error  # 3
    return np.asarray(estimate + carried + _FADING * (yesterday_error[-1] - carried[-1]))  # 4


def trend(signal: Floats) -> Floats:
    """Equation 1: the mean of a forward and a backward filter, down each column. Both step over holes."""

    def filtered(rows: Floats) -> Floats:
        state, states = np.full(rows.shape[1:], np.nan), []
        for values in rows:
            moved = np.where(np.isnan(state), values, _ALPHA * values + (1 - _ALPHA) * state)
            states.append(state := np.where(np.isnan(values), state, moved))
        return np.array(states)

    return mean_known(np.stack([filtered(signal), filtered(signal[::-1])[::-1]]), axis=0)


def first_estimate(prices: Floats, wind: Floats, demand: Floats, row: int, intraday: bool) -> Floats:
    """Steps 1 to 4. Each corrects the estimate of every week, so the next one learns from the error that is left."""
    weeks = np.stack([table[row % 7 : row + 1 : 7][-_WEEKS:] for table in (prices, wind, demand)], axis=1)
    actual, target_drivers = weeks[:, 0], weeks[-1, 1:].copy()
    weeks[-1] = np.nan  # the trends are extrapolated to the target day, whose price is not known
    trends = trend(weeks)
    weeks[-1, 1:] = target_drivers
    estimate, wind_change, demand_change = trends[:, 0], *(weeks - trends)[:, 1:].transpose(1, 0, 2)

    estimate = estimate + _line(wind_change, actual - estimate)  # 2
    spread = np.sqrt(mean_known(demand_change[:-1] ** 2, axis=0)) + 1e-9
    low = np.nan_to_num(np.maximum(1 - np.abs(demand_change) / (_LOW_DEMAND_SPREADS * spread), 0))
    estimate = estimate + sum(share * _line(demand_change, actual - estimate, share) for share in (low, 1 - low))
    if intraday:
        estimate = estimate + _line(estimate, actual - estimate)
    return np.asarray(estimate[-1])


def _line(cause: Floats, error: Floats, membership: Floats | float = 1.0) -> Floats:
    """The error that a least-squares line through all hours expects of each cause; 0 where it cannot tell."""
    weights = (np.isfinite(cause + error) * membership).ravel()
    if weights.sum() < 48:
        return np.zeros_like(cause)
    x, y = np.nan_to_num(cause).ravel(), np.nan_to_num(error).ravel()
    mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
    slope = weights @ ((x - mean_x) * (y - mean_y)) / (weights @ (x - mean_x) ** 2 + 1e-9)
    return np.asarray(np.nan_to_num(mean_y + slope * (cause - mean_x)))
