"""`export`, `explain` and `backup`: they read the journal, also while the daemon runs."""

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
) -> None:
    """Write the journal as a run folder: steps, bids, curtailment, figures and a report. Prices add the money.

    \b
    Example:
      firmsun export site.toml --from 2026-06-01 --to 2026-06-30 --out june
    """
    from controller.config import load_site
    from controller.journal.export import curtailments, journalled_run, totals_text, write_curtailments
    from controller.runs.folder import write_run

    run = journalled_run(load_site(path), first and first.date(), last and last.date())
    curtailed = curtailments(run)
    write_run(run, out)
    write_curtailments(curtailed, out / "curtailment.csv")
    print(f"Wrote {len(run.steps)} steps and {len(run.bids)} bids to {out}. Open {out / 'report.html'}")
    for line in totals_text(curtailed):
        print(line)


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
    """Copy the journal to one consistent file. To restore it, make it journal.sqlite in an empty state folder.

    \b
    Example:
      firmsun backup site.toml --out journal-backup.sqlite
    """
    from controller.config import load_site
    from controller.journal import back_up

    back_up(load_site(path), out)
    print(f"Wrote {out}")
