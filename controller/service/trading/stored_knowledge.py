"""The planner's long memory. The control process holds only the last days, and the rest is read where it is used."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from sqlite3 import Error as SqliteError
from typing import NamedTuple, Protocol

import numpy as np

from controller.journal.archive import load_archive
from controller.journal.database import reading
from controller.knowledge import MEMORY_S, SLOT_S, Archive, History, Knowledge
from controller.series import EMPTY, Floats
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import DAY_S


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
