"""Market data: prices in EUR/MWh, and the national forecasts that may stand beside them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, NoReturn

import numpy as np
import structlog

from controller.config import Site
from controller.errors import InputError, NoValuesError
from controller.inputs.formats import read_columns, within_memory
from controller.inputs.hints import NO_HINTS, Hints
from controller.inputs.publishers.entsoe import ONLY_LATER_AUCTIONS
from controller.inputs.tables.columns import Column, all_named, listed, named, only, warn_of_gaps, with_unit
from controller.inputs.tables.currency import PRICE, is_foreign
from controller.inputs.tables.headers import Quantity, words
from controller.inputs.tables.source import File
from controller.inputs.weather import FORECAST, WIND
from controller.knowledge import MarketKind
from controller.series import Series
from controller.times import LISBON

log = structlog.get_logger()

Market = Literal["day_ahead", "intraday", "imbalance"]

_UNITS = "EUR/MWh, EUR/kWh or cent/kWh"
_PRICES: tuple[Quantity, ...] = "price", "foreign price"
_MOST_EUR_MWH = 100_000  # the highest limit of any European imbalance price
_PORTUGAL = r"pt|portugal|portugu\w+"
_SPAIN = r"es|spain|spanish|espana|espanol|peninsula"
_LABELS = {  # the first that fits
    "surplus": r"surplus|long|excess|excedentes?|(?:desvios?|a) subir|ue?berdeckt|positive imbalance",
    "shortfall": r"shortfall|short|deficit|(?:desvios?|a) bajar|unterdeckt|negative imbalance",
    "imbalance": r"imbalances?|desvios?|re ?bap|ausgleichsenergie\w*|sbilanciament[oi]",
    "intraday": r"intra ?day\d?|intradiario|ida ?\d?",
    "day_ahead": r"day ?ahead|diario|da|spot|mgp",
}
_SIDES = "surplus", "shortfall"
_NATIONAL: dict[MarketKind, str] = {"wind": WIND, "demand": "demand|demanda|load", "solar": "solar|pv|fotovoltaica"}


@within_memory
def read_market(
    file: File, site: Site | None = None, hints: Hints = NO_HINTS, market: Market | None = None
) -> dict[MarketKind, Series]:
    """The prices of `market`, which is by default the one that the file names, or else the day-ahead market.

    A single imbalance price is both `surplus` and `shortfall`. Intraday prices bring a day-ahead column with them.
    Raises InputError.
    """
    hints = hints.of_file(file)
    columns = _for_site(read_columns(file, site, hints), site)
    national = _national(columns)
    groups = _by_label(_chosen(columns, hints) if hints.column else _candidates(columns))
    if not groups and not national:
        _no_price(columns, hints)
    wanted = _wanted(groups, market or _market_of(groups), hints) if groups else {}
    chosen = {kind: _local(candidates, hints) for kind, candidates in wanted.items()}
    prices = {column: _prices_eur_mwh(column, hints) for column in dict.fromkeys(chosen.values())}
    for column, series in prices.items():
        warn_of_gaps(column, series)
    return {kind: prices[column] for kind, column in chosen.items()} | national


@within_memory
def read_auction(file: File, gate: str, site: Site | None = None, hints: Hints = NO_HINTS) -> Series:
    """One intraday gate's prices, from its own column if there are several. Gaps are usual. Raises InputError."""
    hints = hints.of_file(file)
    columns = _for_site(read_columns(file, site, hints), site)
    if hints.column:
        return _prices_eur_mwh(named(columns, hints, "price"), hints)
    number = re.fullmatch(r"ida ?(\d)", words(gate))
    own = rf"(?:ida ?|intra ?day ?){number[1]}" if number else words(gate)
    found = [each for each in columns if each.says(own) and (each.unit is None or each.measures(*_PRICES))]
    found = [each for each in found if not each.optional] or found
    if not found and number and (others := [each for each in columns if each.says(r"ida ?\d")]):
        raise NoValuesError(f"{columns[0].file}: it holds no prices of {gate}, only {listed(others)}")
    if not found:
        groups = _by_label(_candidates(columns) or _no_price(columns, hints))
        found = _wanted(groups, "intraday", hints)["intraday"]
    return _prices_eur_mwh(_local(found, hints), hints)


def _for_site(columns: list[Column], site: Site | None) -> list[Column]:
    """For a site in Portugal, makes Portugal's prices the default and the other zones' optional."""
    if site is None or site.site.timezone != LISBON:
        return columns
    own = [each for each in columns if each.says(_PORTUGAL) and (each.measures("price") or each.says(PRICE))]
    beside = [each for each in _candidates(columns) if _label(each) in map(_label, own)]
    return [replace(each, optional=each not in own) if each in own + beside else each for each in columns]


def _chosen(columns: Sequence[Column], hints: Hints) -> list[Column]:
    """The column that the user named, or the prices of the zone that the user named."""
    found = all_named(columns, hints, "price")
    prices = _candidates(found)
    one_of_each_kind = prices and len(_by_label(prices)) == len(prices)
    return prices if one_of_each_kind else [named(found, hints)]


def _no_price(columns: Sequence[Column], hints: Hints) -> NoReturn:
    if all(each.says("day ahead price .*sequence [2-9]") for each in columns):
        raise NoValuesError(f"{columns[0].file}: {ONLY_LATER_AUCTIONS}")
    if empty := [each for each in columns if each.measures("price") and each.optional]:
        raise empty[0].without_values()
    raise InputError(
        f"{columns[0].file}: it holds no market price; if a column does, "
        f"choose it with {hints.option('column')}: {listed(columns)}"
    )


def _prices_eur_mwh(column: Column, hints: Hints) -> Series:
    if _is_foreign(column):
        raise column.error("is in a currency that does not fit: firmsun reads euros only. Convert it, and write EUR")
    column = with_unit(column, hints, _UNITS, "price")
    series = column.required_series(column.converted())
    if (highest := np.abs(series.values).max()) > _MOST_EUR_MWH:
        options = f"{hints.option('unit')} and {hints.option('column')}"
        raise column.error(f"reaches {highest:g} EUR/MWh; if its unit is another, give it with {options}")
    return series


def _is_foreign(column: Column) -> bool:
    return column.measures("foreign price") or is_foreign(column.header.removeprefix(column.area))


def _candidates(columns: Sequence[Column]) -> list[Column]:
    usable = [each for each in columns if not each.optional]
    bare = [each for each in usable if each.unit is None]
    priced = [each for each in usable if each.measures(*_PRICES) or (each in bare and each.says(f"{PRICE}|money"))]
    sides = [each for each in bare if _label(each) in _SIDES and each not in priced]
    if {_label(each) for each in sides} == set(_SIDES):
        priced += sides
    priced = [each for each in priced if not _is_foreign(each)] or priced
    real = [each for each in priced if not each.says(FORECAST)]
    return real or priced or [each for each in bare if _label(each)] or bare


def _label(column: Column) -> str:
    if sign := re.match(r"(?i) ?([+-]) ?imbalance", column.header.removeprefix(column.area)):
        return "surplus" if sign[1] == "+" else "shortfall"
    return next((label for label, pattern in _LABELS.items() if column.says(pattern)), "")


def _by_label(columns: Sequence[Column]) -> dict[str, list[Column]]:
    groups: dict[str, list[Column]] = {}
    for column in columns:
        groups.setdefault(_label(column), []).append(column)
    return groups


def _market_of(groups: dict[str, list[Column]]) -> Market:
    if groups.keys() & {"", "day_ahead"}:
        return "day_ahead"
    return "intraday" if "intraday" in groups else "imbalance"


def _wanted(groups: dict[str, list[Column]], market: Market, hints: Hints) -> dict[MarketKind, list[Column]]:
    """The candidates for each price of this market."""
    everything = [column for group in groups.values() for column in group]
    one_is_named = hints.column is not None and len(everything) == 1
    if market == "imbalance" and groups.keys() & {"surplus", "shortfall"} and not one_is_named:
        if groups.keys() >= {"surplus", "shortfall"}:
            return {"surplus": groups["surplus"], "shortfall": groups["shortfall"]}
        side: MarketKind = "surplus" if "surplus" in groups else "shortfall"
        return {side: groups[side]}
    own = everything if one_is_named else groups.get(market) or groups.get("")
    if not own:
        if market != "imbalance" and not groups.keys() & {"day_ahead", "intraday"}:
            raise InputError(f"{everything[0].file}: it holds imbalance prices; give it with --imbalance-prices")
        own = groups.get("day_ahead") or groups["intraday"]
        log.warning(
            f"it is read as {market.replace('_', '-')} prices, as asked", file=own[0].file, column=own[0].header
        )
    if market == "imbalance":
        return {"surplus": own, "shortfall": own}
    beside = groups.get("day_ahead") if market == "intraday" and "intraday" in groups else None
    return {market: own, "day_ahead": beside} if beside else {market: own}


def _local(candidates: list[Column], hints: Hints) -> Column:
    """The one column among the candidates. Of Spain's price and Portugal's, it is Spain's."""
    home = [each for each in candidates if not each.says(_PORTUGAL)] or candidates
    column = only(home, "price", hints, "^price eur mwh$", _SPAIN)
    if len(home) > 1:
        log.info("of several columns, took one as the price", file=column.file, column=column.header)
    return column


def _national(columns: Sequence[Column]) -> dict[MarketKind, Series]:
    """The national forecasts of wind, demand and solar. Actual values are left out: no gate could know them."""
    usable = [
        each for each in columns if not each.optional and each.measures("power", "energy") and each.says(FORECAST)
    ]
    found: dict[MarketKind, Series] = {}
    for kind, pattern in _NATIONAL.items():
        matching = [each for each in usable if each.says(pattern) and not each.says("actuals?|real|error")]
        if len(matching) == 1:
            found[kind] = matching[0].series(matching[0].converted())
        elif matching:
            log.warning(f"several columns forecast {kind}, so none is read", file=matching[0].file)
    return found
