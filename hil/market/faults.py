"""What can go wrong with a gate's result: the `[[result]]` tables of a fault scenario."""

from math import inf
from typing import Literal, Self

from pydantic import Field, model_validator

from controller.market.calendar import Gate
from controller.schema import Section

_DEFAULTS = {"late": 4 * 3600.0, "cut": 0.5, "truncated": 0.5, "refused": 1.0}


class ResultFault(Section):
    kind: Literal["late", "lost", "cut", "truncated", "refused"]
    """`cut`: the market accepts a share of what it would have. `truncated`: the result lists a share of its periods.
    `refused`: no block of one exclusive group trades."""
    gate: str | None = None
    """A gate's name. By default, every gate."""
    at_s: float = Field(0.0, ge=0)
    """It strikes the gates that close from this many seconds after the start. Earlier gates count as closing at 0."""
    for_s: float | None = Field(None, gt=0)
    """By default, to the end."""
    value: float | None = Field(None, ge=0)
    """Seconds for `late`; a share for `cut` and `truncated`; the group's number for `refused`."""

    @property
    def size(self) -> float:
        return _DEFAULTS[self.kind] if self.value is None else self.value

    def strikes(self, gate: Gate, start_s: int) -> bool:
        elapsed_s = max(gate.closes_s - start_s, 0)
        return self.gate in (None, gate.name) and self.at_s <= elapsed_s < self.at_s + (self.for_s or inf)

    @model_validator(mode="after")
    def _value_fits(self) -> Self:
        if self.kind == "lost" and self.value is not None:
            raise ValueError("lost takes no value")
        if self.kind in ("cut", "truncated") and self.size > 1:
            raise ValueError(f"the value of {self.kind} is a share, from 0 to 1")
        if self.kind == "refused" and (self.size < 1 or self.size % 1):
            raise ValueError("the value of refused is a group's number, from 1")
        return self
