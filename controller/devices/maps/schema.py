"""The register map file. It is data only: where the numbers are, and what they mean."""

from collections.abc import Iterator, Sequence
from math import isfinite
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.devices.driver import Role
from controller.devices.modbus.connection import Table
from controller.devices.modbus.registers import MARKER, WIDTH, RegisterType, encode, unpack
from controller.errors import InputError
from controller.schema import Section, read_toml, suggestion, validated

Measure = Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "%", "s", "min"]
Source = Literal[
    "power", "magnitude", "charge", "discharge", "direction", "limit", "safe_limit", "revert_time", "counter", "toggle"
]

_BUILT_IN = Path(__file__).parent
_SIZE = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "s": 1.0, "min": 60.0, None: 1.0}
_POWER, _ENERGY = ("W", "kW", "MW", "%"), ("Wh", "kWh", "MWh")
_BATTERY_SOURCES = {"power", "magnitude", "charge", "discharge", "direction"}
_LIMIT_SOURCES = {"limit", "safe_limit"}


class Register(Section):
    address: int = Field(ge=0, le=65536)
    type: RegisterType = "uint16"
    unit: int | None = Field(None, ge=0, le=255)
    """The Modbus unit id, where it is not the device's."""
    word_order: Literal["high_first", "low_first"] | None = None
    """By default the map's."""
    gain: float = 1.0
    """One count is this many of `measure`. A negative gain reverses the sign."""
    measure: Measure | None = None
    """For a power, `%` is of the device's rating."""

    @property
    def width(self) -> int:
        return WIDTH[self.type]

    def worth(self, hundred_pct: float) -> float:
        """One count in MW, MWh or seconds."""
        return self.gain * (hundred_pct / 100 if self.measure == "%" else _SIZE[self.measure])

    @model_validator(mode="after")
    def _gain_is_usable(self) -> Self:
        if not 1e-12 <= abs(self.gain) <= 1e12:
            raise ValueError("gain must not be 0, nor beyond 1e-12 to 1e12 in size")
        return self


class Readable(Register):
    table: Table = "holding"
    invalid: tuple[int, ...] | None = None
    """Counts that mean "missing". By default the type's lowest number if signed, its highest if not."""


class Flag(Readable):
    bits: int | None = Field(None, gt=0)
    """True while any of these bits is set."""
    values: tuple[int, ...] = ()
    """True while the register holds one of these."""

    def is_set(self, count: float | None) -> bool:
        return count is not None and (count in self.values or bool(int(count) & (self.bits or 0)))

    @model_validator(mode="after")
    def _has_a_test(self) -> Self:
        if not self.bits and not self.values:
            raise ValueError("give bits or values")
        return self


class Term(Readable):
    negative_when: Flag | None = None
    """The register holds a size, and this flag gives the sign."""


class Reads(Section):
    """Each quantity is the sum of its terms."""

    power: tuple[Term, ...] = Field(min_length=1)
    soc: tuple[Term, ...] = ()
    charge_limit: tuple[Term, ...] = ()
    discharge_limit: tuple[Term, ...] = ()
    exported: tuple[Term, ...] = ()
    imported: tuple[Term, ...] = ()
    pulse: Readable | None = None
    """A register that a live device keeps changing, such as the frequency. It reveals frozen values."""
    fault: Flag | None = None
    asleep: Flag | None = None

    def registers(self) -> Iterator[Readable]:
        for term in self.power + self.soc + self.charge_limit + self.discharge_limit + self.exported + self.imported:
            yield from filter(None, (term, term.negative_when))
        yield from filter(None, (self.pulse, self.fault, self.asleep))

    @model_validator(mode="after")
    def _measures_fit(self) -> Self:
        powers = dict.fromkeys(("power", "charge_limit", "discharge_limit"), _POWER)
        for name, measures in {**powers, "soc": ("%",), "exported": _ENERGY, "imported": _ENERGY}.items():
            if any(term.measure not in measures for term in getattr(self, name)):
                raise ValueError(f"{name} needs a measure: {', '.join(measures)}")
        return self


class Codes(Section):
    charge: int
    discharge: int
    rest: int


class Write(Register):
    value: float | None = None
    """A constant, in counts."""
    source: Source | None = None
    codes: Codes | None = None
    """For `direction`."""
    values: tuple[int, int] | None = None
    """For `toggle`."""
    function: Literal[6, 16] | None = None
    """By default 6 for one register and 16 for more."""
    joined: bool = False
    """Sent in one request with the write before it, whose registers it must follow."""
    stored: bool = False
    """The device keeps it in flash, so it is written only when it changes."""
    pause_s: float = Field(0.0, ge=0, le=10)
    """A wait after this write."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.value is None) == (self.source is None):
            raise ValueError("give either value or source")
        if (self.source == "direction") != bool(self.codes) or (self.source == "toggle") != bool(self.values):
            raise ValueError('codes go with source = "direction", and values with source = "toggle"')
        is_power = self.source in (_BATTERY_SOURCES | _LIMIT_SOURCES) - {"direction"}
        measures = _POWER if is_power else ("s", "min") if self.source == "revert_time" else ()
        if measures and self.measure not in measures:
            raise ValueError(f"{self.source} needs a measure: {', '.join(measures)}")
        if self.function == 6 and (self.width > 1 or self.joined):
            raise ValueError("function 6 writes one register only")
        if self.type.startswith("u") and (self.source == "power" or (self.source and self.gain < 0)):
            raise ValueError(f"{self.type} cannot hold a negative number")
        constants = [self.value, *(self.values or ()), *(self.codes.model_dump().values() if self.codes else ())]
        for count in constants:
            if count is not None and self.type in MARKER and unpack(self.type, _exact(self.type, count)) != count:
                raise ValueError(f"{self.type} cannot hold {count:g}")
        return self


class Writes(Section):
    """Each list is written in its order."""

    enable: tuple[Write, ...] = ()
    """Before the first command, and again whenever the device may have restarted."""
    set: tuple[Write, ...] = ()
    """With each command."""
    release: tuple[Write, ...] = ()
    """When a generator's limit is lifted, and after a battery is brought to rest at a clean stop."""
    refresh_s: float | None = Field(None, gt=0)
    """An unchanged command is sent again at least this often: by default, twice within the revert time."""
    lapse_s: float | None = Field(None, gt=0)
    """The device drops a command by itself after this long."""
    gap_s: float = Field(0.0, ge=0, le=10)
    """The least time between two writes."""

    @property
    def sources(self) -> frozenset[Source]:
        return frozenset(write.source for write in self.enable + self.set if write.source)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        for writes in (self.enable, self.set, self.release):
            for before, write in zip((None, *writes), writes, strict=False):
                if write.joined and not (
                    before and (before.address + before.width, before.unit) == (write.address, write.unit)
                ):
                    raise ValueError(f"the joined write to {write.address} does not follow the one before it")
        if "magnitude" in self.sources and "direction" not in self.sources:
            raise ValueError("a magnitude needs a direction")
        if ("charge" in self.sources) != ("discharge" in self.sources):
            raise ValueError("charge and discharge go together")
        if any(write.source in _BATTERY_SOURCES | _LIMIT_SOURCES for write in self.enable):
            raise ValueError("a setpoint or a limit belongs in set, not in enable")
        return self


class RegisterMap(Section):
    name: str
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
        return self.in_order(register, (_exact if exact else encode)(register.type, count))

    def in_order(self, register: Register, words: Sequence[int]) -> list[int]:
        """From the wire's order to high word first, or back."""
        return list(words if (register.word_order or self.word_order) == "high_first" else reversed(words))

    def unfit_for(self, role: Role) -> str | None:
        sources = self.write.sources
        if role == "battery" and not self.read.soc:
            return "a battery needs read.soc"
        if role == "battery" and not sources & {"power", "magnitude", "charge"}:
            return "a battery needs a write.set whose source is power, magnitude, or charge and discharge"
        foreign = sources - {"battery": _BATTERY_SOURCES, "meter": set()}.get(role, _LIMIT_SOURCES)
        foreign -= {"revert_time", "counter", "toggle"}
        return f"source {min(foreign)} does not suit a device in [[{role}.devices]]" if foreign else None

    @model_validator(mode="after")
    def _addresses_exist(self) -> Self:
        for register in (*self.read.registers(), *self.write.enable, *self.write.set, *self.write.release):
            if not 0 <= self.wire_address(register) <= 65536 - register.width:
                raise ValueError(f"address {register.address} is outside the Modbus range")
        return self


def _exact(kind: RegisterType, count: float) -> list[int]:
    if kind not in MARKER:
        return encode(kind, count)
    return [int(count) >> 16 * place & 0xFFFF for place in reversed(range(WIDTH[kind]))]


def map_names() -> list[str]:
    return sorted(path.stem for path in _BUILT_IN.glob("*.toml"))


def load_map(name: str, role: Role) -> RegisterMap:
    """A built-in map, or the one at this path. Raises InputError."""
    path = _BUILT_IN / f"{name}.toml" if name in map_names() else Path(name)
    if not path.suffix and not path.is_file():
        raise InputError(f"{role}.devices: unknown map {name!r}: {suggestion(name, ['sunspec', *map_names()])}")
    register_map = validated(RegisterMap, read_toml(path), path)
    if fault := register_map.unfit_for(role):
        raise InputError(f"{path}: {fault}")
    return register_map
