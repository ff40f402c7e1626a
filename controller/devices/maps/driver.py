"""A device that is read and commanded through a register map."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil, inf

from controller.devices.driver import Command, Nameplate, Role, Sample
from controller.devices.maps.polling import Poller
from controller.devices.maps.schema import RegisterMap
from controller.devices.maps.sections import Reads, Write, Writes
from controller.devices.modbus.connection import Unit
from controller.devices.modbus.registers import unpack


class MapDriver:
    def __init__(
        self, unit: Unit, role: Role, revert_s: int, monotonic: Callable[[], float], register_map: RegisterMap
    ) -> None:
        if role == "terminal":  # whatever else its map offers is left alone
            reads = Reads(export_limit=register_map.read.export_limit)
            register_map = register_map.model_copy(update={"read": reads, "write": Writes()})
        self._unit = replace(unit, connect_pause_s=register_map.connect_pause_s)
        self._role, self._revert_s, self._monotonic, self._map = role, revert_s, monotonic, register_map
        self.reads_export_limit = bool(register_map.read.export_limit)
        self.limit_base_mw: float | None = None  # what 100 % is in that limit: by default the device's rating
        self._poller = Poller(self._unit, register_map)
        self._sources = register_map.write.sources
        self._enabled = False
        self._limited: bool | None = None  # unknown at first: an earlier run may have left a limit behind
        self._remote: bool | None = None  # this and the highest limit are as the device last gave them
        self._highest_mw: float | None = None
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
        if self._role in ("meter", "terminal"):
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
        await self._poller.poll()  # a device that is still down must not make us forget what it has stored
        writes, self._enabled, self._limited = self._map.write, False, self._limited or None
        self._stored.clear()
        refresh_s = writes.refresh_s or min(writes.lapse_s or inf, self._revert_s) / 2
        beats = self._sources & {"counter", "toggle"} and not writes.refresh_s
        return Nameplate(self._map.name, measures_power=bool(self._map.read.power), refresh_s=0 if beats else refresh_s)

    async def sample(self, rated_mw: float) -> Sample:
        image, reads = await self._poller.poll(), self._map.read
        self._remote = image.flag(reads.remote)
        highest_mw = image.total(reads.highest_limit, rated_mw)
        if highest_mw and highest_mw != self._highest_mw:  # the last release may have been discarded, or be too low now
            self._highest_mw, self._limited = highest_mw, self._limited or None
        return image.sample(rated_mw, self.limit_base_mw or rated_mw)

    async def command(self, command: Command, rated_mw: float) -> float:
        writes = self._map.write
        if self._role != "battery" and not self.reverts_to_limit:
            command = Command(min(command), command.safe_mw)
        if min(command) == inf and writes.release:
            await self._release(command, rated_mw)
            return inf
        self._limited = True  # a write that fails may still take effect
        must_hold = command.safe_mw < inf  # it decides what a revert_time among the enabling writes is
        if not self._enabled or must_hold != self._must_hold:
            await self._write(writes.enable, command, rated_mw)
        self._enabled, self._must_hold = True, must_hold
        self._beat += 1
        await self._write(writes.set, command, rated_mw)
        return self._in_force_mw(command, rated_mw)

    async def leave(self) -> None:
        if self._role == "battery":
            await self._write(self._map.write.release, Command(0.0, 0.0), 1.0)

    def _in_force_mw(self, command: Command, rated_mw: float) -> float:
        """A generator's limit as its register holds it."""
        limit = next((each for each in self._map.write.set if each.source == "limit"), None)
        if limit is None or command.power_mw == inf:
            return command.power_mw
        words = self._map.in_order(limit, self._words(limit, command, rated_mw))
        return unpack(limit.type, words) * limit.worth(rated_mw)

    async def _release(self, command: Command, rated_mw: float) -> None:
        """A write may take a device out of its own control mode, so one that cannot hold a limit of ours gets none."""
        if self._limited or (self._limited is None and self._remote is not False):
            await self._write(self._map.write.release, command, rated_mw)
        self._enabled = self._limited = False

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
            "limit": min(power_mw, self._highest_mw or rated_mw),
            "safe_limit": min(command.safe_mw, self._highest_mw or rated_mw),
        }[write.source]
        return self._map.words(write, value_mw / write.worth(rated_mw))


def _requests(writes: Sequence[Write]) -> list[list[Write]]:
    groups: list[list[Write]] = []
    for write in writes:
        if write.joined:
            groups[-1].append(write)
        else:
            groups.append([write])
    return groups
