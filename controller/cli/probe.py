"""`probe` and `commission`."""

import asyncio
import json
import signal
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config import Site
    from controller.devices.setup.commissioning import Finding
    from controller.devices.setup.survey import Findings

app = typer.Typer()


@app.command()
def probe(
    target: Annotated[str | None, typer.Argument(metavar="HOST:PORT|SITE", help="A device, or a site file.")] = None,
    unit: Annotated[int, typer.Option(min=0, max=255, metavar="N", help="The Modbus unit id at HOST:PORT.")] = 1,
    timeout_s: Annotated[float, typer.Option(min=0.01, max=60, metavar="S", help="The wait for each reply.")] = 2.0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON: an object, or for a site a list.")] = False,
    map_name: Annotated[
        str | None, typer.Option("--map", metavar="NAME|FILE", help="Read HOST:PORT through this register map.")
    ] = None,
    list_maps: Annotated[bool, typer.Option("--maps", help="List the built-in register maps.")] = False,
) -> None:
    """Read a device by SunSpec or a register map, or every device of a site. Nothing is written.

    \b
    Examples:
      firmsun probe 127.0.0.1:5020 --unit 1
      firmsun probe 127.0.0.1:5022 --map janitza-umg604
      firmsun probe site.toml --json
      firmsun probe --maps
    """
    from controller.config import load_site
    from controller.devices.driver import DeviceError
    from controller.devices.setup.survey import built_in_maps, probe_address, probe_site

    if list_maps:
        print(json.dumps(built_in_maps(), indent=2) if as_json else _map_table(built_in_maps()))
        return
    if target is None:
        raise InputError("give HOST:PORT or a site file, or --maps for the list of register maps")
    if target.lower().endswith(".toml") or "/" in target or Path(target).is_file():
        if map_name:
            raise InputError(f"{target}: --map goes with HOST:PORT; in a site file, each device names its own map")
        found = asyncio.run(probe_site(_with_devices(load_site(target), target)))
        print(json.dumps(found, indent=2) if as_json else "\n\n".join(map(_lines, found)))
        if failed := [str(each["name"]) for each in found if each["error"]]:
            _fail(f"could not read {', '.join(failed)}")
        return
    try:
        findings = asyncio.run(probe_address(*_endpoint(target), unit, timeout_s, map_name or "sunspec"))
    except DeviceError as error:
        _fail(f"{target} unit {unit}: {error}")
    print(json.dumps(findings, indent=2) if as_json else _lines(findings))


@app.command()
def commission(
    path: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    power_pct: Annotated[float, typer.Option(min=1, max=25, metavar="PCT", help="Of each battery's rating.")] = 10,
    hold_s: Annotated[float, typer.Option(min=1, max=3600, metavar="S", help="The length of each step.")] = 30,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask before moving power.")] = False,
) -> None:
    """Confirm signs and tune the loop with a test that MOVES POWER. Run it in sunshine, with someone at the plant.

    It limits the generators, discharges and charges each battery, and times a step of each. It ends in the safe state,
    as it does after Ctrl-C. If everything was confirmed, it prints the settings to paste into the site file, and only
    then is the exit status 0.

    \b
    Example:
      firmsun commission site.toml --power-pct 10 --hold-s 30
    """
    from controller.config import load_site
    from controller.devices.driver import DeviceError
    from controller.journal import active_orders
    from controller.service.process import locked

    site = _with_devices(load_site(path), path)
    with locked(site.site.state_dir):
        orders, now_s = active_orders(site), time.time()
        if orders.idle_at(now_s):
            raise InputError(f"{path}: an operator has ordered idle: start the daemon, run firmsun resume, and stop it")
        export_mw = orders.limit_mw(site.site.export_limit_mw, now_s)
        question = f"For some minutes, run each battery at {power_pct:g} % of its rating each way"
        question += ", and limit PV to 40 % of its power?" if site.generation_mw else "?"
        if not yes and not typer.confirm(question, err=True):
            _fail("not confirmed, so nothing was written")
        try:
            findings, tuning = asyncio.run(_commission(site, export_mw, power_pct / 100, hold_s))
        except DeviceError as error:
            _fail(str(error))
        except asyncio.CancelledError:
            _fail("stopped before the end")
    for finding in findings:
        print(f"{finding.device:<10} {finding.subject:<14} {finding.verdict:<12} {finding.detail}")
    if left := sum(each.verdict != "confirmed" for each in findings):
        _fail(f"{left} of {len(findings)} checks could not be confirmed, so the control loop was not tuned")
    print(f"\n# Paste these into {path}, under its [control] if it has one.\n[control]")
    print(*(f"{name} = {value}" for name, value in tuning.items()), sep="\n")


async def _commission(
    site: "Site", export_mw: float, share: float, hold_s: float
) -> tuple[list["Finding"], dict[str, float]]:
    from controller.devices.setup.commissioning import Commissioning
    from controller.devices.setup.survey import connected

    async with connected(site) as devices:
        test = Commissioning(site, devices, export_mw, share, hold_s, say=lambda text: typer.echo(text, err=True))
        task = asyncio.create_task(test.run())
        for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            asyncio.get_running_loop().add_signal_handler(each, task.cancel)
        return await task, test.tuning


def _with_devices(site: "Site", path: Path | str) -> "Site":
    from controller.devices.roster import listed

    if not any(listed(site)):
        raise InputError(f"{path}: it lists no devices: add [[pv.devices]] and [[battery.devices]]")
    return site


def _endpoint(target: str) -> tuple[str, int]:
    host, colon, port = target.rpartition(":")
    if not colon or target.endswith("]"):
        host, port = target, "502"
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"{target}: write HOST:PORT, as in 192.168.1.20:502, or the path of a site file")
    return host.strip("[]"), int(port)


def _lines(findings: "Findings") -> str:
    always = ("power_w", "soc_pct")
    return "\n".join(
        f"{key:<17}{_shown(value)}" for key, value in findings.items() if value is not None or key in always
    )


def _map_table(maps: list["Findings"]) -> str:
    rows = [("map", "for", "device")]
    for each in maps:
        note = f" ({each['note']})" if each["note"] else ""
        rows.append((str(each["map"]), _shown(each["roles"]), f"{each['device']}{note}"))
    lines = [f"{name:<24}{roles:<16}{device}" for name, roles, device in rows]
    return "\n".join([*lines, "", "None has been tested on hardware. --json names the source of each."])


def _shown(value: object) -> str:
    if isinstance(value, list):
        return " ".join(map(str, value)) or "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "-" if value is None else f"{value:,.12g}" if isinstance(value, float) else str(value)


def _fail(message: str) -> NoReturn:
    typer.echo(f"error: {message}", err=True)
    raise typer.Exit(1)
