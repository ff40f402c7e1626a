"""A poll through a register map: from the device's registers to a sample."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf

from controller.devices.driver import Sample
from controller.devices.maps.schema import RegisterMap
from controller.devices.maps.sections import Flag, Readable, Term
from controller.devices.modbus.connection import MOST_WORDS, Piece, RefusedError, Table, Unit

Bank = tuple[int | None, Table]  # a unit id and one of its tables


@dataclass
class Image:
    """A device's registers at one poll. Those that it refused are absent."""

    register_map: RegisterMap
    words: dict[tuple[Bank, int], int] = field(default_factory=dict)

    def has(self, register: Readable) -> bool:
        return all((_bank(register), each) in self.words for each in _addresses(self.register_map, register))

    def count(self, register: Readable) -> float | None:
        if not self.has(register):
            return None
        words = [self.words[_bank(register), each] for each in _addresses(self.register_map, register)]
        return self.register_map.count(register, words)

    def flag(self, flag: Flag | None) -> bool | None:
        """None if the map has no such flag, or the device gives no value."""
        if flag is None or (count := self.count(flag)) is None:
            return None
        return flag.is_set(count) or bool(self.flag(flag.or_when))

    def value(self, term: Term, hundred_pct: float) -> float | None:
        if term.otherwise and not self.has(term):
            return self.value(term.otherwise, hundred_pct)
        count, negative = self.count(term), self.flag(term.negative_when)
        if count is None or (term.negative_when and negative is None):
            return None
        return (-abs(count) if negative else count) * term.worth(hundred_pct)

    def total(self, terms: Sequence[Term], hundred_pct: float) -> float | None:
        values = [self.value(term, hundred_pct) for term in terms]
        return None if not values or None in values else sum(filter(None, values), 0.0)

    def sample(self, rated_mw: float, limit_base_mw: float) -> Sample:
        reads = self.register_map.read
        charge_mw, discharge_mw = self.total(reads.charge_limit, rated_mw), self.total(reads.discharge_limit, rated_mw)
        exported_mwh, imported_mwh = self.total(reads.exported, rated_mw), self.total(reads.imported, rated_mw)
        return Sample(
            self.total(reads.power, rated_mw),
            self.total(reads.soc, 100),
            inf if charge_mw is None else abs(charge_mw),
            inf if discharge_mw is None else abs(discharge_mw),
            None if exported_mwh is None or imported_mwh is None else exported_mwh - imported_mwh,
            asleep=bool(self.flag(reads.asleep)),
            fault="it reports a fault" if self.flag(reads.fault) else None,
            pulse=(self.count(reads.pulse),) if reads.pulse else (),
            export_limit_mw=min(self._orders_mw(limit_base_mw), default=None),
        )

    def _orders_mw(self, base_mw: float) -> Iterator[float]:
        """100 % and more is no limit. An order to import is one to export nothing."""
        for term in self.register_map.read.export_limit:
            if (limit_mw := self.value(term, base_mw)) is not None:
                yield inf if term.measure == "%" and round(limit_mw / base_mw, 9) >= 1 else max(limit_mw, 0.0)


class Poller:
    def __init__(self, unit: Unit, register_map: RegisterMap) -> None:
        self._unit, self._map = unit, register_map
        self._pieces = _pieces(register_map, register_map.read.registers())

    async def poll(self) -> Image:
        """Raises DeviceError, also where a register that is not optional is refused."""
        image = Image(self._map)
        pieces = await self._read(self._pieces, image)
        needed = list(self._map.read.registers())
        for term in self._map.read.terms():
            while term.otherwise and not image.has(term):
                needed = [each for each in needed if each not in term.registers()] + list(term.otherwise.registers())
                term = term.otherwise
                await self._read(_pieces(self._map, term.registers()), image)
        if refused := [each for each in needed if not each.optional and not image.has(each)]:
            raise RefusedError(f"it refuses {refused[0].table} register {refused[0].address}: check its unit and map")
        self._pieces = pieces  # only now: a device that refuses everything has taught us nothing
        return image

    async def _read(self, pieces: dict[Bank, list[Piece]], image: Image) -> dict[Bank, list[Piece]]:
        """Fills the image, and returns the pieces to ask for next time."""
        asked = {}
        for bank, wanted in pieces.items():
            unit_id, table = bank
            words, asked[bank] = await self._unit.sibling(unit_id).read_around(wanted, table)
            image.words |= {(bank, address): word for address, word in words.items()}
        return asked


def _pieces(register_map: RegisterMap, registers: Iterable[Readable]) -> dict[Bank, list[Piece]]:
    """Neighbours are read together. A gap is never read, because many devices refuse it."""
    banks: dict[Bank, list[Piece]] = {}
    for register in sorted(registers, key=lambda each: (each.address, each.width)):
        addresses, pieces = _addresses(register_map, register), banks.setdefault(_bank(register), [])
        last = pieces[-1] if pieces else []
        if last and addresses.start <= last[-1].stop and addresses.stop - last[0].start <= MOST_WORDS:
            pieces[-1] = [*last, addresses]
        else:
            pieces.append([addresses])
    return banks


def _bank(register: Readable) -> Bank:
    return register.unit, register.table


def _addresses(register_map: RegisterMap, register: Readable) -> range:
    first = register_map.wire_address(register)
    return range(first, first + register.width)
