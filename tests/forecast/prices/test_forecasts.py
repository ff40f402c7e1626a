import subprocess
import sys
from dataclasses import replace
from datetime import date, datetime, timedelta

import numpy as np
import pytest

from controller.forecast import NoPricesError
from controller.forecast.prices import iir_fuzzy
from controller.knowledge import History, Knowledge
from controller.market.calendar import load_calendar
from controller.methods import PRICE_FORECASTERS
from controller.series import EMPTY, Series
from controller.strategy.planner import build
from controller.times import DAY_S, HOUR_S, QUARTER_S
from hil.case import Case
from hil.rigs.cases import make_site

CALENDAR = load_calendar("mibel-2025")
DAY = date(2026, 5, 12)
START_S = CALENDAR.day_span_s(DAY)[0]
GATE_S = START_S - 12 * HOUR_S - 300
every_method = pytest.mark.parametrize("method", ["regression", "persistence", "iir-fuzzy", "svr"])


def forecaster(method, **market):
    return build(PRICE_FORECASTERS[method], make_site({f"market.{key}": value for key, value in market.items()}))


def knowing(now_s=GATE_S, **market):
    return Knowledge(now_s, History(0, np.empty(0), np.empty(0)), (), market)


def edges(hours=24, step_s=HOUR_S, start_s=START_S):
    return np.arange(start_s, start_s + hours * HOUR_S + 1, step_s)


def windy_market(days=40, seed=0):
    """To three days after DAY begins. Wind lowers the price, and the system is short in the evening."""
    random, starts_s = np.random.default_rng(seed), np.arange(START_S - days * DAY_S, START_S + 3 * DAY_S, HOUR_S)
    hour, noise = (starts_s - START_S) % DAY_S // HOUR_S, random.normal(0, 1, (3, len(starts_s)))
    wind, demand = random.uniform(0, 15_000, days + 3).repeat(24), 28_000 + 500 * noise[0]
    price = 70 + 20 * np.sin(hour / 24 * 2 * np.pi) - wind / 300 + noise[1]
    columns = {"day_ahead": price, "intraday": price + 3 + noise[2], "wind": wind, "demand": demand}
    columns |= {"auction/IDA1": price + noise[0], "auction/IDA2": price + noise[0] + noise[2]}
    columns |= {"surplus": price - 30 * (hour < 12), "shortfall": price + 40 * (hour >= 12)}
    return {kind: Series.of(starts_s, HOUR_S, values) for kind, values in columns.items()}


def archive(market):
    return Case(make_site(), CALENDAR, EMPTY, 0, 0, market=market).archive()


def published_s(kind, series):
    """As the manual says, on a clock that is 2 hours ahead of UTC throughout."""
    midnight_s = series.start_s - (series.start_s - START_S) % DAY_S
    hours_before = {"day_ahead": 10, "wind": 13, "demand": 13, "auction/IDA1": 8.5, "auction/IDA2": 1.5}
    return midnight_s - hours_before[kind] * HOUR_S if kind in hours_before else series.end_s + HOUR_S


def table(forecast):
    plain = [values for name, values in vars(forecast).items() if name != "auction_eur_mwh"]
    return np.array([*plain, *forecast.auction_eur_mwh.values()])


@every_method
@pytest.mark.parametrize("now_s", [GATE_S, START_S + 5 * HOUR_S])
def test_no_look_ahead(method, now_s):
    def forecast(changed_after_s):
        market = {
            kind: replace(series, values=np.where(published_s(kind, series) > changed_after_s, 500.0, series.values))
            for kind, series in windy_market().items()
        }
        return table(forecaster(method).predict(archive(market).as_of(now_s), edges(48)))

    assert np.array_equal(forecast(now_s), forecast(np.inf))
    assert not np.array_equal(forecast(now_s - DAY_S), forecast(np.inf))


@every_method
def test_a_used_forecaster_answers_as_a_fresh_one(method):
    known, used = archive(windy_market(15)), forecaster(method)
    for hours in (-2, 0, 3, 13, -30):
        knowledge = known.as_of(GATE_S + hours * HOUR_S)
        assert np.array_equal(*(table(each.predict(knowledge, edges(36))) for each in (used, forecaster(method))))
    prices = knowledge.market["day_ahead"]
    corrected = knowing(knowledge.now_s, **{**knowledge.market, "day_ahead": replace(prices, values=prices.values + 9)})
    assert np.array_equal(*(table(each.predict(corrected, edges(36))) for each in (used, forecaster(method))))


@every_method
def test_one_day_of_prices_is_enough_and_is_passed_through(method):
    today = 50 + 30 * np.sin(np.arange(24) / 24 * 2 * np.pi)
    knowledge = knowing(day_ahead=Series.of(edges(23, start_s=START_S - DAY_S), HOUR_S, today))
    forecast = forecaster(method).predict(knowledge, edges(72, QUARTER_S, START_S - DAY_S))
    price = forecast.day_ahead_eur_mwh
    assert price[:96] == pytest.approx(today.repeat(4))
    assert np.corrcoef(price, np.tile(today.repeat(4), 3))[0, 1] > 0.95
    assert forecast.surplus_eur_mwh == pytest.approx(0.87 * price)
    assert forecast.shortfall_eur_mwh == pytest.approx(1.14 * price)
    assert forecast.short_probability == pytest.approx(0.5)


@every_method
def test_with_no_price_there_is_no_forecast(method):
    with pytest.raises(NoPricesError):
        forecaster(method).predict(knowing(wind=windy_market()["wind"]), edges())


@every_method
@pytest.mark.parametrize("seed", range(6))
def test_ragged_and_stale_data_give_a_plausible_forecast(method, seed):
    random, market = np.random.default_rng(seed), windy_market(days=(1, 2, 3, 9, 20, 30)[seed], seed=seed)
    for kind, series in market.items():
        whole_days = (random.random(len(series) // 24) < 0.7).repeat(24)
        market[kind] = series[(whole_days & (random.random(len(series)) < 0.8)) | (np.arange(len(series)) == 5)]
    knowledge = archive(market).as_of(GATE_S + 3 * HOUR_S * seed)
    for later_days in (0, 4, 500):
        forecast = forecaster(method).predict(knowledge, edges(48, QUARTER_S, START_S + later_days * DAY_S))
        assert np.all((table(forecast)[:4] > -80) & (table(forecast)[:4] < 200))
        assert np.all((forecast.short_probability >= 0) & (forecast.short_probability <= 1))


@every_method
@pytest.mark.parametrize(("day", "hours"), [(date(2026, 3, 29), 23), (date(2026, 10, 25), 25)])
@pytest.mark.parametrize("days_after", [0, 1])
def test_prices_follow_the_wall_clock_when_it_changes(method, day, hours, days_after):
    start_s, end_s = CALENDAR.day_span_s(day + timedelta(days_after))
    known_s = np.arange(start_s - 21 * DAY_S, start_s, HOUR_S)
    evening = [16 <= datetime.fromtimestamp(s, CALENDAR.zone).hour < 22 for s in known_s.tolist()]
    knowledge = knowing(start_s - 12 * HOUR_S, day_ahead=Series.of(known_s, HOUR_S, np.where(evening, 100, 40)))
    price = forecaster(method).predict(knowledge, np.arange(start_s, end_s + 1, HOUR_S)).day_ahead_eur_mwh
    assert (price > 70).tolist() == [False] * ((24 if days_after else hours) - 8) + [True] * 6 + [False] * 2


@every_method
def test_quarter_hours_after_hourly_prices_keep_their_shape(method):
    hourly = Series.of(np.arange(START_S - 40 * DAY_S, START_S - 14 * DAY_S, HOUR_S), HOUR_S, np.full(26 * 24, 50))
    quarters = Series.of(np.arange(START_S - 14 * DAY_S, START_S, QUARTER_S), QUARTER_S, [56, 52, 48, 44] * 14 * 24)
    knowledge, method = knowing(day_ahead=hourly.updated(quarters)), forecaster(method)
    assert method.predict(knowledge, edges(24, QUARTER_S)).day_ahead_eur_mwh == pytest.approx([56, 52, 48, 44] * 24)
    assert method.predict(knowledge, edges()).day_ahead_eur_mwh == pytest.approx(50)


@pytest.mark.parametrize("method", ["regression", "iir-fuzzy"])
def test_the_wind_forecast_is_learned(method):
    market = windy_market(days=190)
    wind, calm = market["wind"], {}
    for wind_mw in (3000, 9000):
        market["wind"] = replace(wind, values=np.where(wind.start_s >= START_S, wind_mw, wind.values))
        calm[wind_mw] = forecaster(method).predict(archive(market).as_of(GATE_S), edges()).day_ahead_eur_mwh
    assert calm[3000] - calm[9000] == pytest.approx(6000 / 300, abs=1.5)


def test_iir_fuzzy_learns_what_the_auction_pays_more():
    forecast = forecaster("iir-fuzzy").predict(archive(windy_market(days=190)).as_of(GATE_S), edges())
    assert np.mean(forecast.intraday_eur_mwh - forecast.day_ahead_eur_mwh) == pytest.approx(3, abs=1)


def test_the_filter_of_equation_1_by_hand():
    # Forwards 40, 50, 50, 35; backwards 40, 40, 20, 20.
    assert iir_fuzzy.trend(np.array([40, 60, np.nan, 20])) == pytest.approx([40, 45, 35, 27.5])


def test_the_last_hours_error_fades_over_the_day():
    corrected = iir_fuzzy.final_corrections(np.full(24, 50.0), np.full(24, 10.0), np.full(24, 5.0))
    assert corrected[[0, 11, 23]] == pytest.approx([54 + 6 * 23 / 24, 57, 54])  # equation 3 adds 0.3 x 10 + 0.2 x 5


def test_imbalance_prices_are_learned_by_time_of_day():
    forecast = forecaster("regression").predict(archive(windy_market()).as_of(GATE_S), edges())
    price, hours = forecast.day_ahead_eur_mwh, [5, 18]
    assert (forecast.surplus_eur_mwh - price)[hours] == pytest.approx([-30, 0], abs=6)
    assert (forecast.shortfall_eur_mwh - price)[hours] == pytest.approx([0, 40], abs=8)
    assert forecast.short_probability[hours] == pytest.approx([0, 1], abs=0.2)


def test_a_system_that_is_short_now_is_expected_to_stay_so_for_a_while():
    starts_s = np.arange(START_S - 30 * DAY_S, START_S, QUARTER_S)
    spells = np.random.default_rng(0).choice([30.0, 70.0], len(starts_s) // 20).repeat(20)
    spells[-4:] = 70
    day_ahead, imbalance = (Series.of(starts_s, QUARTER_S, values) for values in (np.full(len(spells), 50), spells))
    knowledge = knowing(START_S + HOUR_S, day_ahead=day_ahead, surplus=imbalance, shortfall=imbalance)
    forecast = forecaster("regression").predict(knowledge, edges(48))
    assert forecast.short_probability[1] > forecast.short_probability[25] + 0.15


def test_the_nearest_neighbours_give_the_imbalance_prices_of_similar_spot_prices():
    starts_s = np.arange(START_S - 20 * DAY_S, START_S + DAY_S, HOUR_S)
    price = np.tile([20.0] * 12 + [80.0] * 12, 21)
    columns = {"day_ahead": price, "surplus": np.where(price < 50, 5, 80), "shortfall": np.where(price < 50, 20, 110)}
    knowledge = knowing(START_S, **{kind: Series.of(starts_s, HOUR_S, values) for kind, values in columns.items()})
    assert table(forecaster("svr").predict(knowledge, edges()))[2:, [0, 23]].tolist() == [[5, 80], [20, 110], [0, 1]]
    single = forecaster("svr", imbalance_pricing="single").predict(knowledge, edges())
    assert table(single)[2:4, [0, 23]].tolist() == [[12.5, 95], [12.5, 95]]


def test_the_default_and_ageing_need_no_heavy_library():
    code = "import sys, controller.forecast.prices.regression, controller.plant.ageing; print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"sklearn", "scipy", "pandas", "cvxpy"} & set(modules)


def test_a_days_shape_is_that_of_the_last_days_of_its_kind():
    """The dearest quarter-hour is 19:45 on working days and 19:00 at weekends, with the same mean over that hour."""
    starts_s = np.arange(START_S - 29 * DAY_S, START_S - DAY_S, QUARTER_S)  # to Sunday
    weekend = np.array([CALENDAR.day_of(start_s).weekday() > 4 for start_s in starts_s])
    prices = 50.0 + 40 * ((starts_s - START_S) % DAY_S // QUARTER_S == np.where(weekend, 76, 79))
    known = knowing(day_ahead=Series.of(starts_s, QUARTER_S, prices))
    forecast = forecaster("regression").predict(known, edges(6 * 24, QUARTER_S, START_S - DAY_S)).day_ahead_eur_mwh
    assert forecast.reshape(6, 96).argmax(axis=1).tolist() == [79] * 5 + [76]
