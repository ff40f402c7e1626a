"""A folder into which others drop files. Each moves to `done` once taken, or to `refused` with the reason beside it."""

import asyncio
import hashlib
import os
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.feeds.uploads import being_written
from controller.times import DAY_S

_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")
_WATCHED_S = 3600  # a stalled upload may go on for this long, in the file that has been moved
_MOST_DAYS_PRUNED = 7  # at one go


class Dropped(NamedTuple):
    """One version of a file. They sort oldest first, so the newest has the last word."""

    modified_ns: int
    path: Path
    size: int

    @property
    def name(self) -> str:
        return os.fsencode(self.path.name).decode(errors="replace")

    @property
    def id(self) -> str:
        """The same after a restart, for as long as the file is unchanged."""
        return hashlib.sha256(ascii((self.modified_ns, self.path.name, self.size)).encode()).hexdigest()[:24]

    async def read(self, most_bytes: int) -> bytes:
        """Raises InputError."""
        if self.size > most_bytes:
            raise InputError(f"{self.name}: it has {self.size} bytes, and the most is {most_bytes}")
        try:
            return await asyncio.to_thread(self.path.read_bytes)
        except PermissionError:
            raise InputError(f"{self.name}: this user may not read it") from None


class DropFolder:
    """`take` returns why it refuses a file, or None."""

    def __init__(self, folder: Path, take: Callable[[Dropped], Awaitable[str | None]]) -> None:
        self.refusal: str | None = None  # of the last file
        self._folder, self._take = folder, take
        self._last_scan: set[Dropped] = set()
        self._handled: set[Dropped] = set()  # and still there: in a folder that we cannot or must not change
        self._shelved: dict[Dropped, tuple[Path, float]] = {}  # where each went, and when

    async def take_settled_files(self) -> None:
        """Those that are closed, and have not changed since the last call. Raises OSError."""
        await asyncio.to_thread(self._bring_back_grown_files)
        present = await asyncio.to_thread(self._scan)
        unfinished = await being_written(self._folder)
        settled = {file for file in present & self._last_scan if file.path.name not in unfinished}
        self._last_scan = present
        self._handled &= present
        for file in sorted(settled - self._handled):
            with suppress(FileNotFoundError):
                self.refusal = await self._take(file)
                self._handled.add(file)
                await self._clear_away(file)

    async def _clear_away(self, file: Dropped) -> None:
        if moved := await asyncio.to_thread(_file_away, file, self.refusal):
            self._shelved[file] = moved, time.monotonic()

    def _bring_back_grown_files(self) -> None:
        """Their upload had only stalled, so they are read again as a whole."""
        for file, (moved, when_s) in list(self._shelved.items()):
            now = _as_it_is(moved)
            if now and now.size == file.size and time.monotonic() - when_s < _WATCHED_S:
                continue
            del self._shelved[file]
            if now and now.size != file.size and not file.path.exists():
                moved.rename(file.path)
                moved.with_name(f"{moved.name}.reason.txt").unlink(missing_ok=True)

    def _paths(self) -> Iterable[Path]:
        self._folder.mkdir(parents=True, exist_ok=True)
        return self._folder.iterdir()

    def _scan(self) -> set[Dropped]:
        paths = (path for path in self._paths() if not path.name.startswith((".", "~")))
        files = (_as_it_is(path) for path in paths if not path.name.lower().endswith(_UNFINISHED))
        return {file for file in files if file and file.size}


class ReadOnlyFolder(DropFolder):
    """Each file is taken once, and the folder is left as it is."""

    async def _clear_away(self, file: Dropped) -> None: ...

    def _paths(self) -> Iterable[Path]:
        return self._folder.iterdir() if self._folder.exists() else ()


def _as_it_is(path: Path) -> Dropped | None:
    try:
        facts = path.stat()
    except FileNotFoundError:
        return None
    return Dropped(facts.st_mtime_ns, path, facts.st_size) if path.is_file() else None


def _file_away(file: Dropped, reason: str | None) -> Path | None:
    path, shelf = file.path, file.path.with_name("refused" if reason else "done")
    if _as_it_is(path) != file:
        return None  # a newer file has taken its name
    names = (f"{number}-{path.name}" if number > 1 else path.name for number in count(1))
    with suppress(OSError):
        shelf.mkdir(exist_ok=True)
        moved = path.rename(next(shelf / name for name in names if not (shelf / name).exists()))
        if reason:
            moved.with_name(f"{moved.name}.reason.txt").write_text(f"{reason}\n", "utf-8")
        moved.touch()  # it is kept from now, whatever date its sender gave it
        return moved
    return None


def prune_shelves(folder: Path, now_s: float, retention_days: int) -> None:
    """Deletes what has lain in `done` or `refused` for longer than the retention. What cannot be deleted stays.

    A clock that is years ahead would call every file old. So ages count back from the newest file, if that is earlier
    than now. The newest may bear the wrong date too, so only the files of the oldest few days go at one time.
    """
    filed_s: dict[Path, float] = {}
    for shelf in ("done", "refused"):
        with suppress(OSError):
            files = filter(None, map(_as_it_is, (folder / shelf).iterdir()))
            filed_s |= {file.path: file.modified_ns / 1e9 for file in files}
    before_s = min(now_s, max(filed_s.values(), default=now_s)) - retention_days * DAY_S
    old_days = {path: time_s // DAY_S for path, time_s in filed_s.items() if time_s < before_s}
    pruned_days = sorted(set(old_days.values()))[:_MOST_DAYS_PRUNED]
    for path, day in old_days.items():
        if day in pruned_days:
            with suppress(OSError):
                path.unlink()
