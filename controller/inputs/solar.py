"""The column that gives PV, as power, energy or irradiance, and whether its values can be true."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError
from controller.inputs.hints import Hints
from controller.inputs.meters import by_interval, sum_of, with_registers_joined
from controller.inputs.tables.columns import Column, all_named, listed, named, only, with_unit
from controller.inputs.tables.headers import Quantity, unit_named, words
from controller.inputs.weather import FORECAST, IN_PLANE, IRRADIANCE, NOT_GLOBAL, WIND
from controller.series import Floats
from controller.times import iso

log = structlog.get_logger()

POWER: tuple[Quantity, ...] = "power", "energy", "share"
LIGHT: tuple[Quantity, ...] = "irradiance", "irradiation"
UNITS = "W, kW, MW, pu, Wh, kWh, MWh or W/m2"

_GRID = r"grid|red|meter|contador|export\w*|import\w*|feed in|purchased|netz\w*|einspeisung|rete|immess[ao]"
_PV = r"pv|fv|solar|fotovoltaic[ao]?|photovoltai(?:cs?|k)"
_MADE = r"produ[cz]\w*|genera\w*|\w*erzeugung|erzeugte?|prodott[ao]"
_OUTPUT = rf"{_PV}|{_MADE}|power|potencia|potenza|\w*leistung|energy|energi[ae]|\w*ertrag|output|yield|p ?ac"
_NOT_PV = (
    r"load|demand|demanda|consum\w*|batter\w*|bateria|rated|nominal|capacity(?! factor)|limit|setpoint|committed|"
    r"reactiv[ea]|position|trade|\w*verbrauch|\w*bezug|blind\w*|carico|prelevat[ao]|reattiva|offtake|afname"
)
# With no unit in its header, such a column is not offered for --unit.
_OTHER_QUANTITY = (
    r"zenith|azimuth|angle|elevation|height|albedo|temp\w*|humidity|pressure|cloud\w*|volt\w*|tension\w*|spannung|"
    r"current|corrente?|frequen\w*|factor|ratio|soc|price|precio|preis|prezzo|flag|status|quality|id|^generated$|"
    r"number|numero|nr|serial|ean|index|column 1|^in plane$"
)
_FULL_W_M2 = 1000.0
_MOST_RATINGS = 20.0  # a column that stays beyond this many times the rating is in another unit
_SPIKE = 3.0  # a value this many times both the rating and the column's high values is no measurement


def is_power(column: Column) -> bool:
    share_of_output = column.measures("share") and (column.says(f"{_OUTPUT}|{WIND}") or not column.says("pct"))
    return (column.measures("power", "energy") or share_of_output) and not column.optional


def solar_column(columns: Sequence[Column], hints: Hints, site: Site | None, forecast: bool = False) -> Column:
    """The PV's column: power if there is any, else energy, else irradiance. Forecasts are told from measurements."""
    if not forecast:
        columns = _with_sums(columns, hints)
    found = all_named(columns, hints, *POWER, *LIGHT) if hints.column else columns
    if hints.column and words(hints.column) != words(found[0].area):
        column = named(found, hints)
    else:
        column = _likeliest(found, hints, forecast)
        if sum(each.measures("power", "energy") or each is column for each in found) > 1:
            log.info("of several columns, took one as the PV", file=column.file, column=column.header)
    if column.unit is None and column.says(IRRADIANCE) and not hints.column:
        return by_interval(with_unit(column, hints, "W/m2, kW/m2, or Wh/m2 in each row", *LIGHT), hints)
    doubted = hints.unit is not None and site is not None and _misfits(column, site.pv.rated_mw)
    return by_interval(with_unit(column, hints, UNITS, *POWER, *LIGHT, doubted=doubted), hints)


def _with_sums(columns: Sequence[Column], hints: Hints) -> list[Column]:
    """The columns with the sums of a meter's registers, or just the sum that `--column "2 + 3"` asks for."""
    name = hints.column or ""
    if not all(names := [*map(str.strip, name.split("+"))]) or len(names) < 2 or any(name in c.header for c in columns):
        return with_registers_joined(columns, name)
    return [sum_of([named(columns, replace(hints, column=each), *POWER) for each in names], name)]


def _misfits(column: Column, rated_mw: float) -> bool:
    """Whether the unit that the file states cannot be right for this plant."""
    full = _FULL_W_M2 if column.measures(*LIGHT) else 1.0 if column.measures("share") else rated_mw
    return not 0.002 * full <= np.nanmax(column.converted(), initial=0.0) <= 1.5 * full


def _likeliest(columns: Sequence[Column], hints: Hints, forecast: bool) -> Column:
    usable = [each for each in columns if not each.optional and not each.says(f"{WIND}|{_NOT_PV}|{NOT_GLOBAL}")]
    if any(each.says(FORECAST) and each.measures(*POWER, *LIGHT) for each in usable):
        usable = [each for each in usable if each.says(FORECAST) == forecast] or usable
    if any(each.says(f"{_PV}|{_MADE}") and is_power(each) for each in usable):
        usable = [each for each in usable if each.says(f"{_PV}|{_MADE}") or not each.says(_GRID)]
    bare = [each for each in usable if each.unit is None and not each.says(_OTHER_QUANTITY)]
    if (given := unit_named(hints.unit or "")) and given.quantity in LIGHT:
        bare = [each for each in bare if each.says(IRRADIANCE)] or bare
    powers, lights = [each for each in usable if is_power(each)], [each for each in usable if each.measures(*LIGHT)]
    if sum(not each.measures("energy") for each in powers) == 1:
        powers = [each for each in powers if not each.measures("energy") or each.says(_PV)]
    tiers = [
        powers,
        [each for each in bare if each.says(_OUTPUT) and not each.says(IRRADIANCE)],
        [each for each in lights if not each.says(IN_PLANE)] or lights,
        [each for each in bare if each.says(IRRADIANCE) and not each.says(IN_PLANE)],
        [each for each in bare if each.says(IRRADIANCE)],
        bare,
    ]
    if found := next(filter(None, tiers), None):
        exact = "^(power|pv|pv available|pv power|ghi|shortwave radiation) (mw|kw|w|pu|w m2)$"
        if len(found) == 2 and any(each.says("dc") for each in found):
            found = [each for each in found if each.says("ac")] or found
        return only(found, "PV (A+B adds two up)", hints, exact, "available", "pv delivered")
    if empty := [each for each in columns if each.optional and each.measures(*POWER, *LIGHT)]:
        raise max(empty, key=lambda each: bool(each.meaning)).without_values()
    raise InputError(
        f"{columns[0].file}: no column holds PV power or irradiance; "
        f"choose one with {hints.option('column')}: {listed(columns)}"
    )


def solar_values(column: Column, rated_mw: float | None, hints: Hints) -> Floats:
    """In MW or W/m2. A few impossible values are left out; many mean that the unit is wrong."""
    values = column.without_markers().converted()
    if column.measures("share"):
        if rated_mw is None:
            raise column.error("is per unit of the plant's rating; give the site file with --site")
        values = values * rated_mw
    high, count = _high(values)
    if not count:
        return values
    full, unit = (_FULL_W_M2, "W/m2") if column.measures(*LIGHT) else (rated_mw or high, "MW")
    if high > 1.5 * full:
        advice = f"if its unit is another, give it with {hints.option('unit')}"
        advice += "" if rated_mw else f" and {hints.option('column')}"
        cause = f"reaches {high:g} {unit}, where the plant's full output is {full:g}; {advice}"
        if high > _MOST_RATINGS * full:
            raise column.error(cause)
        log.warning(f"the column {cause}", file=column.file, column=column.header)
    if (rated_mw or count >= 200) and (spikes := np.abs(values) > _SPIKE * max(full, high)).any():
        first = iso(column.start_s[spikes.argmax()])
        log.warning("impossible values are left out", file=column.file, rows=int(spikes.sum()), first=first)
        values = np.where(spikes, np.nan, values)
    if np.nansum(values) < -0.05 * full * count:
        raise column.error("is mostly negative; generation must be positive")
    return values


def _high(values: Floats) -> tuple[float, int]:
    """The 98th percentile of the magnitudes that are not zero, and their count."""
    sizes = np.abs(values[np.abs(values) > 0])
    return float(np.quantile(sizes, 0.98, method="lower", overwrite_input=True)) if len(sizes) else 0.0, len(sizes)
