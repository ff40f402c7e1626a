"""Seeded histories of one afternoon with four gates, in which all that can go wrong does, at random points.

Crashes, a full disk, lost and repeated messages, steps of the clock and restores meet the real daemon. The `Observer`
raises ViolationError if an acknowledged order is lost, energy is sold twice, or an alarm says what is untrue.
"""

import asyncio
import json
import random
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

from controller.journal import queries
from controller.market.bids import Bid, Dispatch, gate_id
from controller.market.calendar import Gate, load_calendar
from controller.remote.command_intake import CommandIntake
from controller.remote.command_queue import CommandQueue
from controller.remote.mqtt.session import Received
from controller.remote.payloads import Ack
from controller.service.daemon import Daemon
from controller.times import DAY_S, HOUR_S, from_iso, iso
from controller.trading.battery_use import BatteryUse
from hil.loop import VirtualClock
from hil.rigs.cases import make_site
from hil.rigs.mortal_daemon import Life, Machine, MemoryJournal, MortalEffects, Seller
from hil.rigs.observer import Given, Observer

_TO_SELL_MW = {"day-ahead": 1.0, "a": 1.5, "b": 2.0, "c": 2.5}  # the forecast rises, so that each gate trades
_CALENDAR = 'timezone = "UTC"\nperiod_min = 60\ntick_mw = 0.1\nday_ahead_closes = 12:00:00\n' + "".join(
    f'[[auctions]]\nname = "{name}"\ncloses = {hour}:00:00\ndays_before = 1\ndelivery_from = 22:00:00\n'
    for hour, name in enumerate("abc", 13)
)
_START_S = from_iso("2026-05-12T11:30:00Z")
_NEAR_S, _FAR_S = (-2 * HOUR_S, -HOUR_S, HOUR_S, 2 * HOUR_S), (-56 * 365 * DAY_S, 10 * 365 * DAY_S)
_ROUNDS = 1000  # of the event loop, for the daemon to come to rest


class Histories:
    def __init__(self, folder: Path) -> None:
        (folder / "state").mkdir()
        (folder / "calendar.toml").write_text(_CALENDAR)
        paths = {"market.calendar": str(folder / "calendar.toml"), "site.state_dir": str(folder / "state")}
        self.sites = [make_site(paths | {"market.commitment": each}) for each in ("schedule", "bids")]
        self.calendar = load_calendar(self.sites[0].market.calendar)
        self.counts = Counter[str]()  # of what has happened, to show that it did

    async def play(self, seed: int) -> None:
        history = _History(self, seed)
        try:
            await history.play()
        except AssertionError as error:
            error.add_note(f"seed {seed}: {', '.join(history.story)}")
            raise
        finally:
            await history.bury()
            history.machine.db.close()


class _History:
    def __init__(self, stage: Histories, seed: int) -> None:
        self._random, self._counts, self._calendar = random.Random(seed), stage.counts, stage.calendar
        self._site, self._seller = self._random.choice(stage.sites), Seller(_TO_SELL_MW, hours=2)
        self.machine, self._clock = Machine(self._site.site.state_dir), VirtualClock(_START_S)
        self._observer, self._life, self._tasks = Observer(), Life(), list[asyncio.Task[None]]()
        self._at_broker: list[tuple[str, dict[str, Any]]] = []  # commands for which it has no receipt
        self._last_sent: dict[str, dict[str, Any]] = {}
        self._confirmed: list[dict[str, Any]] = []  # the periods of a schedule that named no gate, and was applied
        self._refused: set[str] = set()
        self._unanswered = 0
        self._backup: bytes | None = None
        self.story: list[str] = []

    async def play(self) -> None:
        await self._boot()
        for gate in self._calendar.gates(_START_S, _START_S + 4 * HOUR_S):
            for before_s in (1500, 290, 100, -60):
                self._clock.true_s = gate.closes_s - before_s
                if before_s < 0 and self._chance(0.6):
                    self._send("cmd/schedule", gate=gate_id(gate.name, gate.closes_s), periods=self._periods(gate))
                for _ in range(self._random.randrange(3)):
                    await self._do_something(gate, is_trading=0 < before_s < 300)
                if not self._tasks and self._chance(0.7):
                    await self._boot()
                await self._turn()
        self._counts["MW sold"] += round(sum(self._observer.positions_mw.values()))

    async def _do_something(self, gate: Gate, is_trading: bool) -> None:
        weights = {"order": 6, "repeat": 2, "crash": 4, "stop": 1, "disk": 3, "clock": 2, "backup": 2, "restore": 1}
        weights |= {"resume": 1, "schedule": 0 if is_trading else 3}
        (event,) = self._random.choices(list(weights), list(weights.values()))
        self._tell(event)
        if event == "order":
            self._order()
        elif event == "repeat" and self._last_sent:
            self._publish(*self._random.choice(list(self._last_sent.items())))
        elif event == "crash":
            self._life.fuse = min(self._life.fuse, self._random.randrange(8))
        elif event == "stop" and self._tasks:
            self._intake.is_closed = True
            await self._daemon.stop()
            await self.bury()
        elif event == "disk":
            self.machine.is_full = not self.machine.is_full
            self.machine.is_read_only = self.machine.is_full and self._chance(0.3)
        elif event == "clock" and self._tasks:
            self._set_clock(0 if self._clock.offset_s else self._random.choice(_NEAR_S + _FAR_S))
        elif event == "backup":
            self._backup = self.machine.db.serialize()
        elif event == "restore" and self._backup:
            await self._restore(self._backup)
        elif event == "resume" and self._tasks and not self._clock.offset_s:
            self._observer.note_operator()
            await self._submit("cmd/mode", mode="auto")
        elif event == "schedule" and self._tasks:
            await self._confirm(gate)

    def _order(self) -> None:
        source, mw = self._random.choice(("grid", "marketer")), self._random.choice((None, 4, 5, 6, 7))
        until_s = self._clock.true_s + self._random.choice((HOUR_S, 3 * HOUR_S)) if mw and self._chance(0.5) else None
        fields = self._send(f"cmd/export_limit/{source}", mw=mw, until=until_s and iso(until_s))
        # A plant that has been told to believe a clock that is ahead ends the order by that clock.
        ends_s = until_s - max(self._clock.offset_s, 0) if until_s else inf
        self._observer.give(source, Given(fields["id"], mw or inf, ends_s))

    async def _confirm(self, gate: Gate) -> None:
        """A schedule that names no gate: today's positions, or the last such schedule again under a new id."""
        if self._confirmed and self._chance(0.5):
            await self._submit("cmd/schedule", periods=self._confirmed)
        elif await self._submit("cmd/schedule", periods=(periods := self._periods(gate))):
            self._confirmed = periods

    async def _restore(self, backup: bytes) -> None:
        await self.bury()
        by_hand, machine = self._chance(0.5), self.machine
        machine.restore(backup, into_empty_folder=by_hand)
        self._observer.restore(machine.left_mw, self._clock.true_s, by_hand, bool(self._at_broker))
        self._confirmed, self._last_sent = [], {}  # the backup cannot know these for repeats

    async def _boot(self) -> None:
        """The machine's own clock is right, or far off. One that is hours ahead cannot be told from downtime."""
        self._set_clock(self._random.choice(_FAR_S) if self._chance(0.1) and self.story else 0)
        site, clock, self._life = self._site, self._clock, Life()
        journal = MemoryJournal(site, clock, self.machine, self._life)
        saved = await journal.open(site, partial(queries.saved, now_s=clock.now_s()))
        effects = MortalEffects(journal, self.machine, self._life)
        self._daemon = daemon = Daemon(
            site, self._calendar, clock, journal, saved, BatteryUse(site), self._seller, effects
        )
        daemon.desk.hand_over = partial(self._hand_over, self._life)
        daemon.alarms.on_change = lambda alarm, cleared: None if cleared else self._raised.append(alarm.message)
        self._intake = CommandIntake(site, self._calendar, daemon.facade)
        self._queue = CommandQueue(self._intake, self._take_ack, lambda: False)
        self._raised, self._unanswered = list[str](), 0
        jobs = journal.run(), self._queue.serve(schedules=False), self._queue.serve(schedules=True)
        self._tasks = [asyncio.create_task(job) for job in jobs]
        self._tell("boot")
        clock.true_s += 15  # for the devices to be found
        for message in list(self._at_broker):
            self._deliver(*message)

    async def bury(self) -> None:
        self._life.fuse, self._tasks = 0, []
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _turn(self) -> None:
        if not self._tasks:
            return
        daemon = self._daemon
        for _ in range(2):
            await daemon.cycle()
            if daemon.desk.task:
                await daemon.desk.task
            for _ in range(_ROUNDS):
                if not self._unanswered:
                    break
                await asyncio.sleep(0)
            if not daemon.news.is_set():
                break
        with suppress(OSError):
            await daemon.journal.flush()
        if self._life.fuse <= 0:
            self._tell("died")
            await self.bury()
            return
        for task in self._tasks:
            if task.done():
                task.result()
        while self._raised:
            self._observer.check_alarm(self._raised.pop())
        self._observer.check_limit(daemon.core.orders.limit_mw(inf, self._clock.now_s()), self._clock.true_s)

    async def _hand_over(self, life: Life, gate: Gate, bids: Sequence[Bid]) -> Dispatch:
        if not bids:
            return "sent"
        fate = self._random.choices(("arrived", "no link", "lost", "answer lost"), (6, 1, 1, 2))[0]
        if not life.goes_on() or fate == "no link":
            return "not sent"
        self._tell(f"bids {fate}")
        if fate != "lost" and gate.closes_s - self._clock.true_s <= 300:  # the market ignores a gate that is not open
            self._observer.hear_bids(f"{gate.name} closed at {iso(gate.closes_s)}")
            if self._clock.true_s < gate.closes_s:
                for bid in bids:
                    share = self._random.choice((0, 1, 1, 1))
                    self._observer.place(bid.id, bid.period_start_s, share * bid.trade_mw, _TO_SELL_MW[gate.name])
        life.goes_on()
        return "sent" if fate == "arrived" else "perhaps sent"

    def _send(self, topic: str, **fields: Any) -> dict[str, Any]:
        self._last_sent[topic] = fields = fields | {"id": f"c{self._random.getrandbits(40)}"}
        self._publish(topic, fields)
        return fields

    def _publish(self, topic: str, fields: dict[str, Any]) -> None:
        self._at_broker.append((topic, fields))
        if self._tasks:
            self._deliver(topic, fields)

    def _deliver(self, topic: str, fields: dict[str, Any]) -> None:
        life = self._life

        def take_receipt() -> None:
            if life.goes_on():
                self._at_broker.remove((topic, fields))
                asyncio.get_running_loop().call_soon(acknowledge)

        def acknowledge() -> None:
            """The broker has let go of it, so it is the plant's to keep, unless the plant has said no."""
            if fields["id"] not in self._refused:
                self._observer.acknowledge(topic.rpartition("/")[2], fields["id"])

        self._unanswered += 1
        self._queue.offer(Received(topic, json.dumps(fields).encode(), False, take_receipt))

    def _take_ack(self, ack: Ack) -> None:
        self._unanswered -= 1
        self._counts["commands applied" if ack.ok else "commands refused or not stored"] += 1
        if ack.id and ack.error and "not on disk" not in ack.error:
            self._refused.add(ack.id)

    async def _submit(self, topic: str, **fields: object) -> bool:
        with suppress(OSError):
            ack = await self._intake.submit_fields(topic, fields | {"id": f"c{self._random.getrandbits(40)}"})
            return ack.ok and self._life.fuse > 0
        return False

    def _periods(self, gate: Gate) -> list[dict[str, Any]]:
        return [{"start": iso(s), "mw": self._observer.positions_mw[s]} for s in self._seller.starts_s(gate)]

    def _set_clock(self, offset_s: int) -> None:
        if offset_s != self._clock.offset_s:
            self._clock.offset_s = offset_s
            self._observer.clock_faults += 1
            self._tell(f"clock {offset_s / HOUR_S:+g} h")

    def _chance(self, share: float) -> bool:
        return self._random.random() < share

    def _tell(self, event: str) -> None:
        self._counts[event] += 1
        self.story.append(f"{iso(self._clock.true_s)[11:16]} {event}")
