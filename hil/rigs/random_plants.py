"""The closed loop's specification, checked on random plants.

The core, the device layer and the step test are the daemon's own. Only the drivers differ: they reach the simulator's
machines without Modbus, which would take ten times the CPU.
"""

from collections.abc import Callable
from itertools import groupby
from math import floor, inf
from random import Random
from typing import Any, NamedTuple

import numpy as np

from controller.config import Site, with_settings
from controller.control.core import Core
from controller.control.poi_controller import PoiController
from controller.devices.driver import Command, Nameplate, Sample
from controller.devices.plant import Plant
from controller.devices.roster import build_devices
from controller.devices.setup.commissioning import Commissioning
from controller.devices.supervision.device import Device
from controller.market.calendar import load_calendar
from controller.market.orders import Limit, Orders
from controller.times import from_iso
from hil.rigs.cases import make_site
from hil.simulator import Flaws, Scenario, Simulator
from hil.simulator.machines import LAG_S, Generator, Machine, Storage

_NOON_S = from_iso("2026-06-01T11:00:00Z")
_CLOUDY_S, _STEADY_S, _JUDGED_S = 900, 240, 30  # broken cloud, then steady sun, of which the end is judged
_ORDERS_AT_S = 300, 600
_OVER, _SLACK = 0.02, 0.03  # the specification's, as shares of the rating
_HOLD_S = 60


class Sky(NamedTuple):
    sun_s: float  # the mean spells
    shade_s: float
    shade: tuple[float, float]  # the least and the most of the sun that a cloud leaves
    edge_s: tuple[float, float]  # and that its edge takes


BROKEN, HARSH = Sky(480, 180, (0.3, 0.7), (20, 20)), Sky(120, 60, (0.2, 0.7), (2, 30))


class Design(NamedTuple):
    site: Site
    flaws: Flaws
    limit_step_pct: float = 0.01
    reverts_to_limit: bool = True

    @property
    def settling_s(self) -> float:
        """The specification's T, from the plant's true values."""
        flaws = self.flaws
        pv_s = flaws.pv_dead_time_s + 100 / (flaws.pv_ramp_pct_s or inf)
        battery_ramp_pct_s = min(flaws.battery_ramp_pct_s or inf, flaws.first_battery_ramp_pct_s or inf)
        step_s = max(pv_s, flaws.battery_dead_time_s + 100 / battery_ramp_pct_s) + 3 * LAG_S
        return step_s + max(flaws.meter_delay_s, flaws.reading_age_s) + 2 * self.site.control.follow_s


class Outcome(NamedTuple):
    breaches: list[str]  # of the specification
    beyond_s: float  # over 2 % beyond a limit, from T after each order
    error_pct: float  # the mean distance from the target, in percent of the rating
    curtailed_pct: float  # of the sun


def random_design(seed: int) -> Design:
    """No slower than the default settings allow for, but for some batteries."""
    draw = Random(seed)
    settings: dict[str, Any] = {
        "control.follow_s": draw.choice([2, 5, 5]),
        "site.export_limit_mw": draw.choice([5, 7, 10]),
        "battery.capacity_mwh": 40,
        "meter.devices": [{"host": "meter"}],
    }
    settings |= draw.choice([{}, {}, {"pv.devices": [{"host": "a"}, {"host": "b"}]}])
    settings |= draw.choice([{}, {}, {}, {"pv.rated_mw": 7, "wind.rated_mw": 3}])
    settings |= draw.choice([{}, {}, {"battery.devices": [{"host": "a", "rated_mw": 8}, {"host": "b", "rated_mw": 2}]}])
    flaws = Flaws(
        own_use_pct=draw.uniform(0, 2),
        other_generation_pct=draw.choice([0, 0, 10]),
        loss_pct=draw.uniform(0, 2.5),
        meter_delay_s=draw.choice([0, 1, 5, 10, 20]),
        meter_noise_pct=draw.uniform(0, 0.15),
        reading_age_s=draw.choice([0, 0, 2, 5, 10]),
        pv_reading_noise_pct=draw.choice([0, 0.1, 0.3]),
        pv_shows_throttled=draw.random() < 0.5,
        pv_dead_time_s=draw.uniform(0, 6),
        pv_ramp_pct_s=draw.uniform(10, 100),
        pv_gain=draw.uniform(0.97, 1.02),
        battery_dead_time_s=draw.uniform(0, 5),
        battery_ramp_pct_s=draw.choice([20, 100]),
        first_battery_ramp_pct_s=draw.choice([None, None, 5, 2]),
        battery_gain=draw.uniform(0.88, 1.08),
    )
    return Design(make_site(settings), flaws, draw.choice([0.01, 0.01, 1.0]), draw.random() < 0.7)


async def tuned(design: Design) -> Design:
    """With the settings that `firmsun commission` measures under a clear sky. Raises ValueError if it finds none."""
    bench = _Bench(design, lambda time_s: 9.0)
    site, devices = bench.site, build_devices(bench.site, bench.clock)
    bench.connect(devices)
    test = Commissioning(site, devices, site.site.export_limit_mw, 0.25, _HOLD_S, bench.sleep, monotonic=bench.clock)
    if left := [each for each in await test.run() if each.verdict != "confirmed"]:
        raise ValueError(f"commissioning failed: {left}")
    return design._replace(site=with_settings(design.site, {f"control.{k}": v for k, v in test.tuning.items()}))


async def run(design: Design, seed: int, sky: Sky = HARSH) -> Outcome:
    """A quarter of an hour of broken cloud with two orders, and then steady sun."""
    draw, site_mw = Random(-seed - 1), design.site.site.export_limit_mw
    sun_mw, sold_mw = _sky_mw(draw, sky), min(draw.uniform(2, 10), site_mw)
    orders_mw = {at_s: draw.choice([site_mw, draw.uniform(1, 7), draw.uniform(2, 7)]) for at_s in _ORDERS_AT_S}
    bench = _Bench(design, lambda time_s: sun_mw[int(time_s)])
    site, rows, limit_mw = bench.site, [], site_mw
    core = Core(site, load_calendar(site.market.calendar), PoiController(site))
    plant = Plant(site, bench.clock, lambda: _NOON_S)
    bench.connect(plant._devices)
    core.take_commitments({_NOON_S: sold_mw})
    for now_s in range(_CLOUDY_S + _STEADY_S + _JUDGED_S):
        if now_s in orders_mw:
            limit_mw = min(orders_mw[now_s], site_mw)
            core.orders = Orders(limits=(Limit("grid", limit_mw),))
        if now_s % site.control.follow_s == 0:
            reading = await plant.read()
            if now_s % site.control.step_s == 0 or now_s in orders_mw:
                core.track(_NOON_S + now_s, reading)
            await plant.write(core.follow(_NOON_S + now_s, reading, 2 * site.control.follow_s).setpoints)
        await bench.sleep(1)
        truth = bench.truth()
        rows.append((truth.grid_mw, truth.pv_mw, truth.battery_mw, sun_mw[now_s], limit_mw, min(sold_mw, limit_mw)))
    return _judged(design, bench.other_mw, *(np.array(rows).T / site.generation_mw))


def _sky_mw(draw: Random, sky: Sky) -> list[float]:
    """For each second."""
    clear_mw, times_s, suns_mw = draw.uniform(6, 10), [0.0], list[float]()
    while times_s[-1] < _CLOUDY_S - 30:
        is_clear = len(suns_mw) % 4 == 0
        suns_mw += [clear_mw * (1 if is_clear else draw.uniform(*sky.shade))] * 2
        until_s = min(times_s[-1] + 3 + draw.expovariate(1 / (sky.sun_s if is_clear else sky.shade_s)), _CLOUDY_S - 30)
        times_s += [until_s, until_s + draw.uniform(*sky.edge_s)]
    return np.interp(range(2 * _CLOUDY_S), times_s, [*suns_mw, draw.uniform(2, 10)]).tolist()


def _judged(design: Design, other_mw: float, *columns: Any) -> Outcome:
    """Each column is a share of the rating, for each second."""
    grid, pv, battery, sun, limit, target = columns
    settling_s, band = design.settling_s, design.site.control.band_pct / 100
    is_beyond = (grid > limit + _OVER) | (np.minimum(-grid, -pv - battery) > _OVER)
    for at_s in (0, *_ORDERS_AT_S):
        is_beyond[at_s : at_s + int(settling_s)] = False
    longest_s = max((len(list(spell)) for beyond, spell in groupby(is_beyond) if beyond), default=0)
    end, rated_mw = slice(-_JUDGED_S, None), design.site.generation_mw
    usable = sun if design.reverts_to_limit else np.minimum(sun, limit - max(other_mw / rated_mw, 0))
    found = {
        "seconds beyond a limit": (longest_s, settling_s),
        "steady excess": ((grid - limit)[end].max(), _OVER),
        "steady shortfall": ((target - grid)[end].max(), band + _SLACK),
        "steady curtailment": ((usable - pv)[end].max(), band + _SLACK),
    }
    breaches = [f"{name}: {value:.3g}, over {most:.3g}" for name, (value, most) in found.items() if value > most]
    curtailed_pct = 100 * np.maximum(usable - pv, 0).sum() / sun.sum()
    return Outcome(breaches, int(is_beyond.sum()), 100 * np.abs(grid - target)[:_CLOUDY_S].mean(), curtailed_pct)


class _Bench(Simulator):
    """The simulator with no servers and no faults, on a clock of its own."""

    def __init__(self, design: Design, sun_mw: Callable[[float], float]) -> None:
        self._design, self._time_s = design, 0.0
        wind = 1 - design.site.pv.rated_mw / design.site.generation_mw

        def available(time_s: float) -> tuple[float, float]:
            """The turbines run at 30 % at most, so they leave much of their share of a limit unused."""
            total_mw = sun_mw(time_s)
            wind_mw = max(min(0.3 * design.site.generation_mw, total_mw) * wind, total_mw - design.site.pv.rated_mw)
            return total_mw - wind_mw, wind_mw

        super().__init__(design.site, available, self.clock, Scenario(flaws=design.flaws))
        self._step(0.0)
        self._faults_change_s = inf

    def clock(self) -> float:
        return self._time_s

    async def sleep(self, seconds: float) -> None:
        self._time_s += seconds
        self.advance()

    def connect(self, devices: list[Device]) -> None:
        for device in devices:
            device.driver = _Wire(self.machines[device.name], self._design)


class _Wire:
    """A driver that holds its machine."""

    controllable, hazard = True, None

    def __init__(self, machine: Machine, design: Design) -> None:
        self._machine, self.reverts_to_limit = machine, design.reverts_to_limit
        self._step_mw = design.limit_step_pct / 100 * machine.rated_mw

    async def discover(self) -> Nameplate:
        return Nameplate("simulated")

    async def sample(self, rated_mw: float) -> Sample:
        machine = self._machine
        if isinstance(machine, Storage):
            return Sample(machine.shown_mw, machine.shown_soc_pct, machine.charge_limit_mw, machine.discharge_limit_mw)
        return Sample(machine.shown_mw, throttled=isinstance(machine, Generator) and machine.shows_throttled)

    async def command(self, command: Command, rated_mw: float) -> float:
        power_mw = command.power_mw
        if isinstance(self._machine, Generator):
            power_mw = power_mw if self.reverts_to_limit else min(power_mw, command.safe_mw)
            power_mw = floor(power_mw / self._step_mw + 1e-9) * self._step_mw if power_mw < rated_mw else inf
        self._machine.command(power_mw, 0, 0.0)
        return power_mw

    async def leave(self) -> None: ...
