"""Which files are still being written. A table that is cut at `4` of `4.8` looks whole, so only the kernel can tell.

It tells of writers on this machine, such as an SFTP server, from the first look at a folder on.
"""

import asyncio
import sys
import time
from functools import cache
from pathlib import Path

from inotify_simple import INotify, flags

_LONGEST_STALL_S = 600  # after that, the writer is taken to have forgotten to close its file
_EVENTS = flags.OPEN | flags.MODIFY | flags.CLOSE_WRITE | flags.DELETE | flags.MOVED_FROM | flags.MOVED_TO


class _Watcher:
    """A file is known by its folder's watch and its name."""

    def __init__(self) -> None:
        self._inotify = INotify()
        self._opened: set[tuple[int, str]] = set()  # a change by name, as of its date, has no close to wait for
        self._written_s: dict[tuple[int, str], float] = {}

    async def being_written(self, folder: Path) -> set[str]:
        watch = await asyncio.to_thread(self._inotify.add_watch, folder, _EVENTS)  # again, in case it was made anew
        now_s = time.monotonic()
        for event in self._inotify.read(timeout=0):
            file = event.wd, event.name
            if event.mask & flags.OPEN:
                self._opened.add(file)
            elif event.mask & flags.MODIFY and file in self._opened:
                self._written_s[file] = now_s
            else:
                self._opened.discard(file)
                self._written_s.pop(file, None)
        return {name for (at, name), s in self._written_s.items() if at == watch and now_s - s < _LONGEST_STALL_S}


_watcher = cache(_Watcher)  # one for the process, as a user may have only so many


async def being_written(folder: Path) -> set[str]:
    """Their names. A folder that cannot be watched has none, and is still read."""
    try:
        return await _watcher().being_written(folder) if sys.platform == "linux" else set()
    except OSError:
        return set()
