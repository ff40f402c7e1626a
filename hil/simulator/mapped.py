"""A machine behind any TOML register map: the map, read the other way round."""

from collections.abc import Sequence
from math import inf, nan

from controller.config.devices import DeviceSettings
from controller.devices.maps.schema import RegisterMap
from controller.devices.maps.sections import Flag, Readable, Register, Source, Term, Write
from controller.devices.modbus.connection import Table
from controller.devices.modbus.registers import MARKER, unpack
from hil.simulator.machines import Generator, Machine, Storage

Place = tuple[int, Table, int]


class MappedFace:
    """It obeys only while each constant of the map's `enable` and `set` is in its register."""

    def __init__(
        self, machine: Machine, settings: DeviceSettings, register_map: RegisterMap, export_limit_mw: float = 0.0
    ) -> None:
        self.machine, self._settings, self._map = machine, settings, register_map
        self._limit_base_mw = settings.limit_base_mw or export_limit_mw or machine.rated_mw
        self._remote = False  # a write has put it under remote control
        self._zeros_sent = False
        self._writes = register_map.write.enable + register_map.write.set
        self._writable = {place for each in self._writes + register_map.write.release for place in self._places(each)}
        readable = [place for each in register_map.read.registers() for place in self._places(each)]
        self._words: dict[Place, int] = dict.fromkeys([*readable, *self._writable], 0)
        self.units = {unit for unit, _, _ in self._words}
        for write in self._writes:
            if write.source in ("limit", "safe_limit"):
                self._put(write, machine.rated_mw / write.worth(machine.rated_mw))
        self.refresh()

    def serves(self, unit: int, table: Table, address: int, count: int, writing: bool) -> bool:
        return all(
            (unit, table, address + each) in (self._writable if writing else self._words) for each in range(count)
        )

    def read(self, unit: int, table: Table, address: int, count: int) -> list[int]:
        places = [(unit, table, address + each) for each in range(count)]
        blank = set(self._writable) if "write_only" in self.machine.faults else set()
        power = {place for term in self._map.read.power for place in self._places(term)}
        self._zeros_sent &= "zero_frame" in self.machine.faults
        if "zero_frame" in self.machine.faults and not self._zeros_sent and power.intersection(places):
            self._zeros_sent, blank = True, set(places)
        return [0 if place in blank else self._words[place] for place in places]

    def write(self, unit: int, address: int, words: list[int]) -> None:
        before, self._remote = dict(self._words), True
        self._words |= {(unit, "holding", address + each): word for each, word in enumerate(words)}
        if "discard_high" in self.machine.faults and self._asked("limit") > self._highest_mw + 1e-9:
            self._words = before
            return
        enabled = self._holds_constants(self._writes) and not self._is_released()
        revert_s = self._asked("revert_time") if "revert_time" in self._map.write.sources else self._map.write.lapse_s
        if isinstance(self.machine, Storage):
            self.machine.command(self._setpoint_mw() if enabled else 0.0, revert_s or 0, 0.0)
        elif enabled and "limit" in self._map.write.sources:
            safe_mw = self._asked("safe_limit") if "safe_limit" in self._map.write.sources else inf
            self.machine.command(self._asked("limit"), revert_s or 0, safe_mw)
        else:
            self.machine.command(inf, 0, inf)

    def refresh(self) -> None:
        machine, reads = self.machine, self._map.read
        self._flag(reads.fault, "trip" in machine.faults)
        self._flag(reads.asleep, isinstance(machine, Generator) and machine.available_mw <= 0)
        self._flag(reads.remote, self._remote)
        self._show(reads.highest_limit, self._highest_mw, machine.rated_mw)
        for term in reads.export_limit:
            self._show([term], machine.faults.get("operator_limit", self._limit_base_mw), self._limit_base_mw)
        if reads.pulse:
            self._put(reads.pulse, int(machine.now_s) % 997)
        self._show(reads.power, machine.shown_mw * self._settings.power_sign, machine.rated_mw)
        counters = (reads.exported, reads.imported)[:: self._settings.counter_sign]
        for terms, energy_mwh in zip(counters, (machine.out_mwh, machine.in_mwh), strict=True):
            self._show(terms, energy_mwh, 0)
        if isinstance(machine, Storage):
            self._show(reads.soc, machine.shown_soc_pct, 100)
            self._show(reads.charge_limit, machine.charge_limit_mw, machine.rated_mw)
            self._show(reads.discharge_limit, machine.discharge_limit_mw, machine.rated_mw)

    @property
    def _highest_mw(self) -> float:
        return self.machine.rated_mw * self.machine.faults.get("discard_high", 1.0)

    def _show(self, terms: Sequence[Term], value: float, hundred_pct: float) -> None:
        """Spreads the value evenly over the terms that can hold its sign."""
        able = [each for each in terms if each.negative_when or each.type[0] != "u" or each.gain * value > 0]
        for term in terms:
            count = value / len(able) / term.worth(hundred_pct) if term in able else 0.0
            self._flag(term.negative_when, count < 0 and "no_direction" not in self.machine.faults)
            if "sentinel" in self.machine.faults:
                self._put(term, term.invalid[0] if term.invalid else MARKER.get(term.type, nan), exact=True)
            else:
                count = abs(count) if term.negative_when else count
                self._put(term, round(count) if term.type in MARKER else count)

    def _flag(self, flag: Flag | None, on: bool) -> None:
        if flag and flag.bits:
            lowest = flag.bits & -flag.bits
            self._put(flag, int(self._count(flag)) & ~flag.bits | (lowest if on else 0), exact=True)
        elif flag and on != (self._count(flag) in flag.values):
            self._put(
                flag, flag.values[0] if on else min(set(range(len(flag.values) + 1)) - set(flag.values)), exact=True
            )

    def _setpoint_mw(self) -> float:
        power_mw = self._asked("power") + self._asked("discharge") - self._asked("charge")
        for write in self._writes:
            if write.codes:
                size_mw = self._asked("magnitude")
                out_mw, in_mw = size_mw + self._asked("discharge"), size_mw + self._asked("charge")
                power_mw = {write.codes.discharge: out_mw, write.codes.charge: -in_mw}.get(int(self._count(write)), 0.0)
                power_mw += self._asked("power")
        return power_mw * self._settings.setpoint_sign

    def _asked(self, source: Source) -> float:
        """Several writes of one source, such as one for each phase, each stand for the whole."""
        values = [
            self._count(each) * each.worth(self.machine.rated_mw) for each in self._writes if each.source == source
        ]
        return sum(values) / len(values) if values else 0.0

    def _is_released(self) -> bool:
        return any(each.value is not None for each in self._map.write.release) and self._holds_constants(
            self._map.write.release
        )

    def _holds_constants(self, writes: Sequence[Write]) -> bool:
        last = {self._places(each)[0]: each for each in writes}
        return all(self._count(each) == each.value for each in last.values() if each.value is not None)

    def _places(self, register: Register) -> list[Place]:
        unit = self._settings.unit if register.unit is None else register.unit
        table = register.table if isinstance(register, Readable) else "holding"
        return [(unit, table, self._map.wire_address(register) + each) for each in range(register.width)]

    def _count(self, register: Register) -> float:
        return unpack(
            register.type, self._map.in_order(register, [self._words[each] for each in self._places(register)])
        )

    def _put(self, register: Register, count: float, exact: bool = False) -> None:
        self._words |= zip(self._places(register), self._map.words(register, count, exact), strict=True)
