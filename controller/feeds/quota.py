"""The calls made to each service, kept on disk so that no restart can overdraw a quota."""

import asyncio
import os
from copy import deepcopy
from pathlib import Path
from typing import Literal, NamedTuple

import structlog
from pydantic import BaseModel, ValidationError

from controller.times import DAY_S

log = structlog.get_logger()


class Quota(NamedTuple):
    """At most this many calls in any window."""

    calls: int
    window_s: int


class Usage(BaseModel):
    calls_s: list[float] = []
    barred_until_s: float = 0.0  # by the service's own word
    fetched_s: float = 0.0  # the last download that brought a forecast

    def free_from_s(self, quota: Quota, now_s: float) -> float:
        """When the next call may go. Times ahead of a clock that was set back count as now."""
        self.calls_s = [min(call_s, now_s) for call_s in self.calls_s if call_s > now_s - quota.window_s]
        self.barred_until_s, self.fetched_s = min(self.barred_until_s, now_s + DAY_S), min(self.fetched_s, now_s)
        spent = len(self.calls_s) >= quota.calls
        return max(self.barred_until_s, self.calls_s[-quota.calls] + quota.window_s if spent else 0.0)


class _Stored(BaseModel):
    version: Literal[1] = 1
    services: dict[str, Usage] = {}


class CallLog:
    """The daemon and `fetch` share the file, so each rewrites only the services that it calls."""

    def __init__(self, path: Path) -> None:
        self._path, self._saving = path, asyncio.Lock()
        self._at_start = self._read()
        self._in_use: dict[str, Usage] = {}
        self.problem: str | None = None

    def usage(self, service: str) -> Usage:
        return self._in_use.setdefault(service, self._at_start.get(service, Usage()))

    async def save(self) -> None:
        """If the disk fails, the count goes on in memory, and `problem` says so."""
        async with self._saving:
            try:
                await asyncio.to_thread(self._write, deepcopy(self._in_use))
                self.problem = None
            except OSError as error:
                self.problem = f"{self._path} cannot be written, so a restart would forget the quota: {error.strerror}"

    def _read(self) -> dict[str, Usage]:
        try:
            return _Stored.model_validate_json(self._path.read_bytes()).services
        except FileNotFoundError:
            return {}
        except (OSError, ValidationError):
            log.warning("the count of calls to the feeds is unreadable, and starts again", file=str(self._path))
            return {}

    def _write(self, usages: dict[str, Usage]) -> None:
        text = _Stored(services=self._read() | usages).model_dump_json()
        self._path.parent.mkdir(parents=True, exist_ok=True)
        draft = self._path.with_suffix(f".{os.getpid()}.tmp")
        with draft.open("w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
