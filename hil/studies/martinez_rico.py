"""Martinez-Rico et al. (2020), section 7: what forecast errors cost a hybrid plant, and what intraday bids save."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from hil.options.case import parse_day
from hil.options.sweeps import SchedulerOption, TablesOption, WorkersOption, numbers


def command(
    site: Annotated[Path, typer.Argument(metavar="SITE", help="Gives the place. The plant is the paper's.")],
    weather: Annotated[
        Path, typer.Option(metavar="FILE", help="A measured year of irradiance, air temperature and wind speed.")
    ],
    prices: Annotated[Path, typer.Option(metavar="FILE", help="Day-ahead prices.")],
    first: Annotated[
        date | None,
        typer.Option(
            "--from", parser=parse_day, metavar="DAY", help="Default: 2018-01-01. The weather moves to its year."
        ),
    ] = None,
    last: Annotated[
        date | None, typer.Option("--to", parser=parse_day, metavar="DAY", help="Default: the end of that year.")
    ] = None,
    error: Annotated[
        list[str] | None,
        typer.Option(metavar="LIST", help="Forecast errors in % at 24 hours, besides 0. Default: 5,10,15,20."),
    ] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Changes a setting. Repeatable.")
    ] = None,
    out: TablesOption = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Martinez-Rico 2020: a wind, PV and battery plant's profit by forecast error, with and without intraday bids.

    As in the paper, prices are known in advance, the forecasts are the true weather with a Brownian error, and the
    battery keeps to its schedule. The last table sets the swarm as printed beside ours, which has scouts. A year takes
    about ten minutes on one core.

    \b
    Example:
      firmsun-sim study martinez-rico site.toml --weather weather.csv --prices prices.csv --to 2018-01-31
    """
    from hil.studies.martinez_rico_plant import load_hybrid
    from hil.studies.martinez_rico_tables import ERRORS_PCT, tables
    from hil.studies.tables import show

    first = first or date(last.year if last else 2018, 1, 1)
    errors_pct = sorted({0.0, *(numbers("--error", error) or ERRORS_PCT)})
    hybrid = load_hybrid(site, assignments or (), weather, prices, first, last or date(first.year, 12, 31))
    show("Martinez-Rico 2020", lambda: tables(hybrid, errors_pct, workers, scheduler), out)
