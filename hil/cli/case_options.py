"""The arguments that every command on a case shares."""

from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.file_options import (
    AuctionFiles,
    ForecastFiles,
    ImbalanceFiles,
    IntradayFiles,
    PriceFiles,
    ReserveFiles,
    built_from,
    files_by_gate,
    files_by_product,
    files_option,
    with_file_hints,
)

if TYPE_CHECKING:
    from controller.inputs import FileHints
    from hil.case import Case


def parse_day(text: str) -> date:
    with suppress(ValueError):
        if 1900 <= (day := date.fromisoformat(text)).year <= 2999:
            return day
    raise typer.BadParameter(f"{text} is not a day from 1900 to 2999, as in 2026-06-01")


def _day(name: str, text: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="DAY", help=text)


@with_file_hints
def _case(
    *,
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    pv: Annotated[list[Path] | None, files_option("Measured PV power, or irradiance. Not for a battery alone.")] = None,
    forecast: ForecastFiles = None,
    prices: PriceFiles = None,
    intraday_prices: IntradayFiles = None,
    imbalance_prices: ImbalanceFiles = None,
    auction_prices: AuctionFiles = None,
    reserve_prices: ReserveFiles = None,
    frequency: Annotated[list[Path] | None, files_option("The grid's frequency, which activates FCR.")] = None,
    activation: Annotated[list[Path] | None, files_option("The system operator's setpoint for aFRR.")] = None,
    first_day: Annotated[date | None, _day("--from", "The first market day. Earlier rows are history.")] = None,
    last_day: Annotated[date | None, _day("--to", "The last market day.")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Changes a setting. Repeatable.")
    ] = None,
    plant: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Adds up plants: a column of the PV table, a pattern such as '*_kw', or a further file. Repeatable.",
        ),
    ] = None,
    scale: Annotated[
        float, typer.Option(metavar="FACTOR", help="Multiplies the measured and forecast PV power.")
    ] = 1.0,
    typical_year: Annotated[
        bool,
        typer.Option("--typical-year", help="Lays any PV data on the days of the prices, as a file of PVGIS is."),
    ] = False,
    hints: "FileHints",
) -> "Case":
    from controller.config import load_site
    from hil.loading import load_case

    return load_case(
        load_site(site, assignments or ()),
        pv or (),
        forecast=forecast or (),
        prices=prices or (),
        intraday_prices=intraday_prices or (),
        imbalance_prices=imbalance_prices or (),
        auction_prices=files_by_gate(auction_prices),
        reserve_prices=files_by_product(reserve_prices),
        frequency=frequency or (),
        activation=activation or (),
        plants=plant or (),
        scale=scale,
        typical_year=typical_year,
        first_day=first_day,
        last_day=last_day,
        hints=hints,
    )


# Gives a typer command the backtest's arguments in place of its parameter `case`, which is built from them.
with_case = built_from("case", _case)
