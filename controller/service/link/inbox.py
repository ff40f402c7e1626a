"""Schedules as files. Each moves to `done` once it is on disk, or to `refused` with the reason beside it."""

import asyncio
import hashlib
import os
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from controller.errors import InputError
from controller.service.link.commands import Schedule
from controller.service.link.desk import Desk
from controller.service.link.payloads import Ack
from controller.service.link.station import Station
from controller.times import iso

MOST_BYTES = 4_000_000
_SCAN_S = 1.0
_UNFINISHED = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")

ReadSchedule = Callable[[str, bytes], Awaitable[Mapping[int, float]]]


class _Version(NamedTuple):
    """They sort oldest first, so the newest schedule has the last word."""

    modified_ns: int
    name: str
    size: int


class Inbox:
    def __init__(self, folder: Path, read: ReadSchedule, desk: Desk, station: Station, dry_run: bool) -> None:
        self._folder, self._read, self._desk, self._station, self._dry_run = folder, read, desk, station, dry_run
        self._last_scan: set[_Version] = set()
        self._handled: set[_Version] = set()  # and still there: in a dry run, or in a folder that we cannot change
        self._refusal: str | None = None

    async def run(self) -> None:
        while True:
            try:
                await self._take_settled_files()
                self._station.set_alarm("inbox", self._refusal)
            except OSError as error:
                self._station.set_alarm("inbox", f"no schedule can be taken from {self._folder}: {error}")
            await asyncio.sleep(_SCAN_S)

    async def _take_settled_files(self) -> None:
        """A file that changed since the last scan may still be being written."""
        present = await asyncio.to_thread(self._scan)
        settled, self._last_scan = present & self._last_scan, present
        self._handled &= present
        for version in sorted(settled - self._handled):
            with suppress(FileNotFoundError):
                ack = await self._take(version)
                self._refusal = None if ack.ok else f"a schedule file was refused: {ack.error}"
                self._handled.add(version)
                if not self._dry_run:
                    await asyncio.to_thread(self._file_away, version, ack.error)

    async def _take(self, version: _Version) -> Ack:
        # The id stops a second application if the daemon dies before the file has moved.
        command_id = f"file-{hashlib.sha256(ascii(version).encode()).hexdigest()[:24]}"
        name = os.fsencode(version.name).decode(errors="replace")
        try:
            if version.size > MOST_BYTES:
                raise InputError(f"{name}: it has {version.size} bytes, and the most is {MOST_BYTES}")
            positions_mw = await self._read(name, await asyncio.to_thread((self._folder / version.name).read_bytes))
        except PermissionError:
            return await self._desk.refuse(Schedule.topic, command_id, f"{name}: this user may not read it")
        except InputError as error:
            return await self._desk.refuse(Schedule.topic, command_id, str(error))
        periods = [{"start": iso(start_s), "mw": float(mw)} for start_s, mw in positions_mw.items()]
        ack = await self._desk.submit_fields(Schedule.topic, {"id": command_id, "periods": periods})
        return ack if ack.ok else ack.model_copy(update={"error": f"{name}: {ack.error}"})

    def _scan(self) -> set[_Version]:
        if not self._dry_run:
            self._folder.mkdir(parents=True, exist_ok=True)
        paths = (path for path in self._folder.iterdir() if not path.name.startswith((".", "~")))
        versions = (_version_of(path) for path in paths if not path.name.lower().endswith(_UNFINISHED))
        return {version for version in versions if version and version.size}

    def _file_away(self, version: _Version, reason: str | None) -> None:
        path, shelf = self._folder / version.name, self._folder / ("refused" if reason else "done")
        if _version_of(path) != version:
            return  # a newer file has taken its name
        names = (f"{number}-{path.name}" if number > 1 else path.name for number in count(1))
        with suppress(OSError):
            shelf.mkdir(exist_ok=True)
            moved = path.rename(next(shelf / name for name in names if not (shelf / name).exists()))
            if reason:
                moved.with_name(f"{moved.name}.reason.txt").write_text(f"{reason}\n", "utf-8")


def _version_of(path: Path) -> _Version | None:
    try:
        facts = path.stat()
    except FileNotFoundError:
        return None
    return _Version(facts.st_mtime_ns, path.name, facts.st_size) if path.is_file() else None
