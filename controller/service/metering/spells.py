"""The record of each order that is in force, and of each device's state, as spells of time with their energies."""

from collections.abc import Callable, Iterable, Sequence
from typing import Generic, TypeVar, cast

from controller.journal.records import DeviceSpell, OrderSpell

Spell = TypeVar("Spell", bound=DeviceSpell | OrderSpell)


class Spells(Generic[Spell]):
    """Joins each cycle's spell to the one before, if that is alike and was not cut."""

    def __init__(self, kind: type[Spell]) -> None:
        self._energies: list[str] = [name for name in kind._fields if name.endswith("_mwh")]
        self._open: dict[Sequence[object], Spell] = {}
        self._changed: dict[Sequence[object], Spell] = {}

    def add(self, spells: Iterable[Spell], stretch_of: Callable[[Spell], int]) -> None:
        """Each stays within the stretch of time that `stretch_of` numbers, such as its period."""
        before, self._open = self._open, {}
        for spell in spells:
            key, joined = (stretch_of(spell), *spell[2 : -len(self._energies)]), spell
            if (earlier := before.get(key)) and earlier.end_s == spell.start_s:
                sums = {name: getattr(earlier, name) + getattr(spell, name) for name in self._energies}
                joined = cast(Spell, spell._replace(start_s=earlier.start_s, **sums))
            self._open[key] = self._changed[joined.start_s, *key] = joined

    def take_changed(self) -> list[Spell]:
        changed, self._changed = self._changed, {}
        return list(changed.values())
