"""The commit marker: a small file beside the journal, with the count of its commits.

SQLite silently drops all that follows a bad sector in its write-ahead log, and what is left is sound. Only a record
outside it can show the loss. The file is written after each commit, so it is never ahead of a journal that is whole.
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
    """Overwrites the file in place and at a fixed size, so that it works on a full disk."""
    text = json.dumps(_counters(db)).ljust(_BYTES)
    with suppress(OSError), os.fdopen(os.open(_path(journal), os.O_WRONLY | os.O_CREAT, 0o644), "wb") as file:
        file.write(text.encode())


def lost_counters(db: Connection, journal: Path) -> dict[str, int]:
    """The counters that the journal once had, if it has fallen behind them."""
    try:
        noted = {name: int(count) for name, count in json.loads(_path(journal).read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError):
        return {}
    return noted if noted.get("commits", 0) > _counters(db).get("commits", 0) else {}


def _counters(db: Connection) -> dict[str, int]:
    return dict(db.execute("SELECT key, CAST(value AS INTEGER) FROM state WHERE key IN (?, ?, ?)", _COUNTERS))


def _path(journal: Path) -> Path:
    return journal.with_suffix(".progress")
