"""The register map file. It is data only: where the numbers are, and what they mean."""

from collections.abc import Sequence
from math import isfinite
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.devices.driver import Role
from controller.devices.maps.sections import BATTERY_SOURCES, LIMIT_SOURCES, Readable, Reads, Register, Writes
from controller.devices.modbus.registers import MARKER, encode, encode_exactly, unpack
from controller.errors import InputError
from controller.schema import Section, read_toml, suggestion, validated

_BUILT_IN = Path(__file__).parent


class RegisterMap(Section):
    name: str
    source: str | None = None
    """Where its facts come from."""
    note: str | None = None
    """What an installer must know, in a line."""
    address_base: Literal[0, 1] = 0
    """1 where the addresses come from a manual that counts from 1."""
    word_order: Literal["high_first", "low_first"] = "high_first"
    connect_pause_s: float = Field(0.0, ge=0, le=10)
    """A wait after connecting."""
    read: Reads
    write: Writes = Writes()

    def wire_address(self, register: Register) -> int:
        return register.address - self.address_base

    def count(self, register: Readable, words: Sequence[int]) -> float | None:
        """The number in the register's words, or None if it is marked as missing."""
        count = unpack(register.type, self.in_order(register, words))
        invalid = (MARKER.get(register.type),) if register.invalid is None else register.invalid
        return None if count in invalid or not isfinite(count) else count

    def words(self, register: Register, count: float, exact: bool = False) -> list[int]:
        """Unless `exact`, the count is kept inside the type's range and off its marker."""
        return self.in_order(register, (encode_exactly if exact else encode)(register.type, count))

    def in_order(self, register: Register, words: Sequence[int]) -> list[int]:
        """From the wire's order to high word first, or back."""
        return list(words if (register.word_order or self.word_order) == "high_first" else reversed(words))

    @property
    def role(self) -> Role:
        """The role that its reads and writes suggest."""
        if self.write.sources & BATTERY_SOURCES:
            return "battery"
        if self.write.sources & LIMIT_SOURCES:
            return "pv"
        return "meter" if self.read.power else "terminal"

    def unfit_for(self, role: Role) -> str | None:
        sources = self.write.sources
        if role == "terminal":
            return None if self.read.export_limit else "a terminal needs read.export_limit"
        if not self.read.power:
            return "read.power is missing: a device that only gives a limit belongs in [[terminal.devices]]"
        if role == "battery" and not self.read.soc:
            return "a battery needs read.soc"
        if role == "battery" and not sources & {"power", "magnitude", "charge"}:
            return "a battery needs a write.set whose source is power, magnitude, or charge and discharge"
        foreign = sources - {"battery": BATTERY_SOURCES, "meter": set()}.get(role, LIMIT_SOURCES)
        foreign -= {"revert_time", "counter", "toggle"}
        return f"source {min(foreign)} does not suit a device in [[{role}.devices]]" if foreign else None

    @model_validator(mode="after")
    def _addresses_exist(self) -> Self:
        stand_ins = [each for term in self.read.terms() for other in term.alternatives() for each in other.registers()]
        for register in (*self.read.registers(), *stand_ins, *self.write.enable, *self.write.set, *self.write.release):
            if not 0 <= self.wire_address(register) <= 65536 - register.width:
                raise ValueError(f"address {register.address} is outside the Modbus range")
        return self


def map_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_map(name: str, role: Role | None = None) -> RegisterMap:
    """A built-in map, or the one at this path. Raises InputError, also if it does not suit `role`."""
    path = _BUILT_IN / f"{name}.toml" if name in map_names() else Path(name)
    if not path.suffix and not path.is_file():
        place = f"{role}.devices: " if role else ""
        raise InputError(f"{place}unknown map {name!r}: {suggestion(name, ['sunspec', *map_names()])}")
    register_map = validated(RegisterMap, read_toml(path), path)
    if role and (fault := register_map.unfit_for(role)):
        raise InputError(f"{path}: {fault}")
    return register_map
