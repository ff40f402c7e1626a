"""`run`, `status` and `resume`."""

import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from controller.cli.setup import SitePath

if TYPE_CHECKING:
    from controller.config import Site

Answer = TypeVar("Answer")

app = typer.Typer()


@app.command()
def run(
    path: SitePath,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Read and decide, but write to no device and send no bid.")
    ] = False,
) -> None:
    """Control the plant until SIGTERM or Ctrl-C, which leave it in the safe state. SIGHUP reloads the site file.

    \b
    Example:
      firmsun run site.toml --dry-run
    """
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))  # until the daemon takes over, there is nothing to undo
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from controller.service import main

    main.run(path, dry_run)


@app.command()
def status(
    path: SitePath, as_json: Annotated[bool, typer.Option("--json", help="Print it as /api/status does.")] = False
) -> None:
    """Show what the running daemon is doing. The exit status is 1 if none answers.

    \b
    Example:
      firmsun status site.toml
    """
    from controller.config import load_site
    from controller.service.process import ask_status
    from controller.status.text import status_text, verdict

    site = load_site(path)
    answer = _asked(site, ask_status)
    answer = answer.model_copy(update={"verdict": verdict(answer, site)})
    print(answer.model_dump_json(indent=2) if as_json else status_text(answer, site))


@app.command()
def resume(path: SitePath) -> None:
    """End the running daemon's doubt, and its idle mode. Check its clock and its export limits first.

    \b
    Example:
      firmsun resume site.toml
    """
    from controller.config import load_site
    from controller.service.process import ask_to_resume

    site = load_site(path)
    if error := _asked(site, ask_to_resume).error:
        typer.echo(f"{site.site.name}: {error}", err=True)
        raise typer.Exit(1)
    print(f"{site.site.name} has resumed. Periods that may have been bid still wait for a schedule.")


def _asked(site: "Site", ask: Callable[[Path], Answer]) -> Answer:
    try:
        return ask(site.site.state_dir)
    except OSError as error:
        absent = isinstance(error, FileNotFoundError | ConnectionRefusedError)
        cause = "the daemon is not running" if absent else f"no answer from the daemon: {error.strerror or error}"
        typer.echo(f"{site.site.name}: {cause} (site.state_dir is {site.site.state_dir})", err=True)
        raise typer.Exit(1) from None
