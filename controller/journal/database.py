"""The journal's file: opening it, also on a full disk, and saving what can be saved when it is damaged."""

import fcntl
import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from time import gmtime, strftime
from typing import Any

import structlog

from controller.config import Site
from controller.errors import InputError
from controller.journal.migrations import MIGRATIONS, migrate, version_of
from controller.journal.records import Gap

log = structlog.get_logger()

Statement = tuple[str, Sequence[Sequence[Any] | dict[str, Any]]]  # SQL, and the rows to run it with
Entry = list[Statement]  # stored whole or not at all

_BUSY_S = 10.0
RESTORED = Gap("the journal is a backup")


def journal_path(site: Site) -> Path:
    return site.site.state_dir / "journal.sqlite"


def is_backup(path: Path) -> bool:
    """Every release's backups are in rollback mode, and a journal that has been used is in WAL mode."""
    try:
        with path.open("rb") as file:  # closing it drops SQLite's locks, so ask before the journal is opened
            header = file.read(20)
    except OSError:
        return False
    return header.startswith(b"SQLite format 3") and header[18:] == b"\x01\x01"


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Before 3.51.3, SQLite can corrupt a WAL file that two processes write or checkpoint at the same instant."""
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path.with_suffix(".lock"), os.O_RDONLY | os.O_CREAT, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def open_for_writing(path: Path, version: int | None = None) -> sqlite3.Connection:
    """Creates or migrates the journal. What is committed on this connection survives a power cut."""
    path.parent.mkdir(parents=True, exist_ok=True)
    db = sqlite3.connect(path, timeout=_BUSY_S, isolation_level="IMMEDIATE")
    try:
        _refuse_newer(db, path)
        if version_of(db) and db.execute("PRAGMA journal_mode").fetchone() != ("wal",):  # it is about to lose that mark
            with db:
                db.execute("INSERT OR REPLACE INTO state VALUES ('gap', ?)", (json.dumps(RESTORED),))
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8000000")
        migrate(db, version)
    except BaseException:
        db.close()
        raise
    return db


def write(db: sqlite3.Connection, entries: Iterable[Entry]) -> None:
    """In one transaction. An entry that SQLite will never take is left out, or it would hold up all that follows."""
    db.execute("BEGIN IMMEDIATE")
    with db:
        for entry in entries:
            db.execute("SAVEPOINT entry")
            try:
                for sql, rows in entry:
                    db.executemany(sql, rows)
            except (sqlite3.IntegrityError, sqlite3.ProgrammingError, OverflowError, ValueError) as error:
                db.execute("ROLLBACK TO entry")
                log.error("the journal refused an entry", sql=sql, why=repr(error))
            db.execute("RELEASE entry")


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One snapshot, at this release's version. It changes nothing, and a journal that does not exist reads as empty."""
    with closing(_open_read_only(path) if path.exists() else sqlite3.connect(":memory:")) as db:
        _refuse_newer(db, path)
        if version_of(db) == len(MIGRATIONS):
            db.execute("BEGIN")
            yield db
            return
        with closing(sqlite3.connect("")) as copy:
            db.backup(copy)
            migrate(copy)
            yield copy


def _open_read_only(path: Path) -> sqlite3.Connection:
    try:
        return _connect(path, "mode=ro")
    except sqlite3.OperationalError:
        # Readers share an index file, which a full or read-only disk cannot take. This one keeps its own in memory.
        try:
            return _connect(path, "mode=ro&vfs=unix-none", "PRAGMA locking_mode = EXCLUSIVE")
        except sqlite3.OperationalError:
            return _connect(path, "immutable=1")


def _connect(path: Path, options: str, setup: str = "") -> sqlite3.Connection:
    db = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, timeout=_BUSY_S)
    try:
        db.execute(setup)
        version_of(db)
    except sqlite3.Error:
        db.close()
        raise
    return db


def _refuse_newer(db: sqlite3.Connection, path: Path) -> None:
    if (version := version_of(db)) > len(MIGRATIONS):
        raise InputError(
            f"{path}: the journal has version {version}, and this release reads up to {len(MIGRATIONS)}:"
            " upgrade firmsun, or restore a backup"
        )


def is_damage(error: BaseException) -> bool:
    """Whether the file is at fault, and not the disk."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB) or str(error).startswith(
        ("no such table", "no such column", "unsupported file format", "Could not decode")
    )


def is_sound(db: sqlite3.Connection) -> bool:
    """Reads every page."""
    return bool(db.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok")


def move_away(path: Path, why: str, now_s: float) -> Path:
    """Renames a journal with its log, and returns the new name."""
    stamp = strftime("%Y%m%dT%H%M%SZ", gmtime(now_s))
    names = (path.with_name(f"{path.name}.{why}-{stamp}" + (f"-{tried}" if tried else "")) for tried in count())
    aside = next(name for name in names if not name.exists())
    for suffix in ("-shm", "-wal", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    return aside


def set_aside(path: Path, now_s: float) -> Path:
    """Renames a damaged journal, and starts a new one with the rows that can still be read. Returns the new name.

    The new one has the old one's version, so the rows are migrated when it is next opened.
    """
    aside = move_away(path, "damaged", now_s)
    with (
        suppress(sqlite3.Error),
        closing(_connect(aside, "mode=ro", "PRAGMA writable_schema = ON")) as old,  # reads a file that was cut short
        closing(open_for_writing(path, max(version_of(old), 0) or None)) as new,  # a garbled version counts as ours
    ):
        for (table,) in new.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            _salvage(old, new, table)
    return aside


def _salvage(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> None:
    """From the newest row back to the damage, then from the oldest up to it."""
    for order in ("DESC", "ASC"):
        with new:
            try:
                rows = old.execute(f"SELECT rowid, * FROM {table} ORDER BY rowid {order}")
                columns = ["rowid", *(column[0] for column in rows.description[1:])]
                marks = ", ".join("?" * len(columns))
                new.executemany(f"INSERT OR IGNORE INTO {table} ({', '.join(columns)}) VALUES ({marks})", rows)
            except sqlite3.Error:
                continue
            return
