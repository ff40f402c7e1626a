"""The options that settle an ambiguous file, for every command that reads one."""

from typing import Annotated, Literal

import typer

ColumnOption = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column to read, by name or by number from 1.")
]
UnitOption = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Its unit: W, kW, MW, pu, Wh, kWh, MWh, W/m2, EUR/MWh, EUR/kWh or cent/kWh."),
]
LabelOption = Annotated[
    Literal["start", "end"] | None,
    typer.Option(help="Whether a time is the start (the default) or the end of its row."),
]
DayFirstOption = Annotated[
    bool | None, typer.Option("--day-first/--month-first", help="Whether 01/02/2026 is in February or in January.")
]
DecimalOption = Annotated[Literal["point", "comma"] | None, typer.Option(help="The decimal mark.")]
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
