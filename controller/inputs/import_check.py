"""Checks and describes the history that `firmsun import` stores."""

from collections.abc import Iterator, Mapping, Sequence

import structlog

from controller.display.text import counted
from controller.knowledge import MEMORY_S, MarketKind, WeatherRun
from controller.series import Series
from controller.times import DAY_S, HOUR_S, iso

log = structlog.get_logger()


def measured(power_mw: Series, now_s: float) -> Series:
    """The rows that have ended. Later ones cannot have been measured, and would pass for it when their time came."""
    past = power_mw[power_mw.end_s <= now_s]
    if len(past) < len(power_mw):
        log.warning("rows in the future are left out; is the time zone right?", rows=len(power_mw) - len(past))
    if len(past) and past.end_s[-1] < now_s - MEMORY_S:
        log.warning(f"the forecasts learn from the last {MEMORY_S // DAY_S} days only, and these data are older")
    return past


def report(
    power_mw: Mapping[str, Series], weather: Sequence[WeatherRun], market: Mapping[MarketKind, Series]
) -> Iterator[str]:
    for name, series in power_mw.items():
        if len(series):
            energy_mwh = series.values @ (series.end_s - series.start_s) / HOUR_S
            yield f"{name}: {_span(series)}, {energy_mwh:,.1f} MWh"
    if weather:
        first, last = iso(weather[0].issued_s), iso(weather[-1].issued_s)
        yield f"forecasts: {counted(len(weather), 'run')} issued from {first} to {last}"
    yield from (f"market {kind.replace('_', '-')}: {_span(series)}" for kind, series in market.items() if len(series))


def _span(series: Series) -> str:
    return f"{counted(len(series), 'row')} from {iso(series.start_s[0])} to {iso(series.end_s[-1])}"
