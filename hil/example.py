"""A made-up plant with six weeks of sun, forecasts and prices, for a first try. They are the same at every run."""

import tomllib
from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from controller.config import Site
from controller.errors import InputError
from controller.inputs.csv_output import series_lines, weather_lines
from controller.knowledge import WeatherRun
from controller.market.calendar import Calendar, load_calendar
from controller.schema import validated
from controller.series import Floats, Ints, Series
from controller.times import DAY_S, HOUR_S, QUARTER_S, wall_time_s
from hil.generated_pv import cloudy_pv_mw, wander

FIRST_DAY, LAST_DAY = date(2026, 3, 20), date(2026, 4, 30)

_SEED = 7
_ROW_S = 300
_EARLIER_PRICES_S = 14 * DAY_S  # so that the first gate has something to forecast them from
_REACH_H = 60  # of each forecast
_USUAL_INDEX = 0.75  # output over that of a clear sky
_USUAL_EUR_MWH = {0: 80, 4: 68, 6: 98, 9: 55, 12: 35, 15: 42, 19: 125, 22: 92, 24: 80}  # by the hour in UTC

_SITE = """\
# A made-up plant, written by `firmsun-sim example`. The data beside this file are generated, not measured:
# they show how firmsun works, and say nothing of what a plant earns. For your own plant, start from `firmsun init`.

[site]
name = "generated-example"
latitude = 39.0
longitude = -3.9
export_limit_mw = 10.0

[pv]
rated_mw = 10.0

[battery]
capacity_mwh = 10.0
power_mw = 5.0

[market]
calendar = "mibel-2025"

[control]
strategy = "revenue"    # trades the battery for money, and needs prices; "firming" only delivers what it sold
"""


def write_example(folder: Path) -> list[str]:
    """Returns the files' names. Where a file of other content has one of them, it writes none. Raises InputError."""
    contents = {name: text.encode() for name, text in _example_files().items()}
    try:
        present = [name for name in contents if (folder / name).exists()]
        if others := [name for name in present if (folder / name).read_bytes() != contents[name]]:
            raise InputError(f"{folder}: it holds {', '.join(others)} already; choose another folder")
        folder.mkdir(parents=True, exist_ok=True)
        for name in contents.keys() - present:
            with (folder / name).open("xb") as file:
                file.write(contents[name])
    except OSError as error:
        raise InputError(f"{error.filename or folder}: {error.strerror}") from None
    return list(contents)


def _example_files() -> dict[str, str]:
    site = validated(Site, tomllib.loads(_SITE), "the example")
    calendar, random = load_calendar(site.market.calendar), np.random.default_rng(_SEED)
    start_s, end_s = calendar.day_span_s(FIRST_DAY)[0], calendar.day_span_s(LAST_DAY)[1]
    hours_s = np.arange(start_s - _EARLIER_PRICES_S, end_s + 3 * DAY_S, HOUR_S)  # forecasts reach past the end
    pv_mw = cloudy_pv_mw(site, hours_s[0], hours_s[-1], _SEED)
    clear_mw = _means(cloudy_pv_mw(site, hours_s[0], hours_s[-1], cloudiness=0), hours_s)
    runs = _forecasts(site, _means(pv_mw, hours_s), clear_mw, random)

    measured_mw = _means(pv_mw, np.arange(start_s, end_s + 1, _ROW_S))
    day_ahead = _day_ahead(_means(pv_mw, np.arange(hours_s[0], end_s + 1, QUARTER_S)), site, random)
    files = {
        "site.toml": _SITE,
        "pv.csv": _marked(series_lines({"power_mw": _rounded(measured_mw, 3)})),
        "forecast.csv": _marked(weather_lines([run for run in runs if start_s - 2 * DAY_S < run.issued_s < end_s])),
        "prices.csv": _marked(series_lines({"price_eur_mwh": day_ahead})),
    }
    for name, prices in _intraday(day_ahead, calendar, random).items():
        files[f"{name.lower()}.csv"] = _marked(series_lines({"price_eur_mwh": prices}))
    return files | {"imbalance.csv": _marked(series_lines(_imbalance(day_ahead, random)))}


def _forecasts(site: Site, pv_mw: Series, clear_mw: Series, random: np.random.Generator) -> list[WeatherRun]:
    """Issued at 05:00 and 17:00 UTC. They miss single clouds, and know less of the fronts the further they look."""
    twilight_mw = 0.01 * site.pv.rated_mw
    fronts_mw = uniform_filter1d(pv_mw.values, 5) + twilight_mw * _USUAL_INDEX
    index = fronts_mw / (uniform_filter1d(clear_mw.values, 5) + twilight_mw)
    skill = np.linspace(0.9, 0.45, _REACH_H)
    runs = []
    for row in np.flatnonzero(pv_mw.start_s[:-_REACH_H] % (12 * HOUR_S) == 5 * HOUR_S):
        ahead = slice(row, row + _REACH_H)
        error = 0.25 * np.sqrt(skill * (1 - skill)) * wander(random, _REACH_H, memory=8)
        expected = np.clip(_USUAL_INDEX + skill * (index[ahead] - _USUAL_INDEX) + error, 0.2, 1.0)
        power_mw = replace(clear_mw[ahead], values=clear_mw.values[ahead] * expected)
        runs.append(WeatherRun(int(pv_mw.start_s[row]), power_mw=_rounded(power_mw, 2)))
    return runs


def _day_ahead(pv_mw: Series, site: Site, random: np.random.Generator) -> Series:
    """Dear after sunset, and cheap on bright days."""
    count, hour = len(pv_mw), pv_mw.start_s % DAY_S / HOUR_S
    usual = np.interp(hour, list(_USUAL_EUR_MWH), list(_USUAL_EUR_MWH.values()))
    sun_pu = uniform_filter1d(pv_mw.values, 24) / site.pv.rated_mw
    noise = 12 * wander(random, count, memory=300) + 5 * wander(random, count, memory=6)
    return _rounded(replace(pv_mw, values=usual - 35 * sun_pu + noise), 2)


def _intraday(day_ahead: Series, calendar: Calendar, random: np.random.Generator) -> dict[str, Series]:
    """The auctions, and then continuous trading. Each departs from the one before it by chance alone."""
    days = [calendar.day_of(start_s) for start_s in day_ahead.start_s.tolist()]
    prices, auctions = day_ahead, {}
    for auction in calendar.auctions:
        prices = _moved(prices, 6 * wander(random, len(prices), memory=8))
        traded_from_s = np.array([wall_time_s(day, auction.delivery_from, calendar.zone) for day in days])
        auctions[auction.name] = prices[prices.start_s >= traded_from_s]
    return auctions | {"intraday": _moved(prices, 6 * wander(random, len(prices), memory=8))}


def _imbalance(day_ahead: Series, random: np.random.Generator) -> dict[str, Series]:
    """An error costs most when the whole system errs the same way."""
    short = wander(random, len(day_ahead), memory=6)
    return {
        "surplus_price_eur_mwh": _moved(day_ahead, 35 * np.minimum(short, 0) - 3),
        "shortfall_price_eur_mwh": _moved(day_ahead, 35 * np.maximum(short, 0) + 3),
    }


def _moved(prices: Series, change_eur_mwh: Floats) -> Series:
    return _rounded(replace(prices, values=prices.values + change_eur_mwh), 2)


def _means(series: Series, edges_s: Ints) -> Series:
    return Series.of(edges_s[:-1], np.diff(edges_s), series.mean_over(edges_s))


def _rounded(series: Series, decimals: int) -> Series:
    return replace(series, values=series.values.round(decimals))


def _marked(lines: Iterable[str]) -> str:
    """A column says so on every row, so that no excerpt can pass for a measurement."""
    header, *rows = (line.split(",", 2) for line in "".join(lines).splitlines())
    marked = [(header, "generated"), *((row, "1") for row in rows)]
    return "".join(f"{start},{duration},{mark},{values}\n" for (start, duration, values), mark in marked)
