"""How values and users' text are written for terminals and spreadsheets."""

from collections.abc import Iterable
from datetime import datetime
from zoneinfo import ZoneInfo

from controller.config import Site


def amount(value: float | None, unit: str, absent: str = "not measured") -> str:
    return absent if value is None else f"{value:z.{1 if unit == '%' else 2}f} {unit}"


def counted(count: float, noun: str) -> str:
    """As in `1 period` and `2,880 periods`."""
    return f"{count:,.0f} {noun}{'' if round(count) == 1 else 's'}"


def local(time_s: float, site: Site, form: str = "%Y-%m-%d %H:%M:%S %Z") -> str:
    return datetime.fromtimestamp(time_s, ZoneInfo(site.site.timezone)).strftime(form)


def printable(text: str, most: int | None = None) -> str:
    """Text from outside, made fit for a log line or a terminal."""
    text = text[:most]
    return text if text.isprintable() else "".join(each if each.isprintable() else "?" for each in text)


def as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def block(title: str, rows: Iterable[Iterable[str]]) -> str:
    """A title over aligned columns. Text from outside cannot steer the terminal."""
    table = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ("  " + "  ".join(map(str.ljust, row, widths)) for row in table)
    return "\n".join([title, *map(str.rstrip, lines)])
