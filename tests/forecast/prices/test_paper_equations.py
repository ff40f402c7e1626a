"""The papers' price forecasts, on histories so regular that the answer can be worked out by hand.

Equation 1 filters two weeks of 40 and 60 to 40, 50 forwards and 50, 60 backwards. So their trend is 45, 55, their
errors are -5, +5, and the third week's trend is 50.
"""

from datetime import date

import numpy as np
import pytest

from controller.forecast.prices import iir_fuzzy
from controller.forecast.prices.svr import Svr
from controller.knowledge import History, Knowledge, auction_kind
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import DAY_S, HOUR_S
from hil.rigs.cases import make_site

START_S = load_calendar("day-ahead").day_span_s(date(2026, 5, 12))[0]
TARGET = 14  # the row of the third week


def weeks(first, second, target=np.nan):
    """A row for each day. The other weekdays never change, so they leave no error for step 5 to carry over."""
    table = np.full((TARGET + 1, 24), 50.0)
    table[0], table[7], table[TARGET] = first, second, target
    return table


def tomorrow(forecaster, **market):
    knowledge = Knowledge(START_S - 12 * HOUR_S, History(0, np.empty(0), np.empty(0)), (), market)
    return forecaster.predict(knowledge, START_S + HOUR_S * np.arange(25))


def hourly(values, days_before):
    return Series.of(START_S - days_before * DAY_S + HOUR_S * np.arange(np.size(values)), HOUR_S, np.ravel(values))


def test_step_2_corrects_for_the_wind():
    # 1,000 MW above its trend, the wind took 5 EUR/MWh off. The target lies 4,000 MW above a trend of 4,000.
    wind, demand = weeks(2000, 6000, target=8000), np.full((TARGET + 1, 24), np.nan)
    assert iir_fuzzy.forecast_day(weeks(60, 40), wind, demand, TARGET) == pytest.approx(50 - 4 * 5)


@pytest.mark.parametrize(
    ("change_mw", "correction"), [(0, 4), (6000, 6 - 1), (-6000, -6 - 1), (2449.5 / 2, (4 + 1.22475 - 1) / 2)]
)
def test_step_3_blends_a_line_for_small_changes_of_demand_with_one_for_the_rest(change_mw, correction):
    # In three weeks demand lies -3,000, 0 and 3,000 MW off its trend, a spread of 2,449.5, and the price -4, 4 and 2.
    # So a small change adds 4, any other its GW less 1, and half the spread belongs to each set by half.
    # The next trends are 32,000 MW and 54 EUR/MWh. With twice a day's hours, three weeks are enough to fill both sets.
    prices, wind, demand = np.full((3, 22, 48), np.nan)
    prices[:21:7], demand[::7] = [[42], [58], [58]], [[22_000], [30_000], [38_000], [32_000 + change_mw]]
    estimate = iir_fuzzy.first_estimate(prices, wind, demand, 21, intraday=False)
    assert estimate == pytest.approx(54 + correction, abs=1e-3)


def test_step_4_corrects_an_auctions_price_by_its_own_estimate_and_leaves_the_daily_markets():
    # Estimates of 45, 55, 55 and 65 were off by -5, +5, -5 and +5. The line through them is (estimate - 55) / 2.
    prices = hourly(weeks(np.repeat([40, 50], 12), np.repeat([60, 70], 12))[:TARGET], days_before=TARGET)
    forecast = tomorrow(iir_fuzzy.IirFuzzy(make_site()), day_ahead=prices, intraday=prices)
    assert forecast.day_ahead_eur_mwh == pytest.approx(np.repeat([50, 60], 12))
    assert forecast.intraday_eur_mwh == pytest.approx(np.repeat([50 - 2.5, 60 + 2.5], 12))


def test_each_session_is_forecast_from_its_own_history():
    def history(first, second):
        return hourly(weeks(np.repeat(first, 12), np.repeat(second, 12))[:TARGET], days_before=TARGET)

    # The first session has the history of the test above, and the other lay 20 higher on that weekday.
    own = {"intraday-00": history([40, 50], [60, 70]), "intraday-04": history([60, 70], [80, 90])}
    market = {auction_kind(name): series for name, series in own.items()}
    forecast = tomorrow(iir_fuzzy.IirFuzzy(make_site()), day_ahead=history([50, 50], [50, 50]), **market)
    assert forecast.at_gate("intraday-00") == pytest.approx(np.repeat([47.5, 62.5], 12))
    assert forecast.at_gate("intraday-04") == pytest.approx(np.repeat([67.5, 82.5], 12))


def test_the_svr_follows_the_demand_forecast():
    # The price was 40 at 20 GW and 80 at 30 GW, whatever the hour. The SVR's tube is a tenth of its deviation of 20.
    high = np.random.default_rng(0).random((29, 24)) < 0.5
    prices, demand = hourly(40 + 40 * high[:28], days_before=28), hourly(20_000 + 10_000 * high, days_before=28)
    forecast = tomorrow(Svr(make_site()), day_ahead=prices, demand=demand)
    assert forecast.day_ahead_eur_mwh == pytest.approx(40 + 40 * high[28], abs=3)
