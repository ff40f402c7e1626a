"""Measured generation: PV and wind power, given as such or worked out from the weather."""

from collections.abc import Sequence
from typing import NamedTuple

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.columns import Column, finished, listed
from controller.inputs.formats import read_columns
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.solar import LIGHT, is_power, solar_column, solar_values
from controller.inputs.source import File
from controller.inputs.weather import IN_PLANE, WIND, celsius, temperature_column, wind_speed_column, wind_speed_m_s
from controller.plant.wind import power_from_speed
from controller.series import EMPTY, Series

log = structlog.get_logger()


class Generation(NamedTuple):
    pv_mw: Series
    wind_mw: Series = EMPTY
    ghi_w_m2: Series = EMPTY  # in place of the power, where there is no site to convert it for


def read_generation(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> Generation:
    """Wind is read only for a site that has it. Raises InputError."""
    columns = read_columns(file, site, hints)
    column = solar_column(columns, hints)
    series = finished(column, column.series(solar_values(column, site and site.pv.rated_mw, hints)))
    if site is None:
        return Generation(EMPTY, EMPTY, series) if column.measures(*LIGHT) else Generation(series)
    usable = [each for each in columns if not each.spare]
    pv_mw = _from_irradiance(site, column, series, usable) if column.measures(*LIGHT) else series
    if len(pv_mw) > 100 and 0 < pv_mw.values.max() < 0.002 * site.pv.rated_mw:
        note = f"the power stays below 0.2 % of pv.rated_mw; is {hints.option('unit')} needed?"
        log.warning(note, file=column.file, column=column.header)
    return Generation(pv_mw, _wind_mw(site, usable, hints))


def read_power_columns(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> dict[str, Series]:
    """Every column of power or energy, in MW, by its header: the plants of a portfolio. Raises InputError."""
    columns = read_columns(file, site, hints)
    powers = [each for each in columns if is_power(each)]
    if hints.unit is not None:
        numeric = powers or [each for each in columns if not each.spare and each.unit is None]
        powers = [solar_column([each], Hints(column=each.header, unit=hints.unit)) for each in numeric]
    if not powers:
        raise InputError(f"{columns[0].file}: no column names a unit of power; give it with --unit: {listed(columns)}")
    if len({each.header for each in powers}) < len(powers):
        raise InputError(f"{columns[0].file}: two columns have the same name: {listed(powers)}")
    rated_mw = site and site.pv.rated_mw
    return {each.header: each.series(solar_values(each, rated_mw, hints)) for each in powers}


def _from_irradiance(site: Site, column: Column, irradiance_w_m2: Series, columns: Sequence[Column]) -> Series:
    from controller.plant.pv import power_from_ghi  # it brings pvlib and pandas

    if column.says(IN_PLANE):  # the sensor is tilted already
        site = site.model_copy(update={"pv": site.pv.model_copy(update={"tilt_deg": 0.0})})
    if (temperature := temperature_column(columns)) is None:
        log.info("there is no air temperature, so the modules are taken to be at 25 C", file=column.file)
        return power_from_ghi(site, irradiance_w_m2)
    return power_from_ghi(site, irradiance_w_m2, temperature.series(celsius(temperature)))


def _wind_mw(site: Site, columns: Sequence[Column], hints: Hints) -> Series:
    powers = [each for each in columns if is_power(each) and each.says(WIND)]
    if site.wind is None:
        if powers:
            log.warning("wind power is left out, as the site has no [wind]", file=powers[0].file)
        return EMPTY
    if len(powers) > 1:
        raise InputError(f"{powers[0].file}: several columns hold wind power; keep one of {listed(powers)}")
    if powers:
        (column,) = powers
        return finished(column, column.series(solar_values(column, site.wind.rated_mw, hints)))
    if speed := wind_speed_column(columns, site):
        return power_from_speed(site.wind, finished(speed, speed.series(wind_speed_m_s(speed, site))))
    log.warning("the site has wind, but the file has neither wind_power_mw nor wind_speed_m_s", file=columns[0].file)
    return EMPTY
