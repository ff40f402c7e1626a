"""The commit marker: a small file beside the journal, with the count of its commits.

SQLite silently drops all that follows a bad sector in its write-ahead log, and what is left is sound. Only a record
outside it can show the loss. The file is written after each commit, so it is never ahead of a journal that is whole.

The gate marker beside it names the last gate whose bids left while the journal could not take them. Both files are
overwritten in place and at a fixed size, so they work on a full disk.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from sqlite3 import Connection

from controller.journal.database import Entry

COUNT_COMMIT: Entry = [
    ("INSERT INTO state VALUES ('commits', 1) ON CONFLICT (key) DO UPDATE SET value = CAST(value AS INTEGER) + 1", [()])
]
_COUNTERS = "commits", "seq", "delivered_seq"
_BYTES = 128


def write_marker(db: Connection, journal: Path) -> None:
    with suppress(OSError):
        _overwrite(_path(journal), json.dumps(_counters(db)))
        if not _gate_path(journal).exists():  # while there is room for it
            mark_gate(journal, 0)


def is_unmarked(db: Connection, journal: Path) -> bool:
    """A daemon has written to it, but not in this folder."""
    return _counters(db).get("commits", 0) > 1 and not has_marker(journal)


def has_marker(journal: Path) -> bool:
    return _path(journal).exists()


def mark_gate(journal: Path, closes_s: int) -> None:
    """Raises OSError."""
    _overwrite(_gate_path(journal), str(closes_s), durably=True)


def marked_gate_s(journal: Path) -> int:
    try:
        return int(_gate_path(journal).read_bytes())
    except (OSError, ValueError):
        return 0


def lost_counters(db: Connection, journal: Path) -> dict[str, int]:
    """The counters that the journal once had, if it has fallen behind them."""
    try:
        noted = {name: int(count) for name, count in json.loads(_path(journal).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    return noted if noted.get("commits", 0) > _counters(db).get("commits", 0) else {}


def _counters(db: Connection) -> dict[str, int]:
    return dict(db.execute("SELECT key, CAST(value AS INTEGER) FROM state WHERE key IN (?, ?, ?)", _COUNTERS))


def _overwrite(path: Path, text: str, durably: bool = False) -> None:
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
        file.write(text.ljust(_BYTES).encode())
        if durably:
            file.flush()
            os.fsync(file.fileno())


def _gate_path(journal: Path) -> Path:
    return journal.with_suffix(".gate")


def _path(journal: Path) -> Path:
    return journal.with_suffix(".progress")
