"""What both commands share: logs on stderr, progress, and the exit status."""

import io
import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Annotated, NoReturn

import structlog
import typer

from controller.errors import InputError

_PRIORITIES = {"critical": 2, "error": 3, "exception": 3, "warning": 4}  # syslog's; the rest is 6


def _in_journal() -> bool:
    return "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()


def _with_priority(_: object, level: str, line: object) -> str:
    """systemd's journal takes a line's priority from this prefix, and removes it."""
    return f"<{_PRIORITIES.get(level, 6)}>{line}"


def _exit(cause: object, status: int) -> NoReturn:
    for line in f"error: {cause}".split("\n"):
        print(_with_priority(None, "error", line) if _in_journal() else line, file=sys.stderr)
    sys.exit(status)


def configure_logs() -> None:
    """JSON lines under systemd, readable ones elsewhere."""
    under_systemd = "JOURNAL_STREAM" in os.environ or "NOTIFY_SOCKET" in os.environ
    renderers: list[structlog.typing.Processor] = [
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(),
    ]
    if _in_journal():
        renderers.append(_with_priority)
    if sys.stderr.isatty() or not under_systemd:
        plain = structlog.dev.plain_traceback  # the rich one prints local variables, and one may be a secret
        renderers = [structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain)]
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper("%Y-%m-%dT%H:%M:%SZ"),
            *renderers,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: structlog.WriteLogger(sys.stderr),
    )


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yields a function that takes the share done."""
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(title, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"firmsun {version('firmsun')}")
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _list_whole_sentences(app: typer.Typer) -> None:
    """A list of commands would otherwise cut each one's help at the end of its line."""
    for command in app.registered_commands:
        command.short_help = re.split(r"(?<=\.)\s", command.callback.__doc__ or "", maxsplit=1)[0]
    for group in app.registered_groups:
        if group.typer_instance:
            _list_whole_sentences(group.typer_instance)


def prepare() -> None:
    """Call it before numpy is imported. The matrices are small, so its threads would only cost memory and time."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a site's name may have letters that the terminal lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    configure_logs()


def run(summary: str, *parts: typer.Typer) -> None:
    """Exits with 0 when done, 2 for bad input or settings, and 1 for anything else."""
    app = typer.Typer(
        help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_options)
    for part in parts:
        app.add_typer(part)
    _list_whole_sentences(app)
    try:
        app()
    except InputError as error:
        _exit(error, 2)
    except Exception as error:
        if not _is_out_of_memory(error):
            raise
        _exit("out of memory; give it more, or less data at a time", 1)


def _is_out_of_memory(error: BaseException) -> bool:
    """It also shows as a library that cannot be loaded, or a thread or process that cannot start."""
    if isinstance(error, BaseExceptionGroup):
        return any(map(_is_out_of_memory, error.exceptions))
    signs = "Cannot allocate memory|failed to map segment|can't start new thread|bad_alloc"
    return isinstance(error, MemoryError) or re.search(signs, str(error)) is not None
