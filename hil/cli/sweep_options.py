"""Options that the commands with many runs share."""

from math import isfinite
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

WorkersOption = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="How many runs at once. Default: one for each core.")
]
SchedulerOption = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Runs on this Dask scheduler, as in tcp://10.0.0.5:8786.")
]
TablesOption = Annotated[Path | None, typer.Option(metavar="DIR", help="Gets the tables as CSV, and a report.")]


def amount(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = -1
    if not isfinite(number) or number < 0:
        raise typer.BadParameter(f"{text!r} is not a number of 0 or more")
    return number


def numbers(option: str, given: list[str] | None) -> list[float]:
    try:
        return [amount(word) for word in words(given)]
    except typer.BadParameter as error:
        raise InputError(f"{option}: {error.message}; write a list such as 5,7.5,10") from None


def words(given: list[str] | None) -> list[str]:
    return [word.strip() for text in given or () for word in text.split(",")]
