"""`example`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()


@app.command()
def example(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to write.")]) -> None:
    """Write a site file and six weeks of generated data, to try the other commands on. No file is overwritten.

    \b
    Example:
      firmsun-sim example example
    """
    from hil.example import FIRST_DAY, LAST_DAY, write_example

    names = write_example(folder)
    print(f"Wrote {', '.join(names)} to {folder}.")
    print(f"The PV runs from {FIRST_DAY} to {LAST_DAY}. All data are generated, and say nothing of what a plant earns.")
    print(f"Next:\n  cd {shlex.quote(str(folder))}")
    print("  firmsun-sim backtest site.toml --pv pv.csv --forecast forecast.csv --prices prices.csv \\")
    print("    --auction-prices IDA1=ida1.csv --auction-prices IDA2=ida2.csv --auction-prices IDA3=ida3.csv \\")
    print("    --intraday-prices intraday.csv --out runs/first")
