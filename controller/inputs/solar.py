"""The column that gives PV, as power, energy or irradiance, and whether its values can be true."""

from collections.abc import Sequence

import numpy as np
import structlog

from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.tables.columns import Column, listed, named, only, with_unit
from controller.inputs.tables.headers import Quantity
from controller.inputs.weather import FORECAST, IN_PLANE, IRRADIANCE, NOT_GLOBAL, WIND
from controller.series import Floats
from controller.times import HOUR_S, iso

log = structlog.get_logger()

POWER: tuple[Quantity, ...] = "power", "energy", "share"
LIGHT: tuple[Quantity, ...] = "irradiance", "irradiation"
UNITS = "W, kW, MW, pu, Wh, kWh, MWh or W/m2"

_GRID = r"grid|red|meter|contador|export\w*|import\w*"
_PV = r"pv|fv|solar|fotovoltaica?|photovoltaic"
_OUTPUT = rf"{_PV}|power|potencia|energy|energia|produc\w*|genera\w*|output|yield|p ?ac"
_NOT_PV = (
    r"load|demand|demanda|consum\w*|batter\w*|bateria|rated|nominal|capacity(?! factor)|limit|setpoint|committed|"
    r"reactiv[ea]|position|trade"
)
_MARKERS = -999.0, -9999.0, -99999.0, -999.9, -9999.9  # what loggers write for a missing value
_MOST_RATINGS = 20.0  # a column that stays beyond this many times the rating is in another unit
_SPIKE = 3.0  # a value this many times both the rating and the column's high values is no measurement


def is_power(column: Column) -> bool:
    share_of_output = column.measures("share") and (column.says(f"{_OUTPUT}|{WIND}") or not column.says("pct"))
    return (column.measures("power", "energy") or share_of_output) and not column.optional


def solar_column(columns: Sequence[Column], hints: Hints, forecast: bool = False) -> Column:
    """Power comes before energy, and both before irradiance. A forecast and a measurement are never mistaken."""
    column = named(columns, hints) if hints.column else _likeliest(columns, hints, forecast)
    if not hints.column and sum(each.measures("power", "energy") or each is column for each in columns) > 1:
        log.info("of several columns, took one as the PV", file=column.file, column=column.header)
    return with_unit(column, hints, UNITS, *POWER, *LIGHT)


def _likeliest(columns: Sequence[Column], hints: Hints, forecast: bool) -> Column:
    usable = [each for each in columns if not each.optional and not each.says(f"{WIND}|{_NOT_PV}|{NOT_GLOBAL}")]
    if any(each.says(FORECAST) and each.measures(*POWER, *LIGHT) for each in usable):
        usable = [each for each in usable if each.says(FORECAST) == forecast] or usable
    if any(each.says(_PV) and is_power(each) for each in usable):
        usable = [each for each in usable if each.says(_PV) or not each.says(_GRID)]
    bare = [each for each in usable if each.unit is None]
    powers, lights = [each for each in usable if is_power(each)], [each for each in usable if each.measures(*LIGHT)]
    if len(powers) == 2 and {each.measures("energy") for each in powers} == {True, False}:
        powers = [each for each in powers if not each.measures("energy") or each.says(_PV)]
    tiers = [
        powers,
        [each for each in bare if each.says(_OUTPUT) and not each.says(IRRADIANCE)],
        [each for each in lights if not each.says(IN_PLANE)] or lights,
        [each for each in bare if each.says(IRRADIANCE)],
        bare,
    ]
    if found := next(filter(None, tiers), None):
        exact = "^(power|pv|pv available|pv power|ghi|shortwave radiation) (mw|kw|w|pu|w m2)$"
        return only(found, "PV (a backtest adds several up with --plant)", hints, exact, "available")
    if empty := [each for each in columns if each.optional and each.measures(*POWER, *LIGHT)]:
        raise empty[0].error("holds no values")
    raise InputError(
        f"{columns[0].file}: no column holds PV power or irradiance; "
        f"choose one with {hints.option('column')}: {listed(columns)}"
    )


def solar_values(column: Column, rated_mw: float | None, hints: Hints) -> Floats:
    """In MW or W/m2. A few impossible values are left out; many mean that the unit is wrong."""
    values = column.converted(_MARKERS)
    if column.measures("energy", "irradiation") and column.issued_s is None:
        _refuse_counter(column, values)
    if column.measures("share"):
        if rated_mw is None:
            raise column.error("is per unit of the plant's rating; give the site file with --site")
        values = values * rated_mw
    sizes = np.abs(values[np.abs(values) > 0])
    if not len(sizes):
        return values
    high = float(np.quantile(sizes, 0.98, method="lower"))
    full, unit = (1000.0, "W/m2") if column.measures(*LIGHT) else (rated_mw or high, "MW")
    if high > 1.5 * full:
        advice = f"if its unit is another, give it with {hints.option('unit')}"
        cause = f"reaches {high:g} {unit}, where the plant's full output is {full:g}; {advice}"
        if high > _MOST_RATINGS * full:
            raise column.error(cause)
        log.warning(f"the column {cause}", file=column.file, column=column.header)
    if (rated_mw or len(sizes) >= 200) and (spikes := np.abs(values) > _SPIKE * max(full, high)).any():
        first = iso(column.start_s[spikes.argmax()])
        log.warning("impossible values are left out", file=column.file, rows=int(spikes.sum()), first=first)
        values = np.where(spikes, np.nan, values)
    if np.nansum(values) < -0.05 * full * len(sizes):
        raise column.error("is mostly negative; generation must be positive")
    return values


def _refuse_counter(column: Column, values: Floats) -> None:
    """A running total never falls but to start again, and holds its level through the evening."""
    series = column.series(values)
    before, after = series.values[:-1], series.values[1:]
    level_s = (series.end_s - series.start_s)[1:][(after == before) & (after > 0)].sum()
    falls = (after < before) & (after > 0.05 * before)
    if not falls.any() and np.count_nonzero(after > before) >= 4 and level_s >= 3 * HOUR_S:
        raise column.error("looks like a running total; give the energy of each interval, or the power")
