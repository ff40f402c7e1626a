"""A daemon in memory, for the tests of the remote interface alone."""

import asyncio
from contextlib import asynccontextmanager, suppress

from controller.market.bids import Bid
from controller.market.calendar import Gate, load_calendar
from controller.remote.interface import RemoteInterface
from controller.service.effects import DryRun, Live
from controller.signals import Step
from controller.status.model import Status
from controller.times import from_iso
from hil.rigs.cases import make_site

NOW_S = from_iso("2026-06-01T09:55:00Z")
GATE = Gate(NOW_S + 300, "day-ahead", "day-ahead", from_iso("2026-06-01T22:00:00Z"), from_iso("2026-06-02T22:00:00Z"))
BIDS = [
    Bid(NOW_S, GATE.name, GATE.closes_s, from_iso("2026-06-02T10:00:00Z"), 4.0, 4.0, -50.0),
    Bid(NOW_S, GATE.name, GATE.closes_s, from_iso("2026-06-02T11:00:00Z"), 3.5, -0.5, 1000.0),
]


class MemoryDaemon:
    def __init__(self):
        self.time_s, self.disk_full, self.delivered, self.controlling = NOW_S, False, 0, True
        self.alarms, self.applied, self.refusals, self.steps, self.market = {}, [], [], [], []
        self.dry_run = False

    def add_steps(self, count):
        self.steps += [Step(NOW_S + 120 * n, 120, 5.0, 5.0, -1.0, 4.0, 4.0, 50.0) for n in range(count)]

    def now_s(self):
        return self.time_s

    def status(self):
        return Status(site="test", time=self.time_s, controlling=self.controlling, grid_mw=4.0, soc_pct=float("nan"))

    def set_alarm(self, key, message):
        self.alarms = {name: text for name, text in (self.alarms | {key: message}).items() if text}

    async def has_applied(self, command):
        return any((each.scope, each.id) == (command.scope, command.id) for each in self.applied)

    async def apply(self, command, is_retained=False):
        if self.disk_full:
            raise OSError("the disk is full")
        self.applied.append(command)

    async def note_refusal(self, topic, command_id, reason, sender):
        self.refusals.append((topic, command_id, reason))

    async def backlog(self, most):
        return list(enumerate(self.steps, 1))[self.delivered : self.delivered + most]

    async def mark_delivered(self, seq):
        self.delivered = seq

    def add_market(self, kind, series, known_s):
        self.market.append((kind, series, known_s))


def make_remote(daemon, settings=None, dry_run=False):
    site = make_site(settings)
    effects, daemon.dry_run = DryRun if dry_run else Live, dry_run
    calendar = load_calendar(site.market.calendar)
    return RemoteInterface(site, calendar, daemon, daemon, effects.identity, effects.drop_folder)


@asynccontextmanager
async def running(daemon, settings, dry_run=False):
    remote = make_remote(daemon, settings, dry_run)
    task = asyncio.create_task(remote.run())
    try:
        yield remote
    finally:
        task.cancel()
        assert (await asyncio.wait([task], timeout=30))[0], "the remote interface did not stop"
        with suppress(asyncio.CancelledError):
            task.result()
