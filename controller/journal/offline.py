"""What commands do with the journal. All of it is safe while the daemon runs."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from controller.config import Site
from controller.errors import InputError
from controller.journal import entries, queries
from controller.journal.database import Entry, is_sound, journal_path, open_for_writing, reading, write
from controller.journal.orders_file import newest_orders
from controller.knowledge import MarketKind, WeatherRun
from controller.market.orders import Orders
from controller.series import EMPTY, Series


def store(site: Site, entry: Entry) -> None:
    """Raises InputError."""
    path = journal_path(site)
    try:
        with closing(open_for_writing(path)) as db:
            write(db, [entry])
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: the journal cannot be written: {error}") from None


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
        if not path.exists():
            raise InputError(f"{path}: there is no journal: has the daemon run with this site.state_dir?")
        with reading(path) as db:
            yield db
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"{path}: the journal cannot be read: {error}") from None


def back_up(site: Site, target: Path) -> None:
    """One consistent, checked file, which appears whole or not at all. Raises InputError."""
    if os.path.lexists(target):
        raise InputError(f"{target}: it exists already, and a backup never replaces a file")
    draft = target.with_name(f".{target.name}.tmp")
    with existing(site) as db:
        try:
            with closing(sqlite3.connect(draft)) as copy:
                db.backup(copy)
                copy.execute("PRAGMA journal_mode = DELETE")
                if not is_sound(copy):
                    raise InputError(f"{journal_path(site)}: the journal is damaged: a restart saves what it can")
            draft.rename(target)
        except (sqlite3.Error, OSError) as error:
            raise InputError(f"{target}: the backup cannot be written: {error}") from None
        finally:
            if os.path.lexists(draft):
                draft.unlink()


def active_orders(site: Site) -> Orders:
    """Those that a daemon would start with. Raises InputError."""
    journalled = None
    if journal_path(site).exists():
        with existing(site) as db:
            journalled = queries.saved(db, time.time()).orders_copy
    return newest_orders(journalled, site.site.state_dir).orders
