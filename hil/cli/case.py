"""The arguments that every command on a case shares."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from controller.cli.hints import DayFirstOption, DecimalOption, IssuedAtOption, TimezoneOption

if TYPE_CHECKING:
    from hil.case import Case


def parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text} is not a day, as in 2026-06-01") from None


def _files(text: str) -> Any:
    return typer.Option(metavar="FILE", help=f"{text} Repeatable.")


def _day(name: str, text: str) -> Any:
    return typer.Option(name, parser=parse_day, metavar="DAY", help=text)


def _column(files: str) -> Any:
    return typer.Option(metavar="NAME", help=f"The column of the {files} files, by name or by number from 1.")


def _unit(units: str) -> Any:
    return typer.Option(metavar="TEXT", help=f"Its unit: {units}.")


def _label() -> Any:
    return typer.Option(help="Whether their times are the start (the default) or the end of each row.")


def _case(
    *,
    site: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    pv: Annotated[list[Path], _files("Measured PV power, or irradiance.")],
    forecast: Annotated[list[Path] | None, _files("Weather or PV forecasts.")] = None,
    prices: Annotated[list[Path] | None, _files("Day-ahead prices.")] = None,
    intraday_prices: Annotated[list[Path] | None, _files("Intraday prices.")] = None,
    imbalance_prices: Annotated[list[Path] | None, _files("Imbalance prices, single or dual.")] = None,
    first_day: Annotated[date | None, _day("--from", "The first market day. Earlier rows are history.")] = None,
    last_day: Annotated[date | None, _day("--to", "The last market day.")] = None,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Changes a setting. Repeatable.")
    ] = None,
    column: Annotated[str | None, _column("PV")] = None,
    unit: Annotated[str | None, _unit("W, kW, MW, pu, Wh, kWh, MWh or W/m2")] = None,
    label: Annotated[Literal["start", "end"] | None, _label()] = None,
    forecast_column: Annotated[str | None, _column("forecast")] = None,
    forecast_unit: Annotated[str | None, _unit("as for --unit")] = None,
    forecast_label: Annotated[Literal["start", "end"] | None, _label()] = None,
    issued_at: IssuedAtOption = None,
    price_column: Annotated[str | None, _column("price")] = None,
    price_unit: Annotated[str | None, _unit("EUR/MWh, EUR/kWh or cent/kWh")] = None,
    price_label: Annotated[Literal["start", "end"] | None, _label()] = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
) -> "Case":
    from controller.config import load_site
    from controller.inputs import Hints
    from hil.loading import load_case

    hints = Hints(day_first=day_first, decimal=decimal, timezone=timezone, issued_at=issued_at)
    return load_case(
        load_site(site, assignments or ()),
        pv,
        forecast=forecast or (),
        prices=prices or (),
        intraday_prices=intraday_prices or (),
        imbalance_prices=imbalance_prices or (),
        first_day=first_day,
        last_day=last_day,
        pv_hints=replace(hints, column=column, unit=unit, label=label),
        forecast_hints=replace(
            hints, column=forecast_column, unit=forecast_unit, label=forecast_label, prefix="forecast-"
        ),
        price_hints=replace(hints, column=price_column, unit=price_unit, label=price_label, prefix="price-"),
    )


def with_case(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a typer command the backtest's arguments in place of its parameter `case`, which is built from them."""
    shared = inspect.signature(_case).parameters
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "case"]
    parameters = [each.replace(kind=each.KEYWORD_ONLY) for each in own]
    # The files come first in the help, and the options for odd files last.
    odd = list(shared).index("column")
    parameters = [*list(shared.values())[:odd], *parameters, *list(shared.values())[odd:]]

    @wraps(command)
    def wrapper(**arguments: Any) -> None:
        case = _case(**{name: arguments.pop(name) for name in shared})
        command(case=case, **arguments)

    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
    return wrapper
