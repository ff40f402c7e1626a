"""Schedules: the power that the plant is committed to deliver in each period."""

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.formats import read_columns, within_memory
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.tables.columns import Column, listed, named, only, with_unit
from controller.inputs.tables.source import File
from controller.market.calendar import load_calendar
from controller.series import Series
from controller.times import QUARTER_S, iso

log = structlog.get_logger()

_CONFIRMED = r"schedule\w*|programa\w*|committed|confirmed|accepted|casad[ao]|final"


@within_memory
def read_schedule(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> Series:
    """Power in MW, positive when exporting. With a site, a row for each of its market periods. Raises InputError."""
    period_s = load_calendar(site.market.calendar).period_s if site else QUARTER_S
    columns = read_columns(file, site, hints, period_s)
    column = named(columns, hints) if hints.column else _likeliest(columns, hints)
    column = with_unit(column, hints, "W, kW, MW, Wh, kWh or MWh", "power", "energy")
    values = column.converted()
    series = column.required_series(values)
    if (blank := np.isnan(values)).any():
        log.warning("periods with no value keep their commitment", file=column.file, periods=int(blank.sum()))
    return series if site is None else _by_period(column, series, period_s)


def _likeliest(columns: list[Column], hints: Hints) -> Column:
    usable = [each for each in columns if not each.optional and not each.says("trade|price|precio")]
    found = [each for each in usable if each.measures("power")] or [each for each in usable if each.measures("energy")]
    if not (found := found or [each for each in usable if each.unit is None]):
        raise InputError(f"{columns[0].file}: no column has values of a scheduled power: {listed(columns)}")
    return only(found, "scheduled power", hints, _CONFIRMED, "position")


def _by_period(column: Column, series: Series, period_s: int) -> Series:
    """A value for each market period. A longer row holds for all its periods, and shorter rows must fill theirs."""
    lengths_s = series.end_s - series.start_s
    grid_s = np.minimum(lengths_s, period_s)
    if (off := (series.start_s % grid_s > 0) | (lengths_s % grid_s > 0) | (period_s % grid_s > 0)).any():
        raise column.error(f"has a row at {iso(series.start_s[off.argmax()])} that does not fit the market's periods")
    edges_s = np.arange(series.start_s[0] // period_s * period_s, series.end_s[-1] + period_s, period_s)
    area, covered_s = series.integral_over(edges_s)
    if (partly := (covered_s > 0) & (covered_s < period_s)).any():
        raise column.error(
            f"covers only part of the {period_s // 60}-minute period from {iso(edges_s[partly.argmax()])}"
        )
    if (lengths_s > period_s).any():
        note = f"rows of {lengths_s.max() // 60} minutes hold for each {period_s // 60}-minute period in them"
        log.info(note, file=column.file)
    return Series.of(edges_s[:-1], period_s, np.where(covered_s > 0, np.round(area / period_s, 6) + 0.0, np.nan))
