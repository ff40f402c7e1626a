"""`size`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import InputError
from hil.options.case import with_case
from hil.options.sweeps import SchedulerOption, WorkersOption, amount, numbers, words

if TYPE_CHECKING:
    from hil.case import Case

app = typer.Typer()


def _list(text: str) -> Any:
    return typer.Option(metavar="LIST", help=f"{text}, with commas between. Default: the site file's.")


def _amount(metavar: str, text: str) -> Any:
    return typer.Option(parser=amount, metavar=metavar, help=text)


def _refuse_fraction(option: str, given_pct: float, below: float) -> None:
    if 0 < given_pct < below:
        raise InputError(f"{option} {given_pct:g} is {given_pct:g} % a year: did you mean {100 * given_pct:g}?")


@app.command()
@with_case
def size(
    case: "Case",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets sizes.csv and report.html.")],
    capacity: Annotated[list[str] | None, _list("Capacities in MWh")] = None,
    power: Annotated[list[str] | None, _list("Battery powers in MW")] = None,
    calendar: Annotated[list[str] | None, _list("Calendars")] = None,
    strategy: Annotated[list[str] | None, _list("Strategies (with a capital cost, also revenue)")] = None,
    by_year: Annotated[bool, typer.Option("--by-year", help="A run for each year; a target must hold in all.")] = False,
    target_unfirmed: Annotated[float | None, _amount("PCT", "Finds the smallest size with at most this.")] = None,
    target_saturation: Annotated[float | None, _amount("PCT", "Likewise for saturation.")] = None,
    capex_eur_kwh: Annotated[float | None, _amount("EUR", "Capital cost a kWh. Gives payback and NPV.")] = None,
    capex_eur_kw: Annotated[float, _amount("EUR", "Further capital cost a kW.")] = 0.0,
    opex_pct: Annotated[float, _amount("PCT", "Yearly upkeep, as a share of the capital cost.")] = 2.0,
    discount_pct: Annotated[float, _amount("PCT", "The real discount rate.")] = 7.0,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    hil: Annotated[bool, typer.Option("--hil", help="Run the real daemon over Modbus, which is far slower.")] = False,
    faults: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A fault scenario, as for backtest."),
    ] = None,
) -> None:
    """Backtest many batteries, and find the size to build. The same command resumes an interrupted sweep.

    \b
    Example:
      firmsun-sim size site.toml --pv pv.csv --capacity 5,10,20 --target-unfirmed 5 --out sizes
    """
    from hil.running import scenario_for
    from hil.sizing.grid import Grid
    from hil.sizing.runs import Bench
    from hil.sizing.sizer import size_up
    from hil.sizing.tables import Costs

    _refuse_fraction("--discount-pct", discount_pct, below=0.3)
    _refuse_fraction("--opex-pct", opex_pct, below=0.1)
    bench = Bench(hil, scenario_for(faults, hil))
    lists = numbers("--capacity", capacity), numbers("--power", power), words(calendar), words(strategy)
    asked = {"unfirmed_pct": target_unfirmed, "saturation_pct": target_saturation}
    targets = {figure: most for figure, most in asked.items() if most is not None}
    priced = capex_eur_kwh is not None or capex_eur_kw
    costs = Costs(capex_eur_kwh or 0.0, capex_eur_kw, opex_pct, discount_pct) if priced else None
    text, complete = size_up(case, Grid(*lists, by_year), bench, targets, costs, out, workers, scheduler)
    print(text)
    if not complete:
        raise typer.Exit(1)
