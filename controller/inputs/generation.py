"""Measured generation: PV and wind power, given as such or worked out from the weather."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.formats import read_columns, within_memory
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.meters import by_interval
from controller.inputs.solar import LIGHT, is_power, solar_column, solar_values
from controller.inputs.tables.columns import Column, listed, warn_of_gaps
from controller.inputs.tables.source import File
from controller.inputs.times.other_years import TYPICAL_YEAR, years_of
from controller.inputs.weather import WIND, celsius, is_in_plane, temperature_column, wind_speed_column, wind_speed_m_s
from controller.plant.wind import power_from_speed
from controller.series import EMPTY, Floats, Series
from controller.times import DAY_S, HOUR_S

log = structlog.get_logger()

_NOON_WITHIN_MIN = 45  # the season and afternoon clouds move it less than this, and a wrong time zone more
_BLOCK_ROWS = 2**15
_ROUNDING = 1e-9  # of a change of unit


@dataclass(frozen=True, eq=False)
class Generation:
    pv_mw: Series
    wind_mw: Series = EMPTY
    ghi_w_m2: Series = EMPTY  # in place of the power, where there is no site to convert it for
    in_plane: bool = False  # that irradiance is on the modules, not on the horizontal
    typical_year: bool = False  # modelled, so its dates bind it to no year's prices

    def __iter__(self) -> Iterator[Series]:
        return iter((self.pv_mw, self.wind_mw, self.ghi_w_m2))


@within_memory
def read_generation(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> Generation:
    """Wind is read only for a site that has it. Raises InputError."""
    hints = hints.of_file(file)
    columns = read_columns(file, site, hints)
    usable = [each for each in columns if not each.optional]
    if site and site.wind and not site.pv.rated_mw:
        if not len(wind_mw := _wind_mw(site, usable or columns, hints)):
            raise InputError(f"{columns[0].file}: the site has no [pv], and no column holds wind: {listed(columns)}")
        return Generation(replace(wind_mw, values=np.zeros(len(wind_mw))), wind_mw)
    _need_pv(site, columns)
    column = solar_column(columns, hints, site)
    series = _measured(column, solar_values(column, site.pv.rated_mw if site else None, hints))
    typical_year = column.typical_year or years_of(series.start_s[len(series) // 2 :][:1])[0] == TYPICAL_YEAR
    in_plane = column.measures(*LIGHT) and is_in_plane(column, columns)
    if site is None:
        return Generation(EMPTY, EMPTY, series, in_plane) if column.measures(*LIGHT) else Generation(series)
    if in_plane:
        log.info("the irradiance is in the modules' plane, so the site's tilt is not applied", file=column.file)
    flat = site.model_copy(update={"pv": site.pv.model_copy(update={"tilt_deg": 0.0})})
    pv_mw = _from_irradiance(flat if in_plane else site, series, usable) if column.measures(*LIGHT) else series
    for doubt in doubts(site, pv_mw):
        log.warning(doubt, file=column.file, column=column.header)
    return Generation(pv_mw, _wind_mw(site, usable, hints), typical_year=bool(typical_year))


@within_memory
def read_power_columns(file: File, site: Site | None = None, hints: Hints = NO_HINTS) -> dict[str, Series]:
    """Every column of power or energy, in MW, by its header: the plants of a portfolio. Raises InputError."""
    hints = hints.of_file(file)
    columns = read_columns(file, site, hints)
    _need_pv(site, columns)
    powers = [each for each in columns if is_power(each)]
    if hints.unit is not None:
        numeric = powers or [each for each in columns if not (each.optional or each.unit or each.is_identifier)]
        powers = [solar_column([each], replace(hints, column=each.header), site) for each in numeric]
    else:
        powers = [by_interval(each, hints) for each in powers]
    if not powers:
        raise InputError(f"{columns[0].file}: no column names a unit of power; give it with --unit: {listed(columns)}")
    if len({each.header for each in powers}) < len(powers):
        raise InputError(f"{columns[0].file}: two columns have the same name: {listed(powers)}")
    rated_mw = site.pv.rated_mw if site else None
    return {each.header: each.series(solar_values(each, rated_mw, hints)) for each in powers}


def within_ratings(site: Site, generation: Generation) -> Generation:
    """Clips the power at the ratings, with a warning. Returns the same object if nothing was clipped."""
    for section, rated_mw in (("pv", site.pv.rated_mw), ("wind", site.wind.rated_mw if site.wind else np.inf)):
        series: Series = getattr(generation, f"{section}_mw")
        if (peak_mw := float(series.values.max(initial=0.0))) > rated_mw * (1 + _ROUNDING):
            log.warning(f"the power is clipped at {section}.rated_mw", peak_mw=round(peak_mw, 3), rated_mw=rated_mw)
            clipped: dict[str, Any] = {f"{section}_mw": replace(series, values=np.minimum(series.values, rated_mw))}
            generation = replace(generation, **clipped)
    return generation


def _measured(column: Column, values: Floats) -> Series:
    series = column.required_series(values)
    warn_of_gaps(column, series)
    return series


def _need_pv(site: Site | None, columns: Sequence[Column]) -> None:
    if site and not site.pv.rated_mw:
        raise InputError(f"{columns[0].file}: the site has no [pv]: leave this file out, or give pv.rated_mw")


def doubts(site: Site, pv_mw: Series) -> Iterator[str]:
    """Signs that the unit or the time zone is not what the file seems to say."""
    pv_mw = pv_mw[-_BLOCK_ROWS * 16 :]  # a year of minutes tells enough
    lengths_s, power_mw = pv_mw.end_s - pv_mw.start_s, np.maximum(pv_mw.values, 0.0)
    if lengths_s.sum() >= DAY_S and 0 < power_mw.max() < 0.002 * site.pv.rated_mw:
        yield "the power stays below 0.2 % of pv.rated_mw: check that, and the unit"
    if np.median(lengths_s) > HOUR_S:
        yield "the rows last longer than an hour, so they hide most of what the battery has to even out"
    faces_noon = site.pv.tilt_deg < 5 or abs(site.pv.azimuth_deg % 180 - 90) > 75
    if faces_noon and lengths_s.sum() >= 14 * DAY_S and power_mw.any():
        after_noon = (pv_mw.start_s + lengths_s / 2) / DAY_S + site.site.longitude / 360 - 0.5  # in days
        late_min = 24 * 60 * np.angle((power_mw * lengths_s) @ np.exp(2j * np.pi * after_noon)) / (2 * np.pi)
        if abs(late_min) > _NOON_WITHIN_MIN:
            side = "after" if late_min > 0 else "before"
            yield f"the output centres {abs(late_min):.0f} minutes {side} solar noon; check time zone and longitude"


def _from_irradiance(site: Site, irradiance_w_m2: Series, columns: Sequence[Column]) -> Series:
    from controller.plant.pv import power_from_ghi  # pvlib is slow to import

    if (temperature := temperature_column(columns)) is None:
        log.info("there is no air temperature, so the modules are taken to be at 25 C", file=columns[0].file)
    air_c = temperature.series(celsius(temperature)) if temperature else EMPTY
    power_mw = np.empty(len(irradiance_w_m2))
    for first in range(0, len(power_mw), _BLOCK_ROWS):  # the sun's position takes much memory for each row
        rows = slice(first, first + _BLOCK_ROWS)
        power_mw[rows] = power_from_ghi(site, irradiance_w_m2[rows], air_c).values
    return Series(irradiance_w_m2.start_s, irradiance_w_m2.end_s, power_mw)


def _wind_mw(site: Site, columns: Sequence[Column], hints: Hints) -> Series:
    powers = [each for each in columns if is_power(each) and each.says(WIND)]
    if site.wind is None:
        if powers:
            log.warning("wind power is left out, as the site has no [wind]", file=powers[0].file)
        return EMPTY
    if len(powers) > 1:
        raise InputError(f"{powers[0].file}: several columns hold wind power; keep one of {listed(powers)}")
    if powers:
        column = by_interval(powers[0], hints)
        return _measured(column, solar_values(column, site.wind.rated_mw, hints))
    if speed := wind_speed_column(columns, site):
        return power_from_speed(site.wind, _measured(speed, wind_speed_m_s(speed, site)))
    log.warning("the site has wind, but the file has neither wind_power_mw nor wind_speed_m_s", file=columns[0].file)
    return EMPTY
