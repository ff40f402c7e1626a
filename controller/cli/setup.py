"""`init` and `check`."""

import re
import time
from datetime import datetime
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from controller.errors import InputError
from controller.times import DAY_S

if TYPE_CHECKING:
    from controller.config import Site
    from controller.market.calendar import Calendar

app = typer.Typer()

SitePath = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
_CONTINUOUS_SHOWN = 3


@app.command()
def init(path: SitePath) -> None:
    """Write a commented site file. The site takes the file's name. An existing file is never overwritten.

    \b
    Example:
      firmsun init site.toml
    """
    name = re.sub(r"[^\w.-]+", "-", path.stem)[:100]  # it is part of MQTT topics, where two plants must not share one
    example = files("controller").joinpath("config", "example.toml").read_text("utf-8")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            file.write(example.replace('"my-plant"', f'"{name}"', 1).encode())
    except FileExistsError:
        raise InputError(f"{path}: already exists; choose another name, or remove it first") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    print(f"Wrote {path}. Change its values to your plant's, then run: firmsun check {path}")
    print('If you have market prices, set strategy = "revenue": the default, "firming", does not trade for money.')
    print(f"For prices and weather to backtest on: firmsun fetch {path} --from DAY --to DAY --out history")


@app.command()
def check(path: SitePath) -> None:
    """Validate a site file and the files that it names, and show the next gates. Devices are only read.

    \b
    Example:
      firmsun check site.toml
    """
    from controller.cli.market_check import check_market
    from controller.config import load_site
    from controller.devices.setup.survey import check_devices
    from controller.feeds.running import check_feeds
    from controller.market.calendar import load_calendar
    from controller.plant.envelope import tuning_note
    from controller.remote.interface import check_remote

    site = load_site(path)
    calendar = load_calendar(site.market.calendar)
    market_warnings = check_market(site, calendar, path)
    check_remote(site)
    feeds = check_feeds(site)
    warnings = [*_gaps(site), *check_devices(site), *market_warnings]

    battery = f"{site.battery.power_mw:g} MW / {site.battery.capacity_mwh:g} MWh"
    generation = f"{site.generation_mw:g} MW with " if site.generation_mw else ""
    print(f"{path} is valid: {site.site.name}, {generation}a battery of {battery}.")
    print(f"Strategy {site.control.strategy}, on the calendar {site.market.calendar}.", *feeds, sep="\n")
    if site.battery.devices and (note := tuning_note(site)):
        print(note)
    print(f"\nNext gates ({site.site.timezone}):", *_next_gates(calendar, ZoneInfo(site.site.timezone)), sep="\n")
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)


def _gaps(site: "Site") -> list[str]:
    """What is valid, and fine for a backtest, but would keep a plant from trading."""
    from controller.methods import STRATEGIES
    from controller.strategy.planner import build

    market, commands, strategy = site.market, site.mqtt and site.mqtt.commands, site.control.strategy
    feeds = site.feeds
    downloads = feeds.omie or feeds.entsoe or feeds.esios or feeds.energy_charts
    prices_arrive = downloads or feeds.inbox or (feeds.mqtt and site.mqtt)
    checks = {
        "a forecast with hindsight runs only in the test bench": site.control.hindsight,
        "bids go nowhere: set market.outbox or [mqtt]": not (market.outbox or site.mqtt),
        'commitment is "schedule", but none can arrive: set market.inbox or mqtt.commands': (
            market.commitment == "schedule" and not (market.inbox or commands)
        ),
        f"the strategy {strategy} needs prices, but none can arrive: set a price feed under [feeds]": (
            not prices_arrive and build(STRATEGIES[strategy], site).needs_prices
        ),
        "a battery alone can charge only from the grid: set site.grid_charging": (
            not (site.generation_mw or site.site.grid_charging)
        ),
        'a battery alone has nothing to firm, so it only follows schedules: set control.strategy = "revenue"': (
            not site.generation_mw and strategy == "firming"
        ),
        "pv.rated_mw is 0, so the [[pv.devices]] are neither read nor limited": site.pv.devices
        and not site.pv.rated_mw,
    }
    return [message for message, found in checks.items() if found]


def _next_gates(calendar: "Calendar", zone: ZoneInfo) -> list[str]:
    def local(time_s: int) -> str:
        return datetime.fromtimestamp(time_s, zone).strftime("%Y-%m-%d %H:%M")

    gates = calendar.gates(now_s := time.time(), now_s + DAY_S)
    later_rounds = [gate for gate in gates if gate.kind == "continuous"][_CONTINUOUS_SHOWN:]
    lines = [
        f"  {local(gate.closes_s)}  {gate.name:<12} for {local(gate.first_s)} to {local(gate.end_s)}"
        for gate in gates
        if gate not in later_rounds
    ]
    return lines + ([f"  and {len(later_rounds)} more continuous rounds within a day"] if later_rounds else [])
