"""The real daemon on a disk, a plant and a planner that cost almost no time, and that can fail at any call.

The journal's queue, SQL and migrations are the real ones, on a database in memory. A process that has died runs on
until it is cleared away, but nothing that it does reaches the world.
"""

import asyncio
import json
import sqlite3
from collections.abc import Callable
from functools import cache
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from controller.clock import Clock
from controller.config import Site
from controller.devices.plant import Plant
from controller.forecast import LEVELS, PvForecast
from controller.journal import Journal, entries, journal_path
from controller.journal.database import RESTORED, Entry, write
from controller.journal.migrations import migrate
from controller.journal.orders_file import OrdersCopy
from controller.market.bids import Bid
from controller.market.calendar import Gate
from controller.service.effects import Live
from controller.service.trading.planner_process import Answer, PlannerProcess, StoredSpan
from controller.signals import Reading, Setpoints
from controller.strategy import Plan
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import HOUR_S, QUARTER_S


@cache
def _empty_journal() -> bytes:
    migrate(db := sqlite3.connect(":memory:"))
    return db.serialize()


class Machine:
    """What outlives a process: the disk and the devices."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.db = folder, sqlite3.connect(":memory:", isolation_level="IMMEDIATE")
        self.is_full = self.is_read_only = False
        self.left_mw = inf  # the limit on the devices
        self.restore(_empty_journal(), into_empty_folder=True, is_backup=False)

    def restore(self, backup: bytes, into_empty_folder: bool, is_backup: bool = True) -> None:
        self.db.deserialize(backup)
        if is_backup:
            write(self.db, [entries.state(gap=RESTORED)])
        if into_empty_folder:
            for path in self.folder.iterdir():
                path.unlink()


class Life:
    """One process. It dies when its fuse has burnt down, by one at each contact with the world."""

    def __init__(self) -> None:
        self.fuse = inf

    def goes_on(self) -> bool:
        self.fuse -= 1
        return self.fuse > 0


class MemoryJournal(Journal):
    def __init__(self, site: Site, clock: Clock, machine: Machine, life: Life) -> None:
        super().__init__(journal_path(site), clock)
        self._machine, self._life = machine, life

    async def read(self, query: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        await asyncio.sleep(0)
        return query(self._machine.db, *arguments, **options)

    async def mark_gate(self, closes_s: int) -> None:
        if self._machine.is_read_only:
            raise OSError("the disk is read-only")
        if self._life.goes_on():
            self.path.with_suffix(".gate").write_text(str(closes_s))

    async def _store(self, entries: list[Entry]) -> bool:
        await asyncio.sleep(0)
        self.trouble = "the disk is full" if self._machine.is_full else None
        if not self.trouble and self._life.goes_on():
            write(self._machine.db, entries)
        return not self.trouble


class MortalEffects(Live):
    def __init__(self, journal: Journal, machine: Machine, life: Life) -> None:
        super().__init__(journal)
        self._machine, self._life = machine, life

        class Devices(Plant):
            async def read(self) -> Reading:
                return Reading(None, None)  # so it holds the safe state, and spares the tracker

            async def write(self, setpoints: Setpoints) -> None:
                if life.goes_on():
                    machine.left_mw = inf if setpoints.pv_safe_limit_mw is None else setpoints.pv_safe_limit_mw

            async def close(self, safe: Setpoints | None = None) -> None:
                if safe:
                    await self.write(safe)

            def left_limit(self) -> tuple[float, bool]:
                return machine.left_mw, True

        self.plant = Devices

    async def file_orders(self, folder: Path, copy: OrdersCopy) -> None:
        if not self._machine.is_full and self._life.goes_on():
            (folder / "orders.json").write_text(json.dumps(copy.to_json()))

    def prune_inboxes(self, site: Site, now_s: float) -> None: ...


class Seller(PlannerProcess):
    """At each gate it sells what it lacks of `to_sell_mw`, in the last hours of the day."""

    def __init__(self, to_sell_mw: dict[str, float], hours: int) -> None:
        self._to_sell_mw, self._hours = to_sell_mw, hours

    def starts_s(self, gate: Gate) -> range:
        return range(gate.end_s - self._hours * HOUR_S, gate.end_s, HOUR_S)

    async def plan(self, request: Request, stored: StoredSpan) -> Answer:
        now_s, gate, bids = int(request.knowledge.now_s), request.gate, []
        if gate:
            mw = self._to_sell_mw[gate.name]
            lacking_mw = {start_s: mw - request.committed_mw.get(start_s, 0.0) for start_s in self.starts_s(gate)}
            bids = [
                Bid(now_s, gate.name, gate.closes_s, s, mw, more, 0.0) for s, more in lacking_mw.items() if more > 0
            ]
        edges_s = (now_s // HOUR_S + np.arange(49)) * HOUR_S
        pv = PvForecast(edges_s[0] + QUARTER_S * np.arange(193), np.zeros(192), np.zeros((len(LEVELS), 192)))
        return Answer(Outlook(now_s, gate, edges_s, Plan(np.zeros(48), np.full(48, 5.0)), bids, pv, None, (), None), 0)

    def stop(self) -> None: ...
