"""`plant`."""

import asyncio
import signal
import time
from contextlib import suppress
from functools import lru_cache
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.errors import InputError
from controller.times import DAY_S, ceil_to, floor_to, from_iso, iso

if TYPE_CHECKING:
    from controller.config import Site
    from hil.simulator import Available, Simulator

app = typer.Typer()

_TICK_S, _REPORT_S = 0.1, 5
_BREEZE = 0.3  # of the turbines' rating, where nothing else gives the wind


@app.command()
def plant(
    path: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    pv: Annotated[Path | None, typer.Option(metavar="FILE", help="Play measured PV, and wind if it has any.")] = None,
    pv_mw: Annotated[float | None, typer.Option(min=0, metavar="MW", help="Offer a constant PV power.")] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Play the sky or the file from here, as in 2026-06-01T10:00Z.")
    ] = None,
    soc_pct: Annotated[float | None, typer.Option(min=0, max=100, metavar="PCT", help="The SOC at the start.")] = None,
    faults: Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML scenario, or `typical`.")] = None,
    frequency_hz: Annotated[float | None, typer.Option(min=45, max=65, metavar="HZ", help="The grid's.")] = None,
    fcr_mw: Annotated[float, typer.Option(min=0, metavar="MW", help="The FCR that the inverters give.")] = 0.0,
) -> None:
    """Serve simulated devices at the site file's addresses, in real time, until Ctrl-C.

    By default the sky is generated, with clouds, for the site's place and the time of day.

    \b
    Example:
      firmsun-sim plant site.toml --pv-mw 6
    """
    from controller.config import load_site
    from controller.devices.roster import listed, unlisted
    from hil.simulator import Simulator, load_scenario

    site = load_site(path)
    if not any(listed(site)):
        sections = " and ".join(f"[[{role}.devices]]" for role in unlisted(site))
        raise InputError(f"{path}: it lists no devices to serve: add {sections}")
    if pv and pv_mw is not None:
        raise InputError("give either --pv or --pv-mw")
    if pv_mw and not site.pv.rated_mw:
        raise InputError(f"--pv-mw: {path} has no [pv]")
    if not all(isfinite(each or 0) for each in (pv_mw, soc_pct, frequency_hz, fcr_mw)):
        raise InputError("--pv-mw, --soc-pct, --frequency-hz and --fcr-mw take a number")
    scenario = load_scenario(faults) if faults else None
    if scenario and any(fault.kind == "clock_step" for fault in scenario.fault):
        typer.echo("warning: clock_step needs the daemon's clock, so it works only in backtest --hil", err=True)
    available = _recorded(site, pv, _time_s(start)) if pv else _generated(site, pv_mw, _time_s(start))
    offset_s = time.time() - time.monotonic()
    simulator = Simulator(site, available, lambda: time.monotonic() + offset_s, scenario, False, soc_pct=soc_pct)
    simulator.frequency_hz, simulator.fcr_mw = lambda time_s: frequency_hz, fcr_mw
    asyncio.run(_serve(simulator))


def _time_s(start: str | None) -> int | None:
    try:
        return from_iso(start) if start else None
    except ValueError:
        raise InputError(f"--start {start}: write a time with its offset, as in 2026-06-01T10:00Z") from None


def _generated(site: "Site", pv_mw: float | None, start_s: int | None) -> "Available":
    from hil.simulator import playback

    wind_mw = _BREEZE * site.wind.rated_mw if site.wind else 0.0
    if pv_mw is not None:
        return lambda time_s: (pv_mw, wind_mw)
    from hil.generated_pv import cloudy_pv_mw

    @lru_cache(maxsize=2)
    def sky(day_s: int) -> "Available":
        return playback(cloudy_pv_mw(site, day_s, day_s + DAY_S, seed=abs(day_s)))

    shift_s = 0.0 if start_s is None else start_s - time.time()
    return lambda time_s: (sky(floor_to(time_s + shift_s, DAY_S))(time_s + shift_s)[0], wind_mw)


def _recorded(site: "Site", path: Path, start_s: int | None) -> "Available":
    """The file repeats in whole days, so that its time of day is the clock's."""
    from controller.inputs import read_generation
    from hil.case import bridged
    from hil.simulator import playback

    generation = read_generation(path, site)
    first_s, end_s = int(generation.pv_mw.start_s[0]), int(generation.pv_mw.end_s[-1])
    if start_s is not None and not first_s <= start_s < end_s:
        raise InputError(f"--start: {path} runs from {iso(first_s)} to {iso(end_s)}")
    recorded, length_s = (
        playback(bridged(generation.pv_mw), bridged(generation.wind_mw)),
        ceil_to(end_s - first_s, DAY_S),
    )
    shift_s = 0.0 if start_s is None else start_s - time.time()
    typer.echo(f"Playing {path} from {iso(first_s + (time.time() + shift_s - first_s) % length_s)}", err=True)
    return lambda time_s: recorded(first_s + (time_s + shift_s - first_s) % length_s)


async def _serve(simulator: "Simulator") -> None:
    from controller.devices.roster import listed

    stop = asyncio.Event()
    for each in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(each, stop.set)
    async with simulator:
        for name, _, settings in listed(simulator.site):
            typer.echo(f"Serving {name} at {settings.address}", err=True)
        print(f"{'time':<20} {'pv_mw':>8} {'battery_mw':>10} {'grid_mw':>8} {'soc_pct':>7} {'writes':>7}  faults")
        report_s = 0.0
        while not stop.is_set():
            if (elapsed_s := simulator.advance()) >= report_s:
                report_s, truth = floor_to(elapsed_s, _REPORT_S) + _REPORT_S, simulator.truth()
                powers = f"{truth.pv_mw:8.3f} {truth.battery_mw:10.3f} {truth.grid_mw:8.3f} {truth.soc_pct or 0:7.2f}"
                faults = ", ".join(simulator.faults_in_force())
                print(f"{iso(time.time())} {powers} {truth.writes:7}  {faults}".rstrip(), flush=True)
            with suppress(TimeoutError):
                await asyncio.wait_for(stop.wait(), _TICK_S)
