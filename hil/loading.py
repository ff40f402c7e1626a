"""Builds a case from a site file and data files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from fnmatch import fnmatchcase
from pathlib import Path

import structlog

from controller.config import Site, load_site
from controller.errors import InputError
from controller.inputs import Generation, Hints, read_generation, read_power_columns
from controller.inputs.generation import doubts
from controller.inputs.hints import NO_FILE_HINTS, NO_HINTS, FileHints
from controller.inputs.merging import all_auctions, all_generation, all_markets, all_reserve_prices, all_weather, joined
from controller.inputs.reserves import read_activation, read_frequency
from controller.inputs.tables.headers import words
from controller.inputs.tables.source import File
from controller.market.calendar import Calendar, load_calendar
from controller.series import EMPTY, Series
from controller.times import ceil_to, floor_to
from hil.case import Case
from hil.pv_data.portfolio import combine
from hil.pv_data.typical_year import data_notes, on_days_of_run

log = structlog.get_logger()

Files = Path | str | Sequence[Path | str]


def load_case(
    site: Site | Path | str,
    pv: Files = (),
    *,
    forecast: Files = (),
    prices: Files = (),
    intraday_prices: Files = (),
    imbalance_prices: Files = (),
    auction_prices: Mapping[str, Files] | None = None,
    reserve_prices: Mapping[str, Files] | None = None,
    frequency: Files = (),
    activation: Files = (),
    plants: Sequence[str] = (),
    scale: float = 1.0,
    typical_year: bool = False,
    first_day: date | None = None,
    last_day: date | None = None,
    hints: FileHints = NO_FILE_HINTS,
) -> Case:
    """Without days, the case spans the PV data, or for a battery alone the prices. Raises InputError.

    Where files overlap, the later one counts. `auction_prices` has the files of each intraday gate by its name, as in
    `{"IDA1": "ida1.csv"}`. A typical year, as a file of PVGIS, PVsyst or PVWatts is, is laid on the days of the prices.
    """
    site = site if isinstance(site, Site) else load_site(site)
    calendar = load_calendar(site.market.calendar)
    if not site.pv.rated_mw and (scale != 1 or typical_year or (plants and not pv)):
        raise InputError("--plant, --scale and --typical-year are for PV data, and the site has no [pv]")
    if not site.reserves and (reserve_prices or frequency or activation):
        log.warning("the site has no [reserves], so it sells none")
    if site.reserve_warning:
        log.warning(site.reserve_warning)
    if site.generation_mw and not pv:
        raise InputError(f"a case needs {'PV' if site.pv.rated_mw else 'wind'} data: give --pv FILE")
    each_mw, read = load_plants(site, pv, plants, hints.pv)
    as_measured = not plants and scale == 1
    pv_mw, notes = (joined(each_mw.values()), {}) if as_measured else combine(each_mw, scale, site.pv.rated_mw)
    for doubt in doubts(site, pv_mw) if plants else ():  # one column says little about the whole site
        log.warning(doubt, plants=",".join(plants))
    weather = all_weather(_each(forecast), site, hints.forecast)
    if scale != 1:
        weather = [replace(run, power_mw=replace(run.power_mw, values=scale * run.power_mw.values)) for run in weather]
    market = all_markets(_each(prices), _each(intraday_prices), _each(imbalance_prices), site, hints.prices)
    market |= all_auctions({gate: _each(files) for gate, files in (auction_prices or {}).items()}, site, hints.prices)
    market |= all_reserve_prices({k: _each(files) for k, files in (reserve_prices or {}).items()}, site, hints.prices)
    if not pv:
        pv_mw = _nothing_during(market.get("day_ahead", EMPTY))
    generation = Generation(pv_mw, read.wind_mw, typical_year=typical_year or read.typical_year)
    if generation.typical_year:
        generation = on_days_of_run(generation, market.get("day_ahead", EMPTY), weather, calendar, first_day, last_day)
    start_s, end_s = _span_s(generation.pv_mw, calendar, first_day, last_day, ", ".join(map(str, _each(pv or prices))))
    notes |= data_notes(generation, weather)
    given: tuple[Files, ...] = pv, forecast, prices, intraday_prices, imbalance_prices, *(auction_prices or {}).values()
    given += frequency, activation, *(reserve_prices or {}).values()
    files = [Path(file) for each in given for file in _each(each)]
    case = Case(site, calendar, generation.pv_mw, start_s, end_s, generation.wind_mw, weather, market, notes, files)
    return replace(
        case,
        frequency_hz=_signal(case, read_frequency, _each(frequency), hints.prices),
        afrr_share=_signal(case, read_activation, _each(activation), hints.prices),
    )


def _signal(case: Case, read: Callable[[File, Site, Hints], Series], files: Sequence[File], hints: Hints) -> Series:
    series = joined(read(file, case.site, hints) for file in files).between(case.start_s, case.end_s)
    if files and not len(series):
        raise InputError(f"{', '.join(map(str, files))}: there are no data for the days of the run")
    return series


def load_plants(
    site: Site, pv: Files, plants: Sequence[str] = (), hints: Hints = NO_HINTS
) -> tuple[dict[str, Series], Generation]:
    """The power of each PV plant, and what else the `pv` files hold.

    `plants` are columns of the `pv` tables, patterns for them, or further files. Where none of them is a column,
    the `pv` files are one plant.
    """
    files = [name for name in plants if Path(name).is_file()]
    if patterns := [name for name in plants if name not in files]:
        each_mw, read = _columns_mw(site, _each(pv), patterns, hints), Generation(EMPTY)
    else:
        read = all_generation(_each(pv), site, hints)
        each_mw = {", ".join(map(str, _each(pv))): read.pv_mw}
    return each_mw | {name: read_generation(name, site, hints).pv_mw for name in files}, read


def _columns_mw(site: Site, files: Sequence[Path | str], patterns: list[str], hints: Hints) -> dict[str, Series]:
    tables = [read_power_columns(path, site, hints) for path in files]
    headers = list(dict.fromkeys(header for table in tables for header in table))
    chosen: list[str] = []
    for pattern in patterns:
        fits = [each for each in headers if each == pattern or fnmatchcase(each.lower(), pattern.lower())]
        fits = fits or [each for each in headers if f"{words(each)} ".startswith(f"{words(pattern)} ")]
        if not fits:
            raise InputError(f"--plant {pattern} is no file, and no column of power: choose from {', '.join(headers)}")
        chosen += fits
    return {header: joined(table.get(header, EMPTY) for table in tables) for header in chosen}


def _nothing_during(prices: Series) -> Series:
    """One row of 0 MW, so that a gap in the prices is no outage."""
    if not len(prices):
        raise InputError("a battery alone is run over the days of its prices: give --prices FILE")
    return Series.of(prices.start_s[:1], prices.end_s[-1] - prices.start_s[0], [0.0])


def _each(files: Files) -> Sequence[Path | str]:
    return [files] if isinstance(files, Path | str) else files


def _span_s(pv_mw: Series, calendar: Calendar, first: date | None, last: date | None, files: str) -> tuple[int, int]:
    """Whole periods, within the data."""
    if not len(pv_mw):
        raise InputError(f"{files}: there are no data")
    start_s, end_s = ceil_to(pv_mw.start_s[0], calendar.period_s), floor_to(pv_mw.end_s[-1], calendar.period_s)
    if start_s >= end_s:
        raise InputError(f"{files}: the data do not span one whole market period of {calendar.period_min} minutes")
    if first and last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    earliest, latest = calendar.day_of(start_s), calendar.day_of(end_s - 1)
    for option, day in (("--from", first), ("--to", last)):
        if day and not earliest <= day <= latest:
            raise InputError(f"{option} {day} is outside the data of {files}, which run from {earliest} to {latest}")
    start_s = max(start_s, calendar.day_span_s(first or earliest)[0])
    end_s = min(end_s, calendar.day_span_s(last or latest)[1])
    if not len(pv_mw.between(start_s, end_s)):
        raise InputError(f"{files}: there are no data from {first or earliest} to {last or latest}")
    return start_s, end_s
