"""`demo`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from controller.errors import InputError

app = typer.Typer()


@app.command()
def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")] = Path("runs/demo"),
    calendar: Annotated[str, typer.Option(metavar="NAME", help="A market calendar, or its file.")] = "mibel-2025",
    stay: Annotated[bool, typer.Option("--stay", help="Keep the plant and its status page running.")] = False,
    speed: Annotated[float, typer.Option(min=0.1, help="0.5 plays the day half as fast, 2 twice.")] = 1.0,
) -> None:
    """Watch the daemon run a simulated plant through a cloudy day, in about a minute.

    The plant, the MQTT broker and the status page use free ports on loopback.

    \b
    Example:
      firmsun-sim demo --calendar mibel-6 --stay
    """
    import asyncio

    from hil.demo.day import demo_case

    case = demo_case(calendar)
    from controller.runs.folder import make_folder

    try:
        from hil.demo.show import play
    except ModuleNotFoundError as error:
        if error.name != "amqtt":
            raise
        raise InputError('the demo needs its MQTT broker: install firmsun with the extra "sim"') from None

    make_folder(out)
    site = case.site
    plant = f"A {site.pv.rated_mw:g} MW solar plant with a {site.battery.capacity_mwh:g} MWh battery"
    print(f"{plant} sells its power ahead ({calendar}),", file=sys.stderr)
    print("and must deliver it whatever the clouds do. The daemon is the real one;", file=sys.stderr)
    print("the Modbus devices, the weather and the prices are simulated.\n", file=sys.stderr)
    if not asyncio.run(play(case, out, stay, speed)):
        print("Stopped before the day was over, so no run folder was written.", file=sys.stderr)
        raise typer.Exit(1)
