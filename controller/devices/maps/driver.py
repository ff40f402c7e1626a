"""A device that is read and commanded through a register map."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, inf

from controller.devices.driver import Command, Nameplate, Role, Sample
from controller.devices.maps.schema import Flag, Readable, RegisterMap, Term, Write
from controller.devices.modbus.connection import MOST_WORDS, Table, Unit

Span = tuple[int | None, Table, int, int]  # unit, table, first address, count
Image = dict[tuple[int | None, Table, int], int]


class MapDriver:
    def __init__(
        self, unit: Unit, role: Role, revert_s: int, monotonic: Callable[[], float], register_map: RegisterMap
    ) -> None:
        self._unit = replace(unit, connect_pause_s=register_map.connect_pause_s)
        self._role, self._revert_s, self._monotonic, self._map = role, revert_s, monotonic, register_map
        self._spans = _spans(register_map)
        self._sources = register_map.write.sources
        self._engaged: bool | None = None  # unknown at first: an earlier run may have left a limit behind
        self._stored: dict[tuple[int | None, int], list[int]] = {}
        self._must_hold, self._beat, self._written_s = False, 0, -inf

    @property
    def controllable(self) -> bool:
        return self._role == "battery" or "limit" in self._sources

    @property
    def reverts_to_limit(self) -> bool:
        return "safe_limit" in self._sources and self._lapses

    @property
    def hazard(self) -> str | None:
        lapse_s = self._map.write.lapse_s
        if self._role == "meter":
            return None
        if not self.controllable:
            return "its map has no limit"
        if self._role != "battery":
            return f"it drops its limit after {lapse_s:g} s" if lapse_s and not self.reverts_to_limit else None
        if not self._lapses:
            return "its map has neither a revert_time nor a lapse_s, so its last setpoint would stay in force"
        if lapse_s and lapse_s > self._revert_s and "revert_time" not in self._sources:
            return f"it keeps a setpoint for {lapse_s:g} s, which is longer than control.revert_s"
        return None

    @property
    def _lapses(self) -> bool:
        return "revert_time" in self._sources or self._map.write.lapse_s is not None

    async def discover(self) -> Nameplate:
        await self._image()  # a device that is still down must not make us forget what it has stored
        writes, self._engaged = self._map.write, None
        self._stored.clear()
        refresh_s = writes.refresh_s or min(writes.lapse_s or inf, self._revert_s) / 2
        beats = self._sources & {"counter", "toggle"} and not writes.refresh_s
        return Nameplate(self._map.name, refresh_s=0 if beats else refresh_s)

    async def sample(self, rated_mw: float) -> Sample:
        return sample_of(self._map, await self._image(), rated_mw)

    async def command(self, command: Command, rated_mw: float) -> float:
        writes = self._map.write
        if self._role != "battery" and not self.reverts_to_limit:
            command = Command(min(command), command.safe_mw)
        if min(command) == inf and writes.release:
            if self._engaged is not False:
                await self._write(writes.release, command, rated_mw)
            self._engaged = False
            return inf
        must_hold = command.safe_mw < inf  # it decides what a revert_time among the enabling writes is
        if not self._engaged or must_hold != self._must_hold:
            await self._write(writes.enable, command, rated_mw)
        self._engaged, self._must_hold = True, must_hold
        self._beat += 1
        await self._write(writes.set, command, rated_mw)
        return command.power_mw

    async def leave(self) -> None:
        if self._role == "battery":
            await self._write(self._map.write.release, Command(0.0, 0.0), 1.0)

    async def _image(self) -> Image:
        image: Image = {}
        for unit, table, address, count in self._spans:
            words = await self._unit.sibling(unit).read(address, count, table)
            image |= {(unit, table, address + place): word for place, word in enumerate(words)}
        return image

    async def _write(self, writes: Sequence[Write], command: Command, rated_mw: float) -> None:
        for group in _requests(writes):
            first = group[0]
            words = [word for write in group for word in self._words(write, command, rated_mw)]
            place = first.unit, self._map.wire_address(first)
            if self._stored.pop(place, None) != words or not any(write.stored for write in group):
                await asyncio.sleep(self._written_s + self._map.write.gap_s - self._monotonic())
                await self._unit.sibling(first.unit).write(place[1], words, first.function)
                self._written_s = self._monotonic()
                await asyncio.sleep(group[-1].pause_s)
            self._stored[place] = words

    def _words(self, write: Write, command: Command, rated_mw: float) -> list[int]:
        power_mw = command.power_mw
        if write.codes:
            codes = write.codes
            code = codes.discharge if power_mw > 0 else codes.charge if power_mw < 0 else codes.rest
            return self._map.words(write, code, exact=True)
        if write.values:
            return self._map.words(write, write.values[self._beat % 2], exact=True)
        if write.source is None:
            return self._map.words(write, write.value or 0, exact=True)
        if write.source == "counter":
            return self._map.words(write, self._beat % 0x7FFF)
        if write.source == "revert_time":
            must_hold = self._role != "battery" and command.safe_mw < inf and not self.reverts_to_limit
            return self._map.words(write, 0 if must_hold else ceil(self._revert_s / write.worth(rated_mw)))
        value_mw = {
            "power": power_mw,
            "magnitude": abs(power_mw),
            "charge": max(-power_mw, 0.0),
            "discharge": max(power_mw, 0.0),
            "limit": min(power_mw, rated_mw),
            "safe_limit": min(command.safe_mw, rated_mw),
        }[write.source]
        return self._map.words(write, value_mw / write.worth(rated_mw))


def sample_of(register_map: RegisterMap, image: Image, rated_mw: float) -> Sample:
    def count(register: Readable) -> float | None:
        first = register_map.wire_address(register)
        words = [image[register.unit, register.table, first + place] for place in range(register.width)]
        return register_map.count(register, words)

    def is_set(flag: Flag | None) -> bool:
        return flag is not None and flag.is_set(count(flag))

    def total(terms: Sequence[Term], hundred_pct: float = rated_mw) -> float | None:
        value = 0.0
        for term in terms:
            counted = count(term)
            if counted is None or (term.negative_when and count(term.negative_when) is None):
                return None
            if term.negative_when:
                counted = -abs(counted) if is_set(term.negative_when) else abs(counted)
            value += counted * term.worth(hundred_pct)
        return value if terms else None

    reads = register_map.read
    limits_mw = (
        inf if (mw := total(terms)) is None else abs(mw) for terms in (reads.charge_limit, reads.discharge_limit)
    )
    exported_mwh, imported_mwh = total(reads.exported), total(reads.imported)
    return Sample(
        total(reads.power),
        total(reads.soc, 100),
        next(limits_mw),
        next(limits_mw),
        None if exported_mwh is None or imported_mwh is None else exported_mwh - imported_mwh,
        asleep=is_set(reads.asleep),
        fault="it reports a fault" if is_set(reads.fault) else None,
        pulse=(count(reads.pulse),) if reads.pulse else (),
    )


def _spans(register_map: RegisterMap) -> list[Span]:
    """Neighbours are read together. A gap is never read, because many devices refuse it."""
    spans: list[Span] = []
    for each in sorted(register_map.read.registers(), key=lambda each: (str(each.unit), each.table, each.address)):
        first = register_map.wire_address(each)
        if spans and spans[-1][:2] == (each.unit, each.table):
            start, count = spans[-1][2:]
            if first <= start + count and first + each.width - start <= MOST_WORDS:
                spans[-1] = each.unit, each.table, start, max(count, first + each.width - start)
                continue
        spans.append((each.unit, each.table, first, each.width))
    return spans


def _requests(writes: Sequence[Write]) -> list[list[Write]]:
    groups: list[list[Write]] = []
    for write in writes:
        if write.joined:
            groups[-1].append(write)
        else:
            groups.append([write])
    return groups
