"""Several files of one kind, read as one. Where they overlap, the later file counts."""

from collections.abc import Iterable, Sequence
from functools import reduce

from controller.config import Site
from controller.errors import InputError
from controller.inputs.forecasts import read_weather
from controller.inputs.generation import Generation, read_generation
from controller.inputs.hints import Hints
from controller.inputs.prices import read_market
from controller.inputs.tables.source import File
from controller.knowledge import MarketKind, WeatherRun
from controller.series import EMPTY, Series


def joined(parts: Iterable[Series]) -> Series:
    return reduce(Series.updated, parts, EMPTY)


def all_generation(files: Sequence[File], site: Site, hints: Hints) -> Generation:
    parts = [read_generation(file, site, hints) for file in files]
    return Generation(joined(part.pv_mw for part in parts), joined(part.wind_mw for part in parts))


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
