"""The weather in a file: irradiance, air temperature and wind speed."""

import re
from collections.abc import Sequence

import numpy as np
import structlog

from controller.config import Site
from controller.inputs.tables.columns import Column
from controller.inputs.tables.headers import words
from controller.plant.wind import hub_speed_m_s
from controller.series import Floats

log = structlog.get_logger()

IRRADIANCE = r"ghi|gti|poa|irr\w*|radia\w*|shortwave|ssrd|swdown|\w*strahlung"
IN_PLANE = r"poa|gti|tilted|plane|plano|inclinad[ao]|inclined|piano|inclinat[ao]|\w*ebene|geneigt\w*|gpoa|gii|glob inc"
NOT_GLOBAL = (
    r"dni|dhi|bni|bhi|direct[ao]?|dirett[ao]|direkt\w*|diffus\w*|difusa|beam|clear ?sky|clear|terrestrial|toa|longwave|"
    r"reflected|uv"
)
FORECAST = r"forecasts?|forecasted|prevision|previst[ao]|prediccion|predicted|\w*prognose|vorhersage|previsione"
WIND = r"wind|eolic[ao]|viento"
_NOT_AIR = (
    r"modul\w*|cell|celula|panel|zell\w*|cella|dew\w*|rocio|apparent|soil|inverter|inversor|battery|bateria|max|min"
)


def is_in_plane(column: Column, columns: Sequence[Column]) -> bool:
    """Whether irradiance is that on the modules: by its header, or by the column of ones that `firmsun read` adds."""
    marks = [each for each in columns if words(each.header) == "in plane"]
    return column.says(IN_PLANE) or any(np.nansum(each.read()) > 0 for each in marks)


def temperature_column(columns: Sequence[Column]) -> Column | None:
    found = [
        each
        for each in columns
        if each.says(r"temp\w*|\w+temperatur|t2m|tamb|tair|t amb|t air") and not each.says(_NOT_AIR)
    ]
    return found[0] if found else None


def celsius(column: Column) -> Floats:
    values = column.read()
    if column.says("f|degf|fahrenheit"):
        values = (values - 32) / 1.8
    elif column.says("k|kelvin"):
        values = values - 273.15
    if (wild := np.abs(values) > 70).any():
        note = "temperatures beyond 70 C are left out; name another unit in the header, as in (F) or (K)"
        log.warning(note, file=column.file, column=column.header, rows=int(wild.sum()))
    return np.where(wild, np.nan, values)


def wind_speed_column(columns: Sequence[Column], site: Site | None) -> Column | None:
    """Of speeds at several heights, the nearest to the hub."""
    speeds = [each for each in columns if each.says(f"{WIND}|windspeed|ws") and not each.says("gusts?|rachas?|max")]
    found = [each for each in speeds if each.measures("speed")]
    if site is None or site.wind is None:
        return found[0] if found else None
    wind = site.wind
    if not found and (bare := [each for each in speeds if each.says("speed|velocidad|windspeed|ws")]):
        raise bare[0].error("has no unit; add one to the header, as in wind_speed_m_s or (km/h)")
    return min(
        found, key=lambda each: abs((_height_m(each) or wind.measured_height_m) - wind.hub_height_m), default=None
    )


def wind_speed_m_s(column: Column, site: Site | None) -> Floats:
    """For a site with wind, at its `measured_height_m`."""
    values, height_m = column.converted(), _height_m(column)
    values = np.where((values < 0) | (values > 100), np.nan, values)
    if site is None or site.wind is None or height_m is None:
        return values
    at_hub = hub_speed_m_s(site.wind.model_copy(update={"measured_height_m": height_m}), values)
    return at_hub / hub_speed_m_s(site.wind, np.ones(1))


def _height_m(column: Column) -> float | None:
    found = re.search(r"\b([1-9]\d{0,2}) ?m\b(?! s\b)", words(column.header))
    return float(found[1]) if found else None
