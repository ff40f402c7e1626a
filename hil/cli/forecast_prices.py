"""`forecast prices`."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.file_options import (
    AuctionFiles,
    ColumnOption,
    DayFirstOption,
    DecimalOption,
    LabelOption,
    TimezoneOption,
    UnitOption,
    files_by_gate,
)
from controller.errors import InputError
from controller.methods import PRICE_FORECASTERS
from hil.cli.case_options import parse_day

if TYPE_CHECKING:
    import pandas as pd

    from controller.config import Site
    from hil.scores.prices import Market

_METHODS = [name for name in PRICE_FORECASTERS if name != "auto"]  # the default first

# The forecasters read only the market's section, and Iberia is the default market.
_ANY_SITE = {
    "site": {"name": "prices", "latitude": 40, "longitude": -4, "export_limit_mw": 1},
    "pv": {"rated_mw": 1},
    "battery": {"capacity_mwh": 0, "power_mw": 0},
    "market": {"calendar": "day-ahead"},
}


def prices(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Day-ahead prices, with any wind, demand and solar forecast."),
    ],
    first: Annotated[date, typer.Option("--from", parser=parse_day, metavar="DAY", help="The first market day.")],
    last: Annotated[date, typer.Option("--to", parser=parse_day, metavar="DAY", help="The last market day.")],
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"One of {', '.join(_METHODS)}. By default all are scored.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="CSV", help=f"Writes the forecast of --method, or else of {_METHODS[0]}.")
    ] = None,
    imbalance_prices: Annotated[Path | None, typer.Option(metavar="FILE", help="Scores these too.")] = None,
    auction_prices: AuctionFiles = None,
    site_file: Annotated[
        Path | None, typer.Option("--site", metavar="SITE", help="Gives the market's calendar. By default Iberia's.")
    ] = None,
    column: ColumnOption = None,
    unit: UnitOption = None,
    label: LabelOption = None,
    day_first: DayFirstOption = None,
    decimal: DecimalOption = None,
    timezone: TimezoneOption = None,
) -> None:
    """Forecast each auction's prices as of its gate, and score the methods side by side.

    \b
    Example:
      firmsun-sim forecast prices prices.csv --from 2026-04-01 --to 2026-04-28 --out price-forecast.csv
    """
    from controller.config import Site, load_site
    from controller.inputs import Hints, read_market
    from controller.inputs.merging import all_auctions
    from controller.schema import suggestion
    from controller.series import EMPTY

    if method is not None and method not in PRICE_FORECASTERS:
        raise InputError(f"unknown --method {method!r}: {suggestion(method, _METHODS)}")
    if first > last:
        raise InputError(f"--from {first} is after --to {last}")
    site = load_site(site_file) if site_file else Site.model_validate(_ANY_SITE)
    hints = Hints(column=column, unit=unit, label=label, day_first=day_first, decimal=decimal, timezone=timezone)
    market = read_market(imbalance_prices, site, market="imbalance") if imbalance_prices else {}
    for file in files:
        table = read_market(file, site, hints, "day_ahead")
        market |= {kind: market.get(kind, EMPTY).updated(series) for kind, series in table.items()}
    _check_span(site, market, last, ", ".join(map(str, files)))

    auction_files = files_by_gate(auction_prices)
    if auction_files and not site_file:
        raise InputError("--auction-prices needs --site SITE, whose calendar says when each auction closes")
    market |= all_auctions(auction_files, site, hints)

    methods = list(dict.fromkeys([method, "persistence"])) if method else _METHODS
    forecasts = _replays(site, market, methods, first, last)
    if out:
        _write(next(iter(forecasts.values())), out)
    _print_scores(forecasts)
    for name in auction_files:
        _print_auction_scores(site, market, name, methods, first, last)


def _check_span(site: "Site", market: "Market", last: date, files: str) -> None:
    from controller.market.calendar import load_calendar

    if not len(market.get("day_ahead", ())):
        raise InputError(f"{files}: no day-ahead price was found")
    latest = load_calendar(site.market.calendar).day_of(market["day_ahead"].start_s[-1])
    if (last - latest).days > 7:
        raise InputError(f"--to {last} is more than a week after the last price of {files}, which is for {latest}")


def _replays(
    site: "Site", market: "Market", methods: Sequence[str], first: date, last: date
) -> dict[str, "pd.DataFrame"]:
    import pandas as pd

    from controller.console import progress_bar
    from hil.scores.prices import replay

    tables: dict[str, list[pd.DataFrame]] = {method: [] for method in methods}
    with progress_bar("Forecasting") as progress:
        for days in zip(*(replay(site, market, method, first, last) for method in methods), strict=True):
            for method, table in zip(methods, days, strict=True):
                tables[method].append(table)
            progress(len(tables[methods[0]]) / ((last - first).days + 1))
    return {method: pd.concat(days, ignore_index=True) for method, days in tables.items()}


def _write(table: "pd.DataFrame", out: Path) -> None:
    from controller.times import iso

    rows = (f"{iso(time_s)},{price:.3f}\n" for time_s, price in zip(table["time_s"], table["day_ahead"], strict=True))
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text("time,price_eur_mwh\n" + "".join(rows), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None


def _print_scores(forecasts: dict[str, "pd.DataFrame"]) -> None:
    from hil.scores.prices import scores

    for kind in ("day_ahead", "surplus", "shortfall"):
        actual = forecasts["persistence"][f"actual_{kind}"].dropna()
        if len(actual):
            print(
                f"{kind.replace('_', '-').capitalize()} price: {len(actual)} periods, mean {actual.mean():.2f} EUR/MWh"
            )
            print(scores(forecasts, kind).to_string(float_format="{:.2f}".format, na_rep="-"), end="\n\n")
        elif kind == "day_ahead":
            print("These days have no prices to score against.")


def _print_auction_scores(
    site: "Site", market: "Market", name: str, methods: Sequence[str], first: date, last: date
) -> None:
    from controller.knowledge import auction_kind
    from hil.scores.prices import replay_auction, scores

    kind = auction_kind(name)
    forecasts = {method: replay_auction(site, market, name, method, first, last) for method in methods}
    plain = forecasts["persistence"]
    forecasts["day-ahead price"] = plain.assign(**{kind: plain["day_ahead"]})
    if len(actual := plain[f"actual_{kind}"].dropna()):
        print(f"{name} price: {len(actual)} periods, mean {actual.mean():.2f} EUR/MWh")
        print(scores(forecasts, kind).loc["all"].to_string(float_format="{:.2f}".format, na_rep="-"), end="\n\n")
    else:
        print(f"These days have no {name} prices to score against.")
