"""What is known of a table's times from outside its cells."""

from dataclasses import dataclass, field
from typing import Literal

from controller.inputs.hints import Hints


@dataclass(frozen=True)
class Stated:
    """A publisher's fixed convention. It counts as said by the file, so it comes before the user's options."""

    zone: str | None = None
    standard_time: bool = False  # the plant's winter time, all year
    label: Literal["start", "middle", "end"] | None = None  # an instant stands for the interval around it
    late_s: int = 0  # each value belongs this long after its time
    day_first: bool | None = None
    typical_year: bool = False


@dataclass(frozen=True)
class Context:
    hints: Hints
    site_zone: str | None = None
    period_s: int | None = None  # of a schedule, whose rows may stand far apart
    in_runs: bool = False  # a forecast, whose rows belong to the time when they were issued
    stated: Stated = field(default_factory=Stated)
