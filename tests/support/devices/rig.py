"""The core and the device layer in a closed loop, over real sockets, on a clock that jumps a cycle at a time."""

import asyncio
import itertools
from contextlib import asynccontextmanager

import pytest

from controller.control.core import Core
from controller.control.poi_controller import PoiController
from controller.devices.plant import Plant, ReadOnlyPlant
from controller.market.calendar import load_calendar
from controller.times import HOUR_S, floor_to, from_iso
from hil.rigs.cases import PROMPT, make_site
from hil.simulator import Fault, Flaws, Scenario, Simulator

NOON_S = from_iso("2026-06-01T11:00:00Z")
MIDNIGHT_S = from_iso("2026-06-01T23:00:00Z")
_NUMBERS = itertools.count()


def near(expected, abs=0.005):
    """Equal within a few kW, or as many parts of another unit: registers round, and so does the solver."""
    return pytest.approx(expected, abs=abs, rel=1e-3)


class Clock:
    def __init__(self, now_s=NOON_S):
        self.now_s = now_s

    def __call__(self):
        return self.now_s

    async def sleep(self, seconds):
        self.now_s += seconds


class Rig:
    """`advance` brings the devices up to the clock."""

    def __init__(self, site, clock, advance, sold_mw=None, dry_run=False):
        self.site, self.clock, self.advance, self.start_s = site, clock, advance, clock.now_s
        self.core = Core(site, load_calendar(site.market.calendar), PoiController(site))
        self.plant = (ReadOnlyPlant if dry_run else Plant)(site, clock, clock)
        self.readings, self.raised = [], set()
        self.sell(sold_mw)

    def sell(self, power_mw):
        if power_mw is not None:
            self.core.take_commitments({floor_to(self.start_s, HOUR_S) + hour * HOUR_S: power_mw for hour in range(12)})

    @property
    def reading(self):
        return self.readings[-1]

    @property
    def troubles(self):
        return {(each.code, each.device) for each in self.plant.troubles()}

    def status(self, name):
        return next(each for each in self.plant.devices() if each.name == name)

    async def cycle(self):
        self.readings.append(await self.plant.read())
        self.core.track(self.clock.now_s, self.reading)
        self.decision = self.core.follow(self.clock.now_s, self.reading, 2 * self.site.control.follow_s)
        await self.plant.write(self.decision.setpoints)
        self.raised |= self.troubles
        await settled()
        self.wait(self.site.control.follow_s)

    async def run_to(self, elapsed_s):
        while self.clock.now_s < self.start_s + elapsed_s:
            await self.cycle()

    def wait(self, seconds):
        """Time passes with no controller."""
        self.clock.now_s += seconds
        self.advance()


async def settled():
    """Waits for polls and commands in the background, so that the outcome does not depend on the machine's load."""
    if tasks := [task for task in asyncio.all_tasks() if task.get_name().startswith(("poll ", "command "))]:
        await asyncio.wait(tasks)


def devices(count=1, **settings):
    """Site file entries, each at an address of its own."""
    return [{"host": f"device-{next(_NUMBERS)}", **settings} for _ in range(count)]


@asynccontextmanager
async def simulated(*faults, settings=None, sold_mw=8.0, pv_mw=6.0, wind_mw=0.0, start_s=NOON_S, **options):
    """A rig on the simulator. Faults are dicts; `pv_mw` may be a function of the seconds since the start."""
    clock, dry_run = Clock(start_s), options.pop("dry_run", False)
    scenario = Scenario(flaws=options.pop("flaws", Flaws()), fault=[Fault(**each) for each in faults])

    def available(time_s):
        return pv_mw(time_s - start_s) if callable(pv_mw) else pv_mw, wind_mw

    async with Simulator(make_site(PROMPT | (settings or {})), available, clock, scenario, **options) as simulator:
        rig = Rig(simulator.site, clock, simulator.advance, sold_mw, dry_run)
        rig.simulator, rig.truth, rig.machines = simulator, simulator.truth, simulator.machines
        try:
            yield rig
        finally:
            await rig.plant.close()
