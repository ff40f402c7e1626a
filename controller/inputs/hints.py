"""What a user can say about a file that the file does not say itself."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple


@dataclass(frozen=True)
class Hints:
    """Each is a command-line option. None leaves it to the file."""

    column: str | None = None
    unit: str | None = None
    day_first: bool | None = None
    decimal: Literal["point", "comma"] | None = None
    timezone: str | None = None  # of times without an offset; by default the site's
    label: Literal["start", "end"] | None = None  # the end of its interval that a time names
    issued_at: str | None = None  # of a forecast: a time, or a clock time on the day before each day
    sheet: str | None = None  # of a workbook that holds several tables
    counter: bool | None = None  # whether a column of energy is a running total
    prefix: str = ""  # as in --price-column, where one command takes several kinds of file
    for_files: tuple[tuple[Path, str, Any], ...] = ()  # a file, a field above, and its value for that file alone

    def of_file(self, file: object) -> "Hints":
        own = {field: value for path, field, value in self.for_files if path.resolve() == Path(str(file)).resolve()}
        return replace(self, **own)

    def option(self, name: str) -> str:
        """How the user spells the option for this file's column, unit or label."""
        return f"--{self.prefix}{name}"


NO_HINTS = Hints()


class FileHints(NamedTuple):
    """The hints for each kind of file, where one command takes several kinds."""

    pv: Hints = NO_HINTS
    forecast: Hints = NO_HINTS
    prices: Hints = NO_HINTS


NO_FILE_HINTS = FileHints()
