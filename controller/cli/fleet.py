"""`fleet` and `schema`."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import urlsplit

import typer

from controller.errors import InputError

if TYPE_CHECKING:
    from controller.config.service import MqttSettings

app = typer.Typer()


@app.command()
def fleet(
    broker: Annotated[
        str, typer.Argument(help="HOST[:PORT], or a site file whose [mqtt] section says how to connect.")
    ] = "127.0.0.1",
    username: Annotated[str | None, typer.Option(help="The user to log in as.")] = None,
    password_file: Annotated[Path | None, typer.Option(help="A file that holds the password.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Use TLS, and trust the system's authorities.")] = False,
    ca_file: Annotated[Path | None, typer.Option(help="Use TLS, and trust this authority.")] = None,
    cert_file: Annotated[Path | None, typer.Option(help="A client certificate.")] = None,
    key_file: Annotated[Path | None, typer.Option(help="Its private key.")] = None,
    once: Annotated[bool, typer.Option("--once", help="List every site and exit, as it does into a pipe.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="The same, as JSON.")] = False,
) -> None:
    """Show a live table of every site on an MQTT broker, worst first.

    A list exits with 1 if a site is stopped or worse.

    Example: firmsun fleet broker.example.net:8883 --ca-file ca.pem --username viewer --password-file password
    """
    import asyncio

    from rich.console import Console

    from controller.remote.fleet.sites import NOT_RUNNING, Fleet
    from controller.remote.fleet.table import show_live, table
    from controller.remote.mqtt.connection import LINK_ERRORS, credentials, describe

    login = {"username": username, "password_file": password_file}
    settings = _settings(broker, login | {"tls": tls, "ca_file": ca_file, "cert_file": cert_file, "key_file": key_file})
    credentials(settings)
    sites, console = Fleet(settings), Console()
    if sys.stdout.isatty() and not (once or as_json):
        with suppress(KeyboardInterrupt):
            asyncio.run(show_live(sites, console))
        return
    try:
        asyncio.run(sites.look())
    except LINK_ERRORS as error:
        print(f"error: {describe(settings, error)}", file=sys.stderr)
        raise typer.Exit(1) from None
    if as_json:
        print(json.dumps([row._asdict() for row in sites.rows()], indent=2))
    else:
        console.print(table(sites.rows()), soft_wrap=True)
    if any(row.state in NOT_RUNNING for row in sites.rows()):
        raise typer.Exit(1)


def _settings(broker: str, options: dict[str, object]) -> "MqttSettings":
    from controller.config import load_site
    from controller.config.service import MqttSettings
    from controller.schema import validated

    given = {name: value for name, value in options.items() if value}
    if broker.lower().endswith(".toml") or Path(broker).is_file():
        if (settings := load_site(broker).mqtt) is None:
            raise InputError(f"{broker} has no [mqtt] section: give the broker as HOST:PORT instead")
        return validated(MqttSettings, settings.model_dump() | given, "the options")
    try:
        address = urlsplit(f"//{broker}")
        if address.netloc != broker or "@" in broker:
            raise ValueError
        default_port = 8883 if given.keys() & {"tls", "ca_file", "cert_file"} else 1883
        given |= {"host": address.hostname or "", "port": default_port if address.port is None else address.port}
    except ValueError:
        raise InputError("give the broker as HOST or HOST:PORT, with no scheme or user, or give a site file") from None
    return validated(MqttSettings, given, "the options")


@app.command()
def schema(
    name: Annotated[
        str | None,
        typer.Argument(help="site (the default), or an MQTT topic: status, telemetry, bids, alarms, ack, cmd/NAME."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write into this folder instead: all, unless one is named.")] = None,
) -> None:
    """Print the JSON Schema of the site file or of an MQTT payload.

    Example: firmsun schema cmd/schedule
    """
    from controller.remote.payloads import MODELS, schema_text
    from controller.schema import suggestion

    chosen = name.replace("/", "-") if name else None
    if chosen and chosen not in MODELS:
        raise InputError(f"there is no schema {name}: {suggestion(chosen, MODELS)}")
    if out is None:
        sys.stdout.write(schema_text(chosen or "site"))
        return
    try:
        out.mkdir(parents=True, exist_ok=True)
        for each in [chosen] if chosen else MODELS:
            (out / f"{each}.json").write_text(schema_text(each), "utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be the output folder: {error.strerror}") from None
