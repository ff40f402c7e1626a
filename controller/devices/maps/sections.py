"""The `[read]` and `[write]` sections of a register map: where each register is, and what a count of it is worth."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.devices.modbus.connection import Table
from controller.devices.modbus.registers import MARKER, WIDTH, RegisterType, encode_exactly, unpack
from controller.schema import Section

Measure = Literal["W", "kW", "MW", "Wh", "kWh", "MWh", "%", "s", "min"]
Source = Literal[
    "power", "magnitude", "charge", "discharge", "direction", "limit", "safe_limit", "revert_time", "counter", "toggle"
]

BATTERY_SOURCES = {"power", "magnitude", "charge", "discharge", "direction"}
LIMIT_SOURCES = {"limit", "safe_limit"}
POWER, ENERGY = ("W", "kW", "MW", "%"), ("Wh", "kWh", "MWh")
_SIZE = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "s": 1.0, "min": 60.0, None: 1.0}
_MEASURES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("power", "charge_limit", "discharge_limit", "export_limit", "highest_limit"), POWER),
    **dict.fromkeys(("exported", "imported"), ENERGY),
    "soc": ("%",),
}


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
    optional: bool = False
    """Some firmware lacks it, so a refusal counts as a missing value and not as a failure."""


class Flag(Readable):
    bits: int | None = Field(None, gt=0)
    """True while any of these bits is set."""
    values: tuple[int, ...] = ()
    """True while the register holds one of these."""
    or_when: "Flag | None" = None
    """Another flag that also makes it true."""

    def registers(self) -> Iterator[Readable]:
        yield self
        if self.or_when:
            yield from self.or_when.registers()

    def is_set(self, count: float | None) -> bool:
        return count is not None and (count in self.values or bool(int(count) & (self.bits or 0)))

    @model_validator(mode="after")
    def _has_a_test(self) -> Self:
        if not self.bits and not self.values:
            raise ValueError("give bits or values")
        return self


class Term(Readable):
    negative_when: Flag | None = None
    """The register may hold only a size, and this flag makes it negative."""
    otherwise: "Term | None" = None
    """What is read in its place where the device refuses it."""

    def registers(self) -> Iterator[Readable]:
        yield self
        if self.negative_when:
            yield from self.negative_when.registers()

    def alternatives(self) -> Iterator["Term"]:
        yield self
        if self.otherwise:
            yield from self.otherwise.alternatives()


class Reads(Section):
    """Each quantity is the sum of its terms, but for the export limit."""

    power: tuple[Term, ...] = ()
    soc: tuple[Term, ...] = ()
    charge_limit: tuple[Term, ...] = ()
    discharge_limit: tuple[Term, ...] = ()
    exported: tuple[Term, ...] = ()
    imported: tuple[Term, ...] = ()
    export_limit: tuple[Term, ...] = ()
    """Orders to the whole plant, from its certified controller or the grid operator. The lowest holds."""
    highest_limit: tuple[Term, ...] = ()
    """The highest limit that a generator takes."""
    remote: Flag | None = None
    """A generator obeys limits from outside. While it does not, none can be left over from an earlier run."""
    pulse: Readable | None = None
    """A register that a live device keeps changing, such as the frequency. It reveals frozen values."""
    fault: Flag | None = None
    asleep: Flag | None = None

    def terms(self) -> Iterator[Term]:
        for name in _MEASURES:
            yield from getattr(self, name)

    def registers(self) -> Iterator[Readable]:
        """The registers that every poll reads: all but those under `otherwise`."""
        for term in self.terms():
            yield from term.registers()
        yield from filter(None, [self.pulse])
        for flag in filter(None, (self.fault, self.asleep, self.remote)):
            yield from flag.registers()

    @model_validator(mode="after")
    def _measures_fit(self) -> Self:
        if not self.power and not self.export_limit:
            raise ValueError("give power, or for a terminal export_limit")
        for name, measures in _MEASURES.items():
            if any(each.measure not in measures for term in getattr(self, name) for each in term.alternatives()):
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
    """By default 6 for one register and 16 for more, and the other one where that is refused."""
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
        is_power = self.source in (BATTERY_SOURCES | LIMIT_SOURCES) - {"direction"}
        measures = POWER if is_power else ("s", "min") if self.source == "revert_time" else ()
        if measures and self.measure not in measures:
            raise ValueError(f"{self.source} needs a measure: {', '.join(measures)}")
        if self.function == 6 and (self.width > 1 or self.joined):
            raise ValueError("function 6 writes one register only")
        if self.type.startswith("u") and (self.source == "power" or (self.source and self.gain < 0)):
            raise ValueError(f"{self.type} cannot hold a negative number")
        constants = [self.value, *(self.values or ()), *(self.codes.model_dump().values() if self.codes else ())]
        for count in (each for each in constants if each is not None):
            if self.type in MARKER and unpack(self.type, encode_exactly(self.type, count)) != count:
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
        if any(write.source in BATTERY_SOURCES | LIMIT_SOURCES for write in self.enable):
            raise ValueError("a setpoint or a limit belongs in set, not in enable")
        return self
