"""Generated PV and weather runs, and what a plant would know of them."""

import numpy as np

from controller.forecast.sky import Sky, quarter_means
from controller.knowledge import SLOT_S, Archive, WeatherRun
from controller.methods import PV_FORECASTERS
from controller.series import EMPTY, Series
from controller.strategy.planner import build
from controller.times import DAY_S, HOUR_S, QUARTER_S, from_iso

METHODS = [name for name in PV_FORECASTERS if name != "auto"]
START_S = from_iso("2026-04-01T00:00:00Z")


def day_s(day, hour=0):
    return START_S + int(day * DAY_S + hour * HOUR_S)


def forecaster(method, site):
    return build(PV_FORECASTERS[method], site)


def quarters(start_s, hours):
    return np.arange(start_s // QUARTER_S * QUARTER_S, start_s + int(hours * HOUR_S) + 1, QUARTER_S)


def clear_mw(site, edges_s):
    return quarter_means(Sky(site).clear_mw(int(edges_s[0]), int(edges_s[-1])))


def days_mw(site, indexes):
    """Each day is its index times the clear-sky power."""
    end_s = day_s(len(indexes))
    power_mw = Sky(site).clear_mw(START_S, end_s) * np.repeat(indexes, DAY_S // SLOT_S)
    return Series.of(np.arange(START_S, end_s, SLOT_S), SLOT_S, power_mw)


def daily_runs(pv_mw, scale=1.0, noise=0.0, every_s=DAY_S, seed=0):
    """Runs of 48 hourly powers: the truth times `scale`, with a relative error."""
    random, runs = np.random.default_rng(seed), []
    for issued_s in range(int(pv_mw.start_s[0]) // HOUR_S * HOUR_S, int(pv_mw.end_s[-1]), every_s):
        edges_s = issued_s + HOUR_S * np.arange(49)
        power_mw = pv_mw.mean_over(edges_s) * scale * (1 + noise * random.standard_normal(48))
        runs.append(WeatherRun(issued_s, power_mw=Series.of(edges_s[:-1], HOUR_S, power_mw)))
    return runs


def archive_of(pv_mw=EMPTY, runs=(), wind_mw=EMPTY):
    archive = Archive()
    archive.add_history(pv_mw, wind_mw)
    for run in runs:
        archive.add_weather(run)
    return archive


def assert_sound(forecast, edges_s, rated_mw):
    assert np.array_equal(forecast.edges_s, edges_s)
    assert forecast.quantiles_mw.shape == (19, len(edges_s) - 1) == (19, *forecast.mean_mw.shape)
    for values_mw in (forecast.mean_mw, forecast.quantiles_mw):
        assert ((values_mw >= 0) & (values_mw <= rated_mw + 1e-9)).all()
    assert (np.diff(forecast.quantiles_mw, axis=0) >= -1e-9).all()
