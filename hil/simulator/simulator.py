"""The simulated plant: a machine and a server for each device of a site, on a clock that is given to it."""

import time
from collections.abc import Callable
from dataclasses import replace
from heapq import heapreplace
from math import inf, nextafter, sin
from typing import NamedTuple, Self

from controller.config import Site, with_settings
from controller.devices.maps.schema import load_map
from controller.devices.roster import build_devices, unlisted
from controller.devices.supervision.device import Device
from controller.errors import InputError
from controller.series import EMPTY, Series
from controller.times import HOUR_S
from hil.battery_cells import Cells
from hil.simulator.flaws import PERFECT
from hil.simulator.machines import Generator, Machine, Meter, Storage
from hil.simulator.mapped import MappedFace
from hil.simulator.scenario import Scenario
from hil.simulator.server import Face, Server
from hil.simulator.sunspec import SunSpecFace

Available = Callable[[float], tuple[float, float]]  # at a time: the PV and the wind power on offer, in MW

_LONGEST_STEP_S, _SHORTEST_STEP_S = 5.0, 0.02
_WANDER_HZ = 0.03
_FLAWED_STEPS = 5  # in a cycle: fine enough for ramps and a late meter


class Truth(NamedTuple):
    """What really happened, whatever the registers showed. Wind counts as PV."""

    pv_available_mwh: float
    pv_mwh: float
    charged_mwh: float
    discharged_mwh: float
    exported_mwh: float
    imported_mwh: float
    soc_pct: float | None
    pv_mw: float
    battery_mw: float
    grid_mw: float
    peak_setpoint_mw: float  # the largest that the batteries held together, in either direction
    peak_export_mw: float
    writes: int
    requests: int
    over_limit_mwh: float  # exported beyond the site's limit, however briefly


def playback(pv_mw: Series, wind_mw: Series = EMPTY) -> Available:
    """Measured or generated power. Where there is no value, there is no power."""

    def at(series: Series, time_s: float) -> float:
        row = series.end_s.searchsorted(int(time_s), "right") if len(series) else 0
        return max(float(series.values[row]), 0.0) if row < len(series) and series.start_s[row] <= time_s else 0.0

    return lambda time_s: (at(pv_mw, time_s), at(wind_mw, time_s))


class Simulator:
    """Serves while it is entered. The physics catches up with the clock at each request, and at each `advance`."""

    def __init__(
        self,
        site: Site,
        available: Available,
        clock: Callable[[], float] = time.time,
        scenario: Scenario | None = None,
        free_ports: bool = True,
        timeout_s: float | None = None,
        soc_pct: float | None = None,
    ) -> None:
        """With `free_ports`, `site` is amended on entry: loopback addresses, and a device for each part without one."""
        self.site = _with_every_part(site) if free_ports else site
        self.clock_offset_s = 0.0  # how far a stepped clock is out
        self.frequency_hz: Callable[[float], float | None] = lambda time_s: None  # with None, it wanders a little
        self.fcr_mw = 0.0  # what the pool has told the inverters to give at the full deviation
        self._droop = site.reserve_rules.fcr
        self.servers: dict[tuple[str, int], Server] = {}
        self._available, self._clock, self._free_ports, self._timeout_s = available, clock, free_ports, timeout_s
        self._scenario = scenario or Scenario()
        self._scenario.check_against(self.site)
        self._changes = sorted((each.at_s, number) for number, each in enumerate(self._scenario.fault))  # a heap
        self._on: set[int] = set()  # the numbers of the faults in force
        self._devices = build_devices(self.site, clock)  # for their names and ratings: they never connect
        self._server_of: dict[str, Server] = {}
        self._faces: dict[str, Face] = {}
        self._flaws = flaws = self._scenario.flaws
        self.longest_step_s = min(_LONGEST_STEP_S, inf if flaws == PERFECT else site.control.follow_s / _FLAWED_STEPS)
        self._loss = (site.site.loss_pct + flaws.loss_pct) / 100
        self.other_mw = (flaws.other_generation_pct - flaws.own_use_pct) / 100 * site.rating_mw
        self.other_mw -= site.site.own_use_mw  # all else behind the meter: generation less own use
        self._cut_mw = inf  # what a certified controller holds PV plus battery to
        self._grid = Meter(self.site.generation_mw + site.battery.power_mw)
        self._start_s = self._now_s = self._faults_change_s = 0.0
        self._available_mwh = self._peak_setpoint_mw = self._peak_export_mw = self._over_limit_mwh = 0.0
        self._generators: list[tuple[Generator, int, float]] = []  # with its column of `Available`, and its share
        self._meters = [(self._grid, 1.0)]
        self._batteries: list[Storage] = []
        soc_pct = site.battery.soc_ref_pct if soc_pct is None else soc_pct
        self.machines = {device.name: self._build(device, soc_pct) for device in self._devices}

    async def __aenter__(self) -> Self:
        """Raises InputError if an address cannot be served."""
        self._start_s = self._clock()
        self._step(0.0)
        try:
            for device in self._devices:
                self._serve(device)
        except BaseException:
            await self.__aexit__()
            raise
        self._amend_site()
        self._switch_faults()
        return self

    async def __aexit__(self, *_: object) -> None:
        for server in self.servers.values():
            server.close()

    def advance(self) -> float:
        """Runs the plant up to the clock's time. Returns the seconds since the start."""
        until_s = self._clock() - self._start_s
        if until_s - self._now_s < _SHORTEST_STEP_S:
            return self._now_s
        while until_s - self._now_s > 1e-9:
            timers_s = (each.next_change_s for each in self.machines.values())
            end_s = min(until_s, self._now_s + self.longest_step_s, self._faults_change_s, *timers_s)
            if self._now_s + 1e-6 < (shown_s := until_s - self._flaws.meter_delay_s) < end_s:
                end_s = shown_s  # the instant that a late meter will show
            self._step(max(end_s - self._now_s, 1e-6))
            if self._now_s >= self._faults_change_s - 1e-9:
                self._switch_faults()
        for server in self.servers.values():
            server.close_idle(self._now_s)
        return self._now_s

    def truth(self) -> Truth:
        self.advance()
        generators, batteries = [each for each, _, _ in self._generators], self._batteries
        capacity_mwh = sum(each.cells.capacity_mwh for each in batteries)
        return Truth(
            self._available_mwh,
            sum(each.out_mwh for each in generators),
            sum(each.in_mwh for each in batteries),
            sum(each.out_mwh for each in batteries),
            self._grid.out_mwh,
            self._grid.in_mwh,
            100 * sum(each.stored_mwh for each in batteries) / capacity_mwh if batteries else None,
            sum(each.power_mw for each in generators),
            sum(each.power_mw for each in batteries),
            self._grid.power_mw,
            self._peak_setpoint_mw,
            self._peak_export_mw,
            sum(each.writes for each in self.servers.values()),
            sum(each.requests for each in self.servers.values()),
            self._over_limit_mwh,
        )

    def faults_in_force(self) -> list[str]:
        return [f"{name} {kind}" for name, machine in self.machines.items() for kind in machine.faults]

    def _step(self, seconds: float) -> None:
        start_s = self._start_s + self._now_s
        middle_mw, end_mw = self._available(start_s + seconds / 2), self._available(start_s + seconds)
        self._peak_setpoint_mw = max(self._peak_setpoint_mw, abs(sum(each.target_mw for each in self._batteries)))
        self._follow_frequency(start_s + seconds)
        mean_mw = grid_mw = 0.0
        for battery in self._batteries:
            mean_mw += battery.run(seconds, self._cut_mw / len(self._batteries))
            grid_mw += battery.power_mw
        room_mw = max(self._cut_mw - grid_mw, 0.0)
        for generator, column, share in self._generators:
            part = end_mw[column] * share / sum(end_mw) if sum(end_mw) else share
            cut_mw = room_mw * part if room_mw < inf else inf
            mean_mw += generator.run(seconds, middle_mw[column] * share, end_mw[column] * share, cut_mw)
            grid_mw += generator.power_mw
        mean_mw, grid_mw = (each + self.other_mw - self._loss * abs(each) for each in (mean_mw, grid_mw))
        for meter, share in self._meters:
            meter.measure(seconds, mean_mw * share, grid_mw * share)
        self._over_limit_mwh += max(mean_mw - self.site.site.export_limit_mw, 0.0) * seconds / HOUR_S
        self._now_s += seconds
        self._available_mwh += sum(middle_mw) * seconds / HOUR_S
        if seconds:
            self._peak_export_mw = max(self._peak_export_mw, grid_mw)

    def _follow_frequency(self, time_s: float) -> None:
        droop = self._droop
        wander_hz = (droop.deadband_hz if self.site.reserves else _WANDER_HZ) * sin((time_s - self._start_s) / 7)
        hz = self.frequency_hz(time_s) or droop.nominal_hz + wander_hz
        below_hz = round(droop.nominal_hz - hz, 6)
        share = max(-1.0, min(below_hz / droop.full_hz, 1.0)) if abs(below_hz) > droop.deadband_hz else 0.0
        for machine in self.machines.values():
            machine.frequency_hz = hz
        for battery in self._batteries:
            battery.droop_mw = share * self.fcr_mw * battery.rated_mw / self.site.battery.power_mw

    def _switch_faults(self) -> None:
        now_s = self._now_s + 1e-6
        while self._changes and self._changes[0][0] <= now_s:
            number = self._changes[0][1]
            fault = self._scenario.fault[number]
            heapreplace(self._changes, (max(fault.next_change_s(now_s), nextafter(now_s, inf)), number))
            self._on = self._on | {number} if fault.is_on(now_s) else self._on - {number}
        on = [self._scenario.fault[number] for number in sorted(self._on)]
        self._faults_change_s = self._changes[0][0] if self._changes else inf
        self.clock_offset_s = sum(fault.size for fault in on if fault.kind == "clock_step")
        cut_mw = min((fault.size for fault in on if fault.kind == "operator_cut"), default=inf)
        self._cut_mw = max(cut_mw - self.other_mw, 0.0) / (1 - self._loss)
        for device in self._devices:
            machine = self.machines[device.name]
            if "frozen" not in machine.faults:
                self._faces[device.name].refresh()  # what freezes is the present, not the last poll
            machine.faults = {fault.kind: fault.size for fault in on if fault.strikes(device.name, device.role)}
        for server in self.servers.values():
            server.notice_faults()

    def _build(self, device: Device, soc_pct: float) -> Machine:
        flaws = self._flaws
        share = device.rated_mw / sum(each.rated_mw for each in self._devices if each.role == device.role)
        if device.role == "battery":
            cells = replace(Cells.of(self.site.battery), capacity_mwh=device.capacity_mwh, power_mw=device.rated_mw)
            stored_mwh = cells.capacity_mwh * soc_pct / 100
            if flaws.first_battery_ramp_pct_s and not self._batteries:
                flaws = flaws.model_copy(update={"battery_ramp_pct_s": flaws.first_battery_ramp_pct_s})
            self._batteries.append(Storage(device.rated_mw, flaws, cells=cells, stored_mwh=stored_mwh))
            return self._batteries[-1]
        if device.role == "terminal":
            return Machine(device.rated_mw)
        if device.role == "meter":
            noise_mw = flaws.meter_noise_pct / 100 * self.site.rating_mw * share
            self._meters.append((Meter(device.rated_mw, flaws, noise_mw=noise_mw), share))
            return self._meters[-1][0]
        noise_mw = flaws.pv_reading_noise_pct / 100 * device.rated_mw
        generator = Generator(device.rated_mw, flaws, noise_mw=noise_mw, reading_gain=flaws.pv_reading_gain)
        self._generators.append((generator, int(device.role == "wind"), share))
        return generator

    def _serve(self, device: Device) -> None:
        settings, machine = device.settings, self.machines[device.name]
        server = self._server_of[device.name] = self._server_for(device)
        if settings.map == "sunspec":
            self._faces[device.name], units = SunSpecFace(machine, device.name, device.role, settings), {settings.unit}
        else:
            register_map, export_mw = load_map(settings.map, device.role), self.site.site.export_limit_mw
            mapped = self._faces[device.name] = MappedFace(machine, settings, register_map, export_mw)
            units = mapped.units
        for unit in units:
            server.units.setdefault(unit, []).append(self._faces[device.name])

    def _server_for(self, device: Device) -> Server:
        settings = device.settings
        key = endpoint = settings.host, settings.port
        neighbours = self.servers[key].units.get(settings.unit, []) if key in self.servers else []
        if settings.map == "sunspec" and any(isinstance(each, SunSpecFace) for each in neighbours):
            if not self._free_ports:
                raise InputError(f"{device.label}: a simulated SunSpec device needs a port or a unit id of its own")
            key = device.name, 0
        if key not in self.servers:
            try:
                self.servers[key] = Server(*(("127.0.0.1", 0) if self._free_ports else endpoint), self.advance)
            except OSError as error:
                raise InputError(f"{device.label} cannot be served on this machine: {error.strerror}") from None
        return self.servers[key]

    def _amend_site(self) -> None:
        sections: dict[str, list[dict[str, object]]] = {}
        for device in self._devices:
            entry = device.settings.model_dump() | ({"timeout_s": self._timeout_s} if self._timeout_s else {})
            if self._free_ports:
                entry |= {"host": "127.0.0.1", "port": self._server_of[device.name].port}
            sections.setdefault(f"{device.role}.devices", []).append(entry)
        self.site = with_settings(self.site, sections)


def _with_every_part(site: Site) -> Site:
    return with_settings(site, {f"{role}.devices": [{"host": f"simulated-{role}"}] for role in unlisted(site)})
