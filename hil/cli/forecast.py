"""`forecast pv` and `forecast prices`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from controller.methods import HINDSIGHT_PV, PV_FORECASTERS
from hil.cli.case_options import with_case
from hil.cli.forecast_prices import prices

if TYPE_CHECKING:
    from hil.case import Case

_METHODS = [name for name in PV_FORECASTERS if name != "auto"]  # the default first

app = typer.Typer()
_forecast = typer.Typer(no_args_is_help=True)
app.add_typer(_forecast, name="forecast", help="Score the PV or the price forecasters side by side.")


@_forecast.command()
@with_case
def pv(
    case: "Case",
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help=f"One of {', '.join([*_METHODS, *HINDSIGHT_PV])}. Repeatable. By default, all without hindsight.",
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="CSV", help="Also writes the scores to this file.")] = None,
) -> None:
    """Forecast 36 hours of PV every 5 hours, with what was known then, and score the methods by lead time.

    \b
    Example:
      firmsun-sim forecast pv site.toml --pv pv.csv --forecast weather.csv --out scores.csv
    """
    from controller.console import progress_bar
    from controller.schema import suggestion
    from hil.scores.pv import pv_scores

    for name in method or ():
        if name not in (*PV_FORECASTERS, *HINDSIGHT_PV):
            raise InputError(f"unknown --method {name!r}: {suggestion(name, [*_METHODS, *HINDSIGHT_PV])}")
    methods = list(dict.fromkeys(method or (name for name in _METHODS if case.weather or name != "weather")))
    with progress_bar("Forecasting") as progress:
        scores = pv_scores(case, methods, progress)
    if scores.empty:
        raise InputError("these days have no PV measured by daylight, so there is nothing to score")

    shown = scores.drop(columns="hindsight")
    shown["method"] += scores["hindsight"].map({True: " (sees the future)", False: ""})
    percent = dict.fromkeys(("skill_pct", "in_10_90_pct"), "{:.1f}".format)
    print(shown.set_index(["lead_h", "method"]).to_string(formatters=percent, float_format="{:.3f}".format))
    if out:
        try:
            out.parent.mkdir(parents=True, exist_ok=True)
            scores.to_csv(out, index=False, float_format="%.4f")
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}") from None


_forecast.command()(prices)
