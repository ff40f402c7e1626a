"""Núñez-Reyes et al. (2017), section 5: the price forecast's errors, and what a battery adds to profit."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.file_options import files_by_gate
from hil.options.sweeps import TablesOption


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file of the PV data.")],
    pv: Annotated[Path, typer.Option(metavar="FILE", help="PV power with an April of any year. Scaled to 100 MW.")],
    prices: Annotated[
        Path, typer.Option(metavar="FILE", help="Day-ahead prices to April 2015, with wind and demand forecasts.")
    ],
    intraday_prices: Annotated[Path, typer.Option(metavar="FILE", help="The first intraday auction's prices.")],
    out: TablesOption = None,
    auction_prices: Annotated[
        list[str] | None,
        typer.Option(metavar="GATE=FILE", help="The prices of one of session-2 to session-7. Repeatable."),
    ] = None,
) -> None:
    """Núñez-Reyes 2017: price forecasts, and the profit that a battery adds, on the prices of April 2015.

    As in the paper, each day is scheduled on forecast prices and known PV, and settled at the real prices. Each
    session bids in turn. The first one's prices stand in for those that --auction-prices does not give.

    \b
    Example:
      firmsun-sim study nunez-reyes site.toml --pv pv.csv --prices prices.csv --intraday-prices intraday.csv
    """
    from hil.studies.nunez_reyes_april import load_april
    from hil.studies.nunez_reyes_tables import tables
    from hil.studies.tables import show

    sessions = {"session-1": [intraday_prices]} | files_by_gate(auction_prices)
    show("Núñez-Reyes 2017", lambda: tables(load_april(site, pv, prices, sessions)), out)
