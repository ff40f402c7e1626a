"""`read` and `import`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from controller.cli.file_options import (
    AuctionFiles,
    ColumnOption,
    CounterOption,
    DayFirstOption,
    DecimalOption,
    ForecastFiles,
    ImbalanceFiles,
    IntradayFiles,
    IssuedAtOption,
    LabelOption,
    PriceFiles,
    ReserveFiles,
    SheetOption,
    TimezoneOption,
    UnitOption,
    files_by_gate,
    files_by_product,
    files_option,
    with_file_hints,
)

if TYPE_CHECKING:
    from controller.inputs import FileHints

app = typer.Typer()


@app.command()
def read(
    kind: Annotated[Literal["pv", "prices", "forecast", "schedule"], typer.Argument(help="What the file holds.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table, or a publisher's file.")],
    site_file: Annotated[
        Path | None,
        typer.Option("--site", metavar="SITE", help="Gives the time zone, the plant's rating and the market period."),
    ] = None,
    market: Annotated[
        Literal["day-ahead", "intraday", "imbalance"] | None,
        typer.Option(help="The prices to read, of a file that has several."),
    ] = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    label: LabelOption = None,
    issued_at: IssuedAtOption = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
    sheet: SheetOption = None,
    counter: CounterOption = None,
) -> None:
    """Print a file as firmsun understands it: CSV, with times in UTC that label the start of each interval.

    Example: firmsun read prices marginalpdbc_20260601.1
    """
    from controller import inputs
    from controller.config import load_site
    from controller.inputs import csv_output

    site = load_site(site_file) if site_file else None
    hints = inputs.Hints(column, unit, day_first, decimal, timezone, label, issued_at, sheet, counter)
    if kind == "pv":
        lines = csv_output.generation_lines(inputs.read_generation(file, site, hints))
    elif kind == "prices":
        lines = csv_output.price_lines(
            inputs.read_market(file, site, hints, "day_ahead" if market == "day-ahead" else market)
        )
    elif kind == "forecast":
        lines = csv_output.weather_lines(inputs.read_weather(file, site, hints))
    else:
        lines = csv_output.series_lines({"power_mw": inputs.read_schedule(file, site, hints)})
    sys.stdout.writelines(lines)


@app.command("import")
@with_file_hints
def import_(
    site_file: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    hints: "FileHints",
    pv: Annotated[list[Path] | None, files_option("Available PV power or irradiance, as measured.")] = None,
    forecast: ForecastFiles = None,
    prices: PriceFiles = None,
    intraday_prices: IntradayFiles = None,
    imbalance_prices: ImbalanceFiles = None,
    auction_prices: AuctionFiles = None,
    reserve_prices: ReserveFiles = None,
) -> None:
    """Give an installation the history that its forecasts learn from. It replaces an earlier import of those times.

    Example: firmsun import site.toml --pv pv-2026.csv --prices prices-2026.csv
    """
    import time

    from controller.config import load_site
    from controller.errors import InputError
    from controller.inputs import import_check, merging
    from controller.inputs.generation import within_ratings
    from controller.journal import import_history

    if not (pv or forecast or prices or intraday_prices or imbalance_prices or auction_prices or reserve_prices):
        raise InputError("there is nothing to import: give --pv FILE, --forecast FILE or --prices FILE")
    site, now_s = load_site(site_file), time.time()
    generation = within_ratings(site, merging.all_generation(pv or (), site, hints.pv))
    pv_mw, wind_mw = import_check.measured(generation.pv_mw, now_s), import_check.measured(generation.wind_mw, now_s)
    weather = merging.all_weather(forecast or (), site, hints.forecast)
    market = merging.all_markets(prices or (), intraday_prices or (), imbalance_prices or (), site, hints.prices)
    market |= merging.all_auctions(files_by_gate(auction_prices), site, hints.prices)
    market |= merging.all_reserve_prices(files_by_product(reserve_prices), site, hints.prices)
    import_history(site, pv_mw, wind_mw, weather, market)
    print(*import_check.report({"pv": pv_mw, "wind": wind_mw}, weather, market), sep="\n")
