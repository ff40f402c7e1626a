"""`export`, `explain` and `backup`, which also work while the daemon runs; and `restore` and `adopt`, which do not."""

from calendar import monthrange
from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from controller.cli.setup import SitePath
from controller.errors import InputError

app = typer.Typer()

_DAY = ["%Y-%m-%d"]


@app.command()
def export(
    path: SitePath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    first: Annotated[datetime | None, typer.Option("--from", formats=_DAY, help="The first market day.")] = None,
    last: Annotated[datetime | None, typer.Option("--to", formats=_DAY, help="The last market day.")] = None,
    month: Annotated[datetime | None, typer.Option(formats=["%Y-%m"], help="All the days of this month.")] = None,
) -> None:
    """Write the journal as a run folder, with the owner's report and the records. Prices add the money.

    \b
    Example:
      firmsun export site.toml --month 2026-06 --out june
    """
    from controller.config import load_site
    from controller.journal.export import journalled_run, write_export

    if month:
        if first or last:
            raise InputError("--month stands for --from and --to: give one or the other")
        first, last = month, month.replace(day=monthrange(month.year, month.month)[1])
    run = journalled_run(load_site(path), first and first.date(), last and last.date())
    print(*write_export(run, out), sep="\n")


@app.command()
def explain(
    path: SitePath,
    at: Annotated[str, typer.Option(metavar="TIME", help="ISO 8601; without an offset it is the site's local time.")],
) -> None:
    """Show the inputs, the decision and the limit that bound it, for the step and any gate at a time.

    \b
    Example:
      firmsun explain site.toml --at 2026-06-01T10:30:00Z
    """
    from controller.config import load_site
    from controller.journal.explain import explanation

    site = load_site(path)
    try:
        moment = datetime.fromisoformat(at)
        time_s = moment.replace(tzinfo=moment.tzinfo or ZoneInfo(site.site.timezone)).timestamp()
        if not 1971 <= moment.year < 9999:
            raise ValueError
    except ValueError:
        raise InputError(f"--at {at}: write a time such as 2026-06-01T10:30:00Z, or 2026-06-01T12:30 local") from None
    print(explanation(site, time_s))


@app.command()
def backup(
    path: SitePath, out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write. It must be new.")]
) -> None:
    """Copy the journal to one consistent file. `firmsun restore` puts it back.

    \b
    Example:
      firmsun backup site.toml --out journal-backup.sqlite
    """
    from controller.config import load_site
    from controller.journal import back_up

    back_up(load_site(path), out)
    print(f"Wrote {out}")


@app.command()
def restore(
    path: SitePath,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup.")],
    adopting: Annotated[bool, typer.Option("--adopt", help="Take it although it names another site.")] = False,
) -> None:
    """Put a backup in the journal's place, while the daemon is stopped. The journal that it replaces is kept.

    \b
    Example:
      firmsun restore site.toml journal-backup.sqlite
    """
    from controller.config import load_site
    from controller.journal import offline
    from controller.service.process import locked

    site = load_site(path)
    with locked(site.site.state_dir):
        replaced = offline.restore(site, file, adopting)
    print(f"Restored {file}." + (f" The journal that it replaces is now {replaced}" if replaced else ""))
    print("The daemon will start in doubt. Send it the current schedule, and check its export limits.")


@app.command()
def adopt(path: SitePath) -> None:
    """Make the journal in site.state_dir this site's, after several of its name, place and equipment have changed.

    \b
    Example:
      firmsun adopt site.toml
    """
    from controller.config import load_site
    from controller.journal import offline
    from controller.service.process import locked

    site = load_site(path)
    with locked(site.site.state_dir):
        offline.adopt(site)
    print(f"The journal in {site.site.state_dir} is now that of {site.site.name}")
