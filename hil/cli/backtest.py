"""`backtest` and `compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.console import progress_bar
from controller.methods import STRATEGIES
from hil.cli.case_options import with_case
from hil.cli.sweep_options import WorkersOption, words

if TYPE_CHECKING:
    from hil.case import Case

app = typer.Typer()


@app.command()
@with_case
def backtest(
    case: "Case",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    hil: Annotated[bool, typer.Option("--hil", help="Run the real daemon against simulated Modbus devices.")] = False,
    faults: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A scenario file, or `typical`. Devices' faults need --hil.")
    ] = None,
    no_baseline: Annotated[
        bool, typer.Option("--no-baseline", help="Leave out the run with no battery, and so what the battery adds.")
    ] = False,
) -> None:
    """Run the controller over measured data, and write a run folder.

    \b
    Example:
      firmsun-sim backtest site.toml --pv pv.csv --set battery.capacity_mwh=5 --out runs/small
    """
    from controller.runs.folder import make_folder, write_run
    from controller.runs.headline import headline
    from hil.running import run_case, run_with_baseline, scenario_for

    scenario = scenario_for(faults, hil)
    make_folder(out)
    with progress_bar("Backtest") as progress:
        run = (run_case if no_baseline else run_with_baseline)(case, hil, scenario, progress)
    print(headline(write_run(run, out)))
    print(f"Report: {out / 'report.html'}")


@app.command()
@with_case
def compare(
    case: "Case",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for compare.csv and report.html.")],
    strategy: Annotated[list[str] | None, typer.Option(metavar="LIST", help="The strategies. Default: all.")] = None,
    workers: WorkersOption = None,
) -> None:
    """Run several strategies on the same data, beside no battery, the day-ahead optimum and an upper bound.

    \b
    Example:
      firmsun-sim compare site.toml --pv pv.csv --prices prices.csv --strategy firming,revenue --out runs/compare
    """
    from controller.runs.folder import make_folder
    from hil import compare as comparing

    make_folder(out)
    rows = comparing.compare(case, words(strategy) or list(STRATEGIES), workers)
    comparing.write_comparison(case, rows, out)
    print(comparing.comparison_text(case, rows))
    print(f"Report: {out / 'report.html'}")
