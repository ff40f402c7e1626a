"""`fetch`."""

import shlex
import sys
import time
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config import Site
    from controller.feeds.history.gathering import Outcome

app = typer.Typer()

_EARLIEST = date(1950, 1, 1)


@app.command()
def fetch(
    site_file: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    first: Annotated[str, typer.Option("--from", metavar="DAY", help="The first market day.")],
    last: Annotated[str, typer.Option("--to", metavar="DAY", help="The last market day.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
) -> None:
    """Download past prices, irradiance and weather forecasts for a backtest. Run it again to get what is missing.

    It asks the site's feeds. Without any, it asks services that need no token: Open-Meteo, whose free tier is for
    non-commercial use, and OMIE or Energy-Charts.

    \b
    Example:
      firmsun fetch site.toml --from 2025-01-01 --to 2025-12-31 --out history
    """
    import asyncio

    from controller.config import load_site
    from controller.feeds.history.folder import HistoryFolder
    from controller.feeds.history.gathering import fetch_history
    from controller.feeds.market_days import each_day
    from controller.market.calendar import load_calendar

    site = load_site(site_file)
    yesterday = load_calendar(site.market.calendar).day_of(time.time()) - timedelta(1)
    first_day, last_day = _day("--from", first), _day("--to", last)
    if first_day > last_day:
        raise InputError(f"--from {first_day} is after --to {last_day}")
    if not _EARLIEST <= first_day <= yesterday:
        raise InputError(f"--from {first_day}: history runs from {_EARLIEST} to yesterday, {yesterday}")
    if last_day > yesterday:
        print(f"warning: history ends yesterday, so the last day is {yesterday}", file=sys.stderr)
    days = each_day(first_day, min(last_day, yesterday))
    outcome = asyncio.run(fetch_history(site, days, HistoryFolder(out), time.time))
    _report(outcome, site_file, site, out)


def _day(option: str, text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{option} {text}: give a day, as in 2026-06-01") from None


def _report(outcome: "Outcome", site_file: Path, site: "Site", out: Path) -> None:
    from controller.feeds.history.gathering import PRICES, PV, SOURCES

    tables = outcome.tables
    if tables:
        print(f"Wrote {', '.join(tables)} to {out}. {SOURCES} has their sources and terms of use.")
    if outcome.problems or not tables:
        again = "Run the same command again to get the rest: what has come is kept."
        problems = (
            f"{'; '.join(dict.fromkeys(outcome.problems))}. {again}"
            if outcome.problems
            else "no service has these days"
        )
        print(f"error: {problems}", file=sys.stderr)
        raise typer.Exit(1)

    words = ["firmsun-sim", "backtest", str(site_file)]
    if PV in tables:
        print(f"{PV} is a model's hourly irradiance. It hides clouds and flatters firming: prefer measurements.")
    elif site.generation_mw:
        print("There is no irradiance: put your own file for YOUR-PV.csv, or fetch some with [feeds.open_meteo].")
        words += ["--pv", "YOUR-PV.csv"]
    if PRICES not in tables:
        print("There are no day-ahead prices. [feeds.energy_charts] and [feeds.omie] need no token.")
    elif site.control.strategy == "firming":
        print("The site's strategy, firming, does not trade for money. To do so, add --set control.strategy=revenue.")
    for name, table in tables.items():
        words += [table.option, f"{table.gate}={out / name}" if table.gate else str(out / name)]
    print(f"Next:\n  {shlex.join([*words, '--out', 'runs/first'])}")
