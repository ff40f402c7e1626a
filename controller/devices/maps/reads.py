"""The `[read]` section of a register map."""

from collections.abc import Iterator
from typing import Self

from pydantic import Field, model_validator

from controller.devices.maps.register import ENERGY, POWER, Register
from controller.devices.modbus.connection import Table
from controller.schema import Section

_MEASURES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("power", "charge_limit", "discharge_limit", "export_limit", "highest_limit"), POWER),
    **dict.fromkeys(("exported", "imported"), ENERGY),
    "soc": ("%",),
}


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
    otherwise: "Term | None" = None
    """What is read in its place where the device refuses it."""

    def registers(self) -> Iterator[Readable]:
        yield from filter(None, (self, self.negative_when))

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
        """Those of every poll, so none that stands in for another."""
        for term in self.terms():
            yield from term.registers()
        yield from filter(None, (self.pulse, self.fault, self.asleep, self.remote))

    @model_validator(mode="after")
    def _measures_fit(self) -> Self:
        if not self.power and not self.export_limit:
            raise ValueError("give power, or for a terminal export_limit")
        for name, measures in _MEASURES.items():
            if any(each.measure not in measures for term in getattr(self, name) for each in term.alternatives()):
                raise ValueError(f"{name} needs a measure: {', '.join(measures)}")
        return self
