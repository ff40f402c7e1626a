"""The options that name data files and settle ambiguous ones, for every command that reads them."""

import inspect
import os
import re
from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.inputs import FileHints

Result = TypeVar("Result")
Label = Literal["start", "end"]

ColumnOption = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The column, by name or by number from 1. A+B adds PV up."),
]
UnitOption = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Its unit: W, kW, MW, pu, Wh, kWh, MWh, W/m2, EUR/MWh, EUR/kWh or cent/kWh."),
]
LabelOption = Annotated[
    Label | None,
    typer.Option(help="Whether a time is the start (the default) or the end of its row."),
]
DayFirstOption = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="Whether 01/02/2026 is in February or in January.")
]
CounterOption = Annotated[
    bool | None, typer.Option("--counter/--no-counter", help="Whether a column of energy is a running total.")
]
DecimalOption = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
SheetOption = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook with several tables.")]
TimezoneOption = Annotated[
    str | None, typer.Option(metavar="ZONE", help="The zone of times without an offset. By default the site's.")
]
IssuedAtOption = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="When a forecast that does not say so was issued: once (2026-06-01T06:00Z), or for each day "
        "at this local time on the day before (11:00).",
    ),
]
FileOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE:OPTION",
        help="An option for one file alone, as in pv.csv:timezone=UTC or prices.csv:month-first. Repeatable.",
    ),
]
_VALUES = {
    "column": ".+",
    "unit": ".+",
    "label": "start|end",
    "decimal": "point|comma",
    "timezone": ".+",
    "sheet": ".+",
    "issued-at": ".+",
}
_SWITCHES = {
    "day-first": ("day_first", True),
    "month-first": ("day_first", False),
    "counter": ("counter", True),
    "no-counter": ("counter", False),
}


def _for_one_file(text: str) -> tuple[Path, str, str | bool]:
    """The file, a field of `Hints`, and its value."""
    options = "|".join(f"{name}=(?:{values})" for name, values in _VALUES.items())
    if not (found := re.fullmatch(rf"(.+?):(?:--)?({options}|{'|'.join(_SWITCHES)})", text)):
        raise InputError(
            f"--file-option {text}: write FILE:NAME=VALUE with one of {', '.join(_VALUES)}; "
            f"or FILE:NAME with one of {', '.join(_SWITCHES)}"
        )
    if not (path := Path(found[1]).expanduser()).exists():
        raise InputError(f"--file-option {text}: there is no file {path}")
    name, _, value = found[2].partition("=")
    return (path, name.replace("-", "_"), value) if value else (path, *_SWITCHES[name])


def files_option(text: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{text} Repeatable.")


ForecastFiles = Annotated[list[Path] | None, files_option("Weather or PV forecasts.")]
PriceFiles = Annotated[list[Path] | None, files_option("Day-ahead prices.")]
IntradayFiles = Annotated[list[Path] | None, files_option("Intraday prices.")]
ImbalanceFiles = Annotated[list[Path] | None, files_option("Imbalance prices, single or dual.")]
AuctionFiles = Annotated[
    list[str] | None,
    typer.Option(metavar="GATE=FILE", help="One intraday auction's prices, as in IDA1=ida1.csv. Repeatable."),
]
ReserveFiles = Annotated[
    list[str] | None,
    typer.Option(metavar="PRODUCT=FILE", help="A reserve's marginal prices, as in fcr=fcr.csv. Repeatable."),
]


def files_by_gate(pairs: list[str] | None) -> dict[str, list[Path]]:
    return _files_by_name(pairs, "--auction-prices", "GATE=FILE, as in IDA1=ida1.csv")


def files_by_product(pairs: list[str] | None) -> dict[str, list[Path]]:
    return _files_by_name(pairs, "--reserve-prices", "PRODUCT=FILE, as in fcr=fcr.csv")


def _files_by_name(pairs: list[str] | None, option: str, form: str) -> dict[str, list[Path]]:
    files: dict[str, list[Path]] = {}
    for pair in pairs or ():
        name, _, file = pair.partition("=")
        if not name or not file:
            raise InputError(f"{option} {pair}: write {form}")
        files.setdefault(name, []).append(Path(file).expanduser())
    return files


def _column(files: str) -> Any:
    return typer.Option(metavar="NAME", help=f"The column of the {files} files, by name or by number from 1.")


def _unit(units: str) -> Any:
    return typer.Option(metavar="TEXT", help=f"Its unit: {units}.")


def _label() -> Any:
    return typer.Option(help="Whether their times are the start (the default) or the end of each row.")


def _file_hints(
    *,
    column: Annotated[str | None, _column("PV")] = None,
    unit: Annotated[str | None, _unit("W, kW, MW, pu, Wh, kWh, MWh or W/m2")] = None,
    label: Annotated[Label | None, _label()] = None,
    counter: CounterOption = None,
    forecast_column: Annotated[str | None, _column("forecast")] = None,
    forecast_unit: Annotated[str | None, _unit("as for --unit")] = None,
    forecast_label: Annotated[Label | None, _label()] = None,
    issued_at: IssuedAtOption = None,
    price_column: Annotated[str | None, _column("price")] = None,
    price_unit: Annotated[str | None, _unit("EUR/MWh, EUR/kWh or cent/kWh")] = None,
    price_label: Annotated[Label | None, _label()] = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
    sheet: SheetOption = None,
    file_option: FileOption = None,
) -> "FileHints":
    from controller.inputs import FileHints, Hints

    hints = Hints(day_first=day_first, decimal=decimal, timezone=timezone, issued_at=issued_at, sheet=sheet)
    hints = replace(hints, for_files=tuple(map(_for_one_file, file_option or ())))
    return FileHints(
        replace(hints, column=column, unit=unit, label=label, counter=counter),
        replace(hints, column=forecast_column, unit=forecast_unit, label=forecast_label, prefix="forecast-"),
        replace(hints, column=price_column, unit=price_unit, label=price_label, prefix="price-"),
    )


def built_from(name: str, build: Callable[..., object]) -> Callable[[Callable[..., Result]], Callable[..., Result]]:
    """A decorator for a typer command: its parameter `name` gives way to the parameters of `build`, which makes it."""
    shared = inspect.signature(build).parameters

    def decorate(command: Callable[..., Result]) -> Callable[..., Result]:
        @wraps(command)
        def wrapper(**arguments: Any) -> Result:
            built = build(**{each: arguments.pop(each) for each in shared})
            return command(**arguments, **{name: built})

        own = inspect.signature(command).parameters.values()
        groups = [shared.values() if each.name == name else [each] for each in own]
        parameters = [each.replace(kind=each.KEYWORD_ONLY) for group in groups for each in group]
        parameters.sort(key=lambda each: each.name in inspect.signature(_file_hints).parameters)  # last in the help
        vars(wrapper)["__signature__"] = inspect.Signature(parameters)
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate


def with_file_hints(command: Callable[..., Result]) -> Callable[..., Result]:
    """Gives a command the options in place of its parameter `hints`.

    An option that settles one file would misread another, so a message's advice is narrowed to its own file.
    """

    @wraps(command)
    def advising(**arguments: Any) -> Result:
        try:
            return command(**arguments)
        except InputError as error:
            file, _, cause = str(error).partition(": ")
            if not os.path.isfile(file):  # noqa: PTH113 - it does not raise for a long text
                raise
            narrowed = re.sub(
                r"--(timezone|decimal|sheet|(?:day|month)-first|(?:no-)?counter)( point| comma)?",
                lambda found: f"--file-option {file}:{found[1]}{_placeholder(found[1], found[2])}",
                cause,
            )
            raise type(error)(f"{file}: {narrowed}") from None

    return built_from("hints", _file_hints)(advising)


def _placeholder(name: str, value: str | None) -> str:
    return f"={value.strip()}" if value else {"timezone": "=ZONE", "sheet": "=NAME"}.get(name, "")
