"""Several files of one kind, read as one. Where they overlap, the later file counts."""

from collections.abc import Iterable, Mapping, Sequence
from functools import reduce

from controller.config import Site
from controller.errors import InputError
from controller.inputs.forecasts import read_weather
from controller.inputs.generation import Generation, read_generation
from controller.inputs.hints import Hints
from controller.inputs.prices import read_auction, read_market
from controller.inputs.reserves import product_named, read_reserve_prices
from controller.inputs.tables.source import File
from controller.knowledge import MarketKind, WeatherRun, auction_kind
from controller.market.calendar import load_calendar
from controller.market.reserves.offers import price_kind
from controller.series import EMPTY, Series


def joined(parts: Iterable[Series]) -> Series:
    first, *others = [*parts] or [EMPTY]
    return reduce(Series.updated, others, first)


def all_generation(files: Sequence[File], site: Site, hints: Hints) -> Generation:
    parts = [read_generation(file, site, hints) for file in files]
    pv_mw, wind_mw = joined(part.pv_mw for part in parts), joined(part.wind_mw for part in parts)
    return Generation(pv_mw, wind_mw, typical_year=any(part.typical_year for part in parts))


def all_weather(files: Sequence[File], site: Site, hints: Hints) -> list[WeatherRun]:
    return sorted((run for file in files for run in read_weather(file, site, hints)), key=lambda run: run.issued_s)


def all_markets(
    day_ahead: Sequence[File], intraday: Sequence[File], imbalance: Sequence[File], site: Site, hints: Hints
) -> dict[MarketKind, Series]:
    """A day-ahead column beside the intraday prices only fills what the day-ahead files lack."""
    tables = [read_market(file, site, hints, "intraday") for file in intraday]
    tables += [read_market(file, site, hints, "imbalance") for file in imbalance]
    tables += [read_market(file, site, hints, "day_ahead") for file in day_ahead]
    kinds = dict.fromkeys(kind for table in tables for kind in table)
    if len(sides := kinds.keys() & {"surplus", "shortfall"}) == 1:
        raise InputError(
            f"{', '.join(map(str, imbalance))}: there is only a {sides.pop()} price; give the other side's file too, "
            "or choose the column with --price-column to use it for both"
        )
    return {kind: joined(table[kind] for table in tables if kind in table) for kind in kinds}


def all_reserve_prices(files: Mapping[str, Sequence[File]], site: Site, hints: Hints) -> dict[MarketKind, Series]:
    products = {product_named(name): own for name, own in files.items()}
    return {
        price_kind(product): joined(read_reserve_prices(file, product, site, hints) for file in own)
        for product, own in products.items()
    }


def all_auctions(files_by_gate: Mapping[str, Sequence[File]], site: Site, hints: Hints) -> dict[MarketKind, Series]:
    """The prices of each intraday gate that has files of its own."""
    for gate in files_by_gate:
        load_calendar(site.market.calendar).check_intraday_name(gate, f"--auction-prices {gate}")
    return {
        auction_kind(gate): joined(read_auction(file, gate, site, hints) for file in files)
        for gate, files in files_by_gate.items()
    }
