"""`size`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.errors import InputError
from hil.cli.case_options import with_case
from hil.cli.sweep_options import SchedulerOption, WorkersOption, amount, numbers, words

if TYPE_CHECKING:
    from hil.case import Case

app = typer.Typer()


def _list(text: str) -> Any:
    return typer.Option(metavar="LIST", help=f"{text}, with commas between. Default: the site file's.")


def _amount(metavar: str, text: str) -> Any:
    return typer.Option(parser=amount, metavar=metavar, help=text)


def _varied(given: list[str] | None) -> dict[str, list[object]]:
    from controller.config.loading import setting_value

    varied: dict[str, list[object]] = {}
    for assignment in given or ():
        key, _, text = (part.strip() for part in assignment.partition("="))
        if not key or not text or key in varied:
            raise InputError(f"--vary {assignment}: write each key once, as in --vary site.grid_charging=true,false")
        values = setting_value(f"[{text}]")  # as TOML, a value may be a list with commas of its own
        varied[key] = values if isinstance(values, list) and values else list(map(setting_value, words([text])))
    return varied


def _axis(key: str, listed: list[str] | None, varied: dict[str, list[object]]) -> list[str]:
    """Varying one of these settings is the same as listing it."""
    return [*(listed or ()), *map(str, varied.get(key, ()))]


@app.command()
@with_case
def size(
    case: "Case",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Gets sizes.csv and report.html.")],
    capacity: Annotated[list[str] | None, _list("Capacities in MWh")] = None,
    power: Annotated[list[str] | None, _list("Battery powers in MW")] = None,
    calendar: Annotated[list[str] | None, _list("Calendars")] = None,
    strategy: Annotated[list[str] | None, _list("Strategies (with a capital cost, also revenue)")] = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B", help="Runs each value of any setting. Repeatable.")
    ] = None,
    search: Annotated[
        bool, typer.Option("--search", help="Estimates every size, by default of its own grid, and backtests the best.")
    ] = False,
    by_year: Annotated[bool, typer.Option("--by-year", help="A run for each year; a target must hold in all.")] = False,
    target_unfirmed: Annotated[float | None, _amount("PCT", "Finds the smallest size with at most this.")] = None,
    target_saturation: Annotated[float | None, _amount("PCT", "Likewise for saturation.")] = None,
    capex_eur_kwh: Annotated[float | None, _amount("EUR", "Capital cost a kWh. Gives NPV and IRR.")] = None,
    capex_eur_kw: Annotated[float | None, _amount("EUR", "Further capital cost a kW.")] = None,
    opex_pct: Annotated[float | None, _amount("PCT", "Yearly upkeep, of the capital cost. Default: 2.")] = None,
    discount_pct: Annotated[float | None, _amount("PCT", "The real discount rate. Default: 7.")] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    hil: Annotated[bool, typer.Option("--hil", help="Run the real daemon over Modbus, which is far slower.")] = False,
    faults: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A fault scenario, as for backtest."),
    ] = None,
) -> None:
    """Backtest many batteries, and find the size to build. The same command resumes an interrupted sweep.

    The costs and rates override those under [finance] in the site file, which also has tax, debt and contracts.

    \b
    Example:
      firmsun-sim size site.toml --pv pv.csv --capacity 5,10,20 --target-unfirmed 5 --out sizes
      firmsun-sim size site.toml --pv pv.csv --prices prices.csv --search --capex-eur-kwh 180 --out sizes
    """
    from hil.running import scenario_for
    from hil.sizing.grid import Grid
    from hil.sizing.runs import Bench
    from hil.sizing.sizer import size_up
    from hil.sizing.study import Study

    costs = {"capex_eur_kwh": capex_eur_kwh, "capex_eur_kw": capex_eur_kw}
    costs |= {"opex_pct": opex_pct, "discount_pct": discount_pct}
    case = case.with_settings({f"finance.{name}": value for name, value in costs.items() if value is not None})
    varied = _varied(vary)
    grid = Grid(
        numbers("--capacity", _axis("battery.capacity_mwh", capacity, varied)),
        numbers("--power", _axis("battery.power_mw", power, varied)),
        words(_axis("market.calendar", calendar, varied)),
        words(_axis("control.strategy", strategy, varied)),
        by_year,
        varied,
    )
    asked = {"unfirmed_pct": target_unfirmed, "saturation_pct": target_saturation}
    targets = {figure: most for figure, most in asked.items() if most is not None}
    study = Study(case, grid, out, Bench(hil, scenario_for(faults, hil)), workers, scheduler)
    text, complete = size_up(study, targets, search)
    print(text)
    if not complete:
        raise typer.Exit(1)
