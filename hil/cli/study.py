"""`study`: a command for each paper. Each imports its experiment only when it runs, so that `--help` is quick."""

from collections.abc import Callable
from datetime import date
from functools import wraps
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.file_options import files_by_gate
from hil.cli.case_options import parse_day, with_case
from hil.cli.sweep_options import SchedulerOption, TablesOption, WorkersOption, numbers
from hil.studies.settings import CARDO_MIOTA, CARRIERE, CARRIERE_2018, Settings, paper_first

if TYPE_CHECKING:
    from hil.case import Case

app = typer.Typer()
studies = typer.Typer(help="Reproduce one paper's experiment on your data.", no_args_is_help=True)
app.add_typer(studies, name="study")


def _with_case_of(paper: Settings) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """`with_case`, for a command whose case starts from these settings."""

    def decorate(study: Callable[..., None]) -> Callable[..., None]:
        command = with_case(study)

        @wraps(command)
        def wrapper(assignments: list[str] | None, **arguments: Any) -> None:
            command(assignments=paper_first(paper, assignments), **arguments)

        return wrapper

    return decorate


@studies.command()
@_with_case_of(CARDO_MIOTA)
def cardo_miota(
    case: "Case",
    capacity: Annotated[
        list[str] | None, typer.Option(metavar="LIST", help="Capacities in MWh. Default: the paper's seven.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Gets the results, and lets it resume.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Cardo-Miota 2019: saturation by battery size, with six and eight auctions, with and without hindsight.

    The paper's plant has 10 MW of PV and a 10 MW battery.

    \b
    Example:
      firmsun-sim study cardo-miota site.toml --pv pv.csv --forecast forecast.csv --out study
    """
    from hil.studies.cardo_miota import CAPACITIES_MWH, tables
    from hil.studies.tables import show

    capacities_mwh = sorted(set(numbers("--capacity", capacity))) or CAPACITIES_MWH
    with TemporaryDirectory() as scratch:
        folder = out / "runs" if out else Path(scratch)
        show("Cardo-Miota 2019", lambda: tables(case, capacities_mwh, folder, workers, scheduler), out)


@studies.command()
def nunez_reyes(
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
    from hil.studies.nunez_reyes import tables
    from hil.studies.nunez_reyes_april import load_april
    from hil.studies.tables import show

    sessions = {"session-1": [intraday_prices]} | files_by_gate(auction_prices)
    show("Núñez-Reyes 2017", lambda: tables(load_april(site, pv, prices, sessions)), out)


@studies.command()
@_with_case_of(CARRIERE_2018)
def carriere_2018(
    case: "Case", out: TablesOption = None, workers: WorkersOption = None, scheduler: SchedulerOption = None
) -> None:
    """Carriere 2018: what strategies S1 to S4 gain over a plant with no battery, and which battery pays.

    It trades hours day-ahead, with the paper's forecasters and cost of wear unless --set changes them. Table II is
    repeated with firmsun's forecasters. That makes 36 runs. The battery is sized by the plant's rating.

    \b
    Example:
      firmsun-sim study carriere-2018 site.toml --pv pv.csv --forecast forecast.csv --prices prices.csv --out study
    """
    from hil.studies.carriere import require_prices
    from hil.studies.carriere_2018 import tables
    from hil.studies.tables import show

    require_prices(case)
    show("Carriere 2018", lambda: tables(case, workers, scheduler), out)


@studies.command()
@_with_case_of(CARRIERE)
def carriere_2019(
    case: "Case", out: TablesOption = None, workers: WorkersOption = None, scheduler: SchedulerOption = None
) -> None:
    """Carriere 2019: the battery that a plant or a portfolio needs, with intraday trading and without.

    It bids hours day-ahead and half-hours after that, with the paper's forecasters and cost of wear unless --set
    changes them. Its 12 runs are repeated with firmsun's forecasters. Run it once for one plant, and once for a
    portfolio with --plant.

    \b
    Example:
      firmsun-sim study carriere-2019 site.toml --pv plants.csv --plant '*' --scale 15 --prices prices.csv
    """
    from hil.studies.carriere import require_prices
    from hil.studies.carriere_2019 import tables
    from hil.studies.tables import show

    require_prices(case)
    show("Carriere 2019", lambda: tables(case, workers, scheduler), out)


@studies.command()
def martinez_rico(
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
    from hil.studies.martinez_rico import ERRORS_PCT, tables
    from hil.studies.martinez_rico_plant import load_hybrid
    from hil.studies.tables import show

    first = first or date(last.year if last else 2018, 1, 1)
    errors_pct = sorted({0.0, *(numbers("--error", error) or ERRORS_PCT)})
    hybrid = load_hybrid(site, assignments or (), weather, prices, first, last or date(first.year, 12, 31))
    show("Martinez-Rico 2020", lambda: tables(hybrid, errors_pct, workers, scheduler), out)
