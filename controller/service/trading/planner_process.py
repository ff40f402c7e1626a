"""The planner's process. It keeps the heavy libraries, and any hang or crash in them, away from the control loop.

The daemon pipes in a function that makes the planner, then requests. Each is answered with a plan or a failure.
"""

import asyncio
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from sqlite3 import Error as SqliteError
from typing import IO, NamedTuple, Protocol

import numpy as np

from controller.config import Site
from controller.journal.archive import load_archive
from controller.journal.database import reading
from controller.knowledge import MEMORY_S, SLOT_S, Archive, History, Knowledge
from controller.market.calendar import Calendar
from controller.series import EMPTY, Floats
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import DAY_S

_NICENESS = 5
_ATTEMPTS = 2  # a process that died may have been killed from outside


class StoredSpan(NamedTuple):
    """Where to find what a request's knowledge leaves out."""

    journal: Path
    until_s: int
    edition: object = None  # changes when that part of the journal may have


class Answer(NamedTuple):
    outlook: Outlook
    history_days: float  # how much the forecaster had to learn from


class Plans(Protocol):
    def plan(self, request: Request) -> Outlook: ...


class PlannerWithHistory:
    """The control process holds only the last days. The rest is read from the journal here, where it is used."""

    def __init__(self, make_planner: Callable[[], Plans]) -> None:
        self._planner = cache(make_planner)
        self._stored: StoredSpan | None = None
        self._archive = Archive()

    def answer(self, request: Request, stored: StoredSpan) -> Answer:
        failures, now_s = tuple[str, ...](), request.knowledge.now_s
        if stored != self._stored:
            try:
                with reading(stored.journal) as db:
                    self._archive, self._stored = load_archive(db, now_s, now_s - MEMORY_S, stored.until_s), stored
            except (SqliteError, OSError, ValueError, TypeError) as error:
                failures = (f"the journal's history cannot be read: {error}",)
        knowledge = _joined(self._archive.as_of(now_s), request.knowledge)
        outlook = self._planner().plan(replace(request, knowledge=knowledge))
        return Answer(replace(outlook, failures=outlook.failures + failures), measured_days(knowledge.history))


def measured_days(history: History) -> float:
    return int(np.isfinite(history.pv_mw).sum()) * SLOT_S / DAY_S


def _joined(old: Knowledge, recent: Knowledge) -> Knowledge:
    """Both are as of the same time, so their histories end together."""
    slots = max(len(old.history.pv_mw), len(recent.history.pv_mw))

    def both(*parts: Floats) -> Floats:
        return np.asarray(np.fmax(*(np.pad(part, (slots - len(part), 0), constant_values=np.nan) for part in parts)))

    first, second = old.history, recent.history
    history = History(
        min(first.start_s, second.start_s), both(first.pv_mw, second.pv_mw), both(first.wind_mw, second.wind_mw)
    )
    market = {kind: old.market.get(kind, EMPTY).updated(series) for kind, series in recent.market.items()}
    return Knowledge(recent.now_s, history, old.weather + recent.weather, {**old.market, **market})


class PlannerError(Exception):
    """No plan came back."""


def site_planner(site: Site, calendar: Calendar) -> Plans:
    from controller.strategy.planner import Planner

    return Planner(site, calendar)


class PlannerProcess:
    """One request at a time. A process that fails in any way is killed, and the next request gets a new one."""

    def __init__(self, make_planner: Callable[[], Plans]) -> None:
        """`make_planner` is pickled, and called in the new process."""
        self._make_planner = make_planner
        self._process: subprocess.Popen[bytes] | None = None

    async def plan(self, request: Request, stored: StoredSpan) -> Answer:
        """Raises PlannerError. Cancelling it kills the process, so a timeout around it is a deadline."""
        for _ in range(_ATTEMPTS):
            try:
                answer = await self._ask((request, stored))
            except Exception as error:
                answer = f"its process died ({type(error).__name__})"
            else:
                break
        if isinstance(answer, Answer):
            return answer
        raise PlannerError(answer)

    def restart_with(self, make_planner: Callable[[], Plans]) -> None:
        """A plan that is under way is made again by the new one."""
        self._make_planner = make_planner
        self.stop()

    def stop(self) -> None:
        if process := self._process:
            self._process = None
            process.kill()
            asyncio.get_running_loop().run_in_executor(None, _reap, process)

    async def _ask(self, question: tuple[Request, StoredSpan]) -> object:
        try:
            messages: list[object] = [question]
            if self._process is None or self._process.poll() is not None:
                self.stop()
                self._process, messages = _spawn(), [self._make_planner, question]
            return await asyncio.to_thread(_exchange, self._process, messages)
        except BaseException:
            self.stop()
            raise


def _spawn() -> subprocess.Popen[bytes]:
    # It imports from where this process does. In a group of its own, it is spared a terminal's Ctrl-C.
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, process_group=0)


def _exchange(process: subprocess.Popen[bytes], messages: list[object]) -> object:
    assert process.stdin and process.stdout
    for message in messages:
        _send(process.stdin, message)
    return pickle.load(process.stdout)


def _reap(process: subprocess.Popen[bytes]) -> None:
    with suppress(OSError), process:  # leaving it closes the pipes and waits
        pass


def _send(pipe: IO[bytes], message: object) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def serve() -> None:
    """The process's main function. It ends when the daemon's pipe closes, as it does however the daemon dies."""
    from controller import console

    console.configure_logs()
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    os.nice(_NICENESS)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # solvers print
    with suppress(EOFError, pickle.UnpicklingError):
        planner = PlannerWithHistory(pickle.load(sys.stdin.buffer))
        while True:
            request, stored = pickle.load(sys.stdin.buffer)
            try:
                answer: Answer | str = planner.answer(request, stored)
            except Exception as error:
                answer = f"it failed: {error!r}"
            _send(answers, answer)
