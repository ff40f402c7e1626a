"""What commands do with the journal. All but `restore` and `adopt` is safe while the daemon runs."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from controller.config import Site
from controller.errors import InputError
from controller.folders import sync_folder
from controller.journal import entries, queries
from controller.journal.database import (
    Entry,
    is_sound,
    journal_path,
    move_away,
    open_for_writing,
    reading,
    sole_writer,
    write,
)
from controller.journal.identity import claim, refuse_foreign
from controller.journal.migrations import version_of
from controller.journal.orders_file import newest_orders
from controller.knowledge import MarketKind, WeatherRun
from controller.market.orders import Orders
from controller.series import EMPTY, Series


def store(site: Site, entry: Entry, adopting: bool = False) -> None:
    """Raises InputError."""
    path = journal_path(site)
    try:
        with sole_writer(path), closing(open_for_writing(path)) as db:
            if not adopting:
                refuse_foreign(db, site)
            write(db, [entry])
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: the journal cannot be written: {error}") from None


def adopt(site: Site) -> None:
    """Makes the journal this site's. Raises InputError."""
    _require_journal(site)
    store(site, claim(site), adopting=True)


def import_history(
    site: Site,
    pv_mw: Series,
    wind_mw: Series = EMPTY,
    weather: Iterable[WeatherRun] = (),
    market: Mapping[MarketKind, Series] | None = None,
) -> None:
    """Replaces what was imported for the same times. A running daemon learns it before its next plan."""
    now_s = time.time()
    entry = entries.history(pv_mw, wind_mw) + entries.weather(weather) + entries.state(imported_s=now_s)
    for kind, series in (market or {}).items():
        entry += entries.market(kind, series, int(now_s))
    store(site, entry)


@contextmanager
def existing(site: Site) -> Iterator[sqlite3.Connection]:
    """A snapshot of the site's journal. Raises InputError."""
    path = journal_path(site)
    try:
        _require_journal(site)
        with reading(path) as db:
            refuse_foreign(db, site)
            yield db
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: the journal cannot be read: {error}") from None


def back_up(site: Site, target: Path) -> None:
    """One consistent, checked file, which appears whole or not at all. Raises InputError."""
    if os.path.lexists(target):
        raise InputError(f"{target}: it exists already, and a backup never replaces a file")
    with existing(site) as db:
        try:
            with _checked_copy(db, target, like=journal_path(site)) as draft:
                if draft is None:
                    raise InputError(f"{journal_path(site)}: the journal is damaged: a restart saves what it can")
                draft.rename(target)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{target}: the backup cannot be written: {error}") from None


def restore(site: Site, backup: Path, adopting: bool = False) -> Path | None:
    """Returns the new name of the journal that it replaces. The files beside that stay, as they know what came later.

    Raises InputError.
    """
    path = journal_path(site)
    try:
        if not backup.is_file():
            raise InputError(f"{backup}: there is no such file")
        with closing(sqlite3.connect(f"{backup.absolute().as_uri()}?mode=ro", uri=True)) as raw:
            if not version_of(raw):
                raise InputError(f"{backup}: it is not a backup of a journal")
        with reading(backup) as db, _checked_copy(db, path, like=path.parent) as draft:
            if draft is None:
                raise InputError(f"{backup}: the backup is damaged")
            if not adopting:
                refuse_foreign(db, site, backup, "firmsun restore --adopt")
            replaced = path.exists()
            aside = move_away(path, "replaced", time.time())
            if adopting:
                with closing(sqlite3.connect(draft)) as copy:
                    write(copy, [claim(site)])
            draft.rename(path)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{backup}: it cannot be restored: {error}") from None
    return aside if replaced else None


@contextmanager
def _checked_copy(db: sqlite3.Connection, target: Path, like: Path) -> Iterator[Path | None]:
    """A draft for the block to rename to the target, or None if it is damaged. It is as private as `like`."""
    draft, model = target.with_name(f".{target.name}.tmp"), like.stat()
    try:
        draft.unlink(missing_ok=True)
        draft.touch(model.st_mode & 0o660, exist_ok=False)
        with suppress(PermissionError):  # root must leave it to the service's user
            os.chown(draft, model.st_uid, model.st_gid)
        with closing(sqlite3.connect(draft)) as copy:
            db.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # which marks it as a backup
            sound = is_sound(copy)
        yield draft if sound else None
        sync_folder(target.parent)
    finally:
        if os.path.lexists(draft):
            draft.unlink()


def _require_journal(site: Site) -> None:
    if not journal_path(site).exists():
        raise InputError(f"{journal_path(site)}: there is no journal: has the daemon run with this site.state_dir?")


def active_orders(site: Site) -> Orders:
    """Those that a daemon would start with. Raises InputError."""
    journalled = None
    if journal_path(site).exists():
        with existing(site) as db:
            journalled = queries.saved(db, time.time()).orders_copy
    return newest_orders(journalled, site.site.state_dir).orders
