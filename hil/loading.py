"""Builds a case from a site file and data files."""

from collections.abc import Iterable, Sequence
from datetime import date
from functools import reduce
from pathlib import Path

from controller.config import Site, load_site
from controller.errors import InputError
from controller.inputs import Hints, read_generation, read_market, read_weather
from controller.inputs.hints import NO_HINTS
from controller.knowledge import MarketKind
from controller.market.calendar import Calendar, load_calendar
from controller.series import EMPTY, Series
from controller.times import ceil_to, floor_to
from hil.case import Case

Files = Path | str | Sequence[Path | str]


def load_case(
    site: Site | Path | str,
    pv: Files,
    *,
    forecast: Files = (),
    prices: Files = (),
    intraday_prices: Files = (),
    imbalance_prices: Files = (),
    first_day: date | None = None,
    last_day: date | None = None,
    pv_hints: Hints = NO_HINTS,
    forecast_hints: Hints = NO_HINTS,
    price_hints: Hints = NO_HINTS,
) -> Case:
    """Without days, the case spans the PV data. Where files overlap, the later one counts. Raises InputError."""
    site = site if isinstance(site, Site) else load_site(site)
    calendar = load_calendar(site.market.calendar)
    generation = [read_generation(path, site, pv_hints) for path in _each(pv)]
    pv_mw, wind_mw = _joined(part.pv_mw for part in generation), _joined(part.wind_mw for part in generation)
    start_s, end_s = _span_s(pv_mw, calendar, first_day, last_day, ", ".join(map(str, _each(pv))))
    weather = [run for path in _each(forecast) for run in read_weather(path, site, forecast_hints)]
    # A day-ahead column beside the intraday prices comes first, so that it only fills what `prices` lacks.
    tables = [read_market(path, site, price_hints, "intraday") for path in _each(intraday_prices)]
    tables += [read_market(path, site, price_hints, "imbalance") for path in _each(imbalance_prices)]
    tables += [read_market(path, site, price_hints, "day_ahead") for path in _each(prices)]
    market: dict[MarketKind, Series] = {}
    for table in tables:
        market |= {kind: market.get(kind, EMPTY).updated(series) for kind, series in table.items()}
    return Case(site, calendar, pv_mw, start_s, end_s, wind_mw, sorted(weather, key=lambda run: run.issued_s), market)


def _each(files: Files) -> Sequence[Path | str]:
    return [files] if isinstance(files, Path | str) else files


def _joined(parts: Iterable[Series]) -> Series:
    return reduce(Series.updated, parts, EMPTY)


def _span_s(pv_mw: Series, calendar: Calendar, first: date | None, last: date | None, files: str) -> tuple[int, int]:
    """Whole periods, within the data."""
    if not len(pv_mw):
        raise InputError("a case needs PV data: give --pv FILE")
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
