"""Reserve prices, the grid's frequency, and the system operator's aFRR setpoint. Each reader raises InputError."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from controller.config import Site
from controller.errors import InputError
from controller.inputs.formats import read_columns, within_memory
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.reserves.regelleistung import is_result_overview, read_result_overview
from controller.inputs.tables.columns import Column, listed, named
from controller.inputs.tables.currency import is_foreign
from controller.inputs.tables.source import File, load
from controller.inputs.tables.workbook import read_workbook
from controller.market.reserves.rules import PRODUCTS, Product
from controller.schema import suggestion
from controller.series import Series
from controller.times import HOUR_S, iso

_MOST_EUR_MW_H = 100_000
_WIDEST_HZ = 2.5  # beyond this, generators leave the grid
_MOST_SHARE = 2.0  # operators also call on energy bids that won no capacity


def product_named(name: str) -> Product:
    for product in PRODUCTS:
        if product == name:
            return product
    raise InputError(f"--reserve-prices {name}: there is no such product: {suggestion(name, list(PRODUCTS))}")


@within_memory
def read_reserve_prices(file: File, product: Product, site: Site, hints: Hints = NO_HINTS) -> Series:
    """Each block's marginal price, in EUR/MW/h."""
    hints, source, rules = _without_column(hints).of_file(file), load(file), site.reserve_rules
    if source.is_zip and is_result_overview(table := read_workbook(source, hints.sheet)):
        column = read_result_overview(table, product)
    else:
        columns = read_columns(source, site, hints)
        own = [each for each in columns if not each.says("mean|average|min|mwh") and not each.says(_others(product))]
        column = _only(columns, own, "marginal|price|eur", "a marginal price, such as price_eur_mw_h", hints)
    if is_foreign(column.header):
        raise column.error("is in a currency that does not fit: firmsun reads euros only")
    for_block = column.says("eur mw") and not column.says("eur mw h")
    series = column.required_series(column.read() / ((column.end_s - column.start_s) / HOUR_S if for_block else 1))
    _check_range(column, series, 0, _MOST_EUR_MW_H, "EUR/MW/h")
    for start_s, end_s in zip(series.start_s.tolist(), series.end_s.tolist(), strict=True):
        if (start_s, end_s) != rules.block_s(start_s):
            blocks = f"{rules.block_h} hours from midnight in {rules.timezone}"
            raise column.error(f"has a row from {iso(start_s)} to {iso(end_s)}, which is no block of {blocks}")
    return series


@within_memory
def read_frequency(file: File, site: Site, hints: Hints = NO_HINTS) -> Series:
    """The grid's frequency, in Hz."""
    hints, nominal_hz = _without_column(hints).of_file(file), site.reserve_rules.fcr.nominal_hz
    columns = read_columns(file, site, hints)
    column = _only(columns, columns, r"freq\w*|hz", "the frequency, such as frequency_hz", hints)
    series = column.required_series(column.read())
    _check_range(column, series, nominal_hz - _WIDEST_HZ, nominal_hz + _WIDEST_HZ, "Hz")
    return series


@within_memory
def read_activation(file: File, site: Site, hints: Hints = NO_HINTS) -> Series:
    """The share of aFRR that is activated, positive upwards. A power is the whole market's."""
    hints, rules = _without_column(hints).of_file(file), site.reserve_rules
    source = load(file)
    if "Deutschland pos" in source.head and not hints.decimal:  # it never groups thousands, so 9.848 has decimals
        hints = replace(hints, decimal="comma" if "," in source.head else "point")
    columns = read_columns(source, site, hints)
    up, down = ([each for each in columns if each.says(rf"deutschland {side}\w*")] for side in ("pos", "neg"))
    if up and down and not hints.column:  # netztransparenz.de
        column, values = up[0], up[0].converted() - down[0].converted()
    else:
        column = _only(columns, columns, "setpoint|sollwert|share|activation", "setpoint_mw or share", hints)
        values = column.converted() if column.measures("power") else column.read()
    if column.measures("power"):
        values = values / np.where(values > 0, rules.afrr_up.procured_mw, rules.afrr_down.procured_mw)
    elif column.says("pct|percent") or "%" in column.header:
        values = values / 100
    series = column.required_series(values)
    _check_range(column, series, -_MOST_SHARE, _MOST_SHARE, "times what is held")
    return replace(series, values=series.values.clip(-1, 1))


def _without_column(hints: Hints) -> Hints:
    """--price-column and its like are for the energy prices."""
    return replace(hints, column=None, unit=None, label=None)


def _others(product: Product) -> str:
    return {"fcr": "afrr", "afrr_up": "fcr|down|neg", "afrr_down": "fcr|up|pos"}[product]


def _only(columns: Sequence[Column], fitting: Sequence[Column], pattern: str, what: str, hints: Hints) -> Column:
    if hints.column:
        return named(columns, hints)
    found = [each for each in fitting if each.says(pattern)] or [each for each in fitting if not each.optional]
    if len(found) != 1:
        raise InputError(f"{columns[0].file}: it needs one column with {what}, and has {listed(columns)}")
    return found[0]


def _check_range(column: Column, series: Series, low: float, high: float, unit: str) -> None:
    if (outside := (series.values < low) | (series.values > high)).any():
        row = outside.argmax()
        raise column.error(
            f"has {series.values[row]:g} {unit} at {iso(series.start_s[row])}, outside {low:g} to {high:g}"
        )
