"""A plant's flaws, and faults on a timetable: from a TOML file, built in, or drawn at random."""

import random
from collections.abc import Collection
from math import inf
from pathlib import Path
from typing import Literal, Self, get_args

from pydantic import Field, model_validator

from controller.config import Site
from controller.devices.roster import has_battery, listed
from controller.errors import InputError
from controller.schema import Section, read_toml, suggestion, validated
from hil.market.faults import ResultFault
from hil.simulator.flaws import PERFECT, TYPICAL, Flaws

Kind = Literal[
    "refuse",
    "drop",
    "idle_close",
    "half_open",
    "one_client",
    "silent",
    "late",
    "short",
    "garbled",
    "exception",
    "sentinel",
    "moving_scale",
    "frozen",
    "ignore_writes",
    "glitch",
    "trip",
    "derate",
    "soc_jump",
    "clock_step",
    "taper",
    "write_only",
    "hidden_switch",
    "zero_frame",
    "read_gap",
    "one_function",
    "discard_high",
    "no_direction",
    "operator_limit",
    "operator_cut",
]

_ROLES = ("pv", "wind", "battery", "meter", "terminal")
_ONLY_FOR = {
    **dict.fromkeys(("trip", "derate", "ignore_writes", "read_gap", "one_function"), ("pv", "wind", "battery")),
    **dict.fromkeys(("write_only", "hidden_switch", "zero_frame", "discard_high"), ("pv", "wind")),
    **dict.fromkeys(("soc_jump", "taper", "no_direction"), ("battery",)),
}
_VALUES = {  # the default, the least and the most
    "idle_close": (2.0, 0.001, inf),
    "late": (3.0, 0, 600),
    "exception": (4, 1, 255),
    "glitch": (100.0, -1e6, 1e6),
    "derate": (0.5, 0, 1),
    "soc_jump": (-30.0, -100, 100),
    "clock_step": (3600.0, -1e9, 1e9),
    "taper": (0.25, 0, 1),
    "one_function": (16, 6, 16),
    "discard_high": (0.9, 0, 1),
    "operator_limit": (0.0, 0, inf),
    "operator_cut": (0.0, 0, inf),
}


class Fault(Section):
    kind: Kind
    device: str | None = None
    """A device's name, or a role for all of its devices. By default, every device that can have the fault."""
    at_s: float = Field(0.0, ge=0)
    """Seconds after the simulation starts."""
    for_s: float | None = Field(None, gt=0)
    """By default, to the end."""
    every_s: float | None = Field(None, gt=0)
    """Repeats the fault."""
    value: float | None = None

    @property
    def size(self) -> float:
        return _VALUES.get(self.kind, (0.0,))[0] if self.value is None else self.value

    def is_on(self, elapsed_s: float) -> bool:
        return elapsed_s >= self.at_s and (elapsed_s - self.at_s) % (self.every_s or inf) < (self.for_s or inf)

    def next_change_s(self, elapsed_s: float) -> float:
        if elapsed_s < self.at_s:
            return self.at_s
        phase_s = (elapsed_s - self.at_s) % (self.every_s or inf)
        return elapsed_s - phase_s + ((self.for_s if self.is_on(elapsed_s) else self.every_s) or inf)

    def strikes(self, name: str, role: str) -> bool:
        return self.device in (None, name, role) and role in _ONLY_FOR.get(self.kind, _ROLES)

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.every_s and (self.for_s or inf) >= self.every_s:
            raise ValueError("a fault that repeats needs a for_s below every_s")
        if self.value is not None and self.kind not in _VALUES:
            raise ValueError(f"{self.kind} takes no value")
        _, least, most = _VALUES.get(self.kind, (0, 0, 0))
        if not least <= self.size <= most:
            raise ValueError(f"the value of {self.kind} must lie between {least:g} and {most:g}")
        if self.kind == "one_function" and self.size not in (6, 16):
            raise ValueError("the value of one_function must be 6 or 16")
        return self


class Scenario(Section):
    flaws: Flaws = PERFECT
    fault: tuple[Fault, ...] = ()
    result: tuple[ResultFault, ...] = ()

    def check_against(self, site: Site) -> None:
        """Raises InputError for a fault that would strike nothing."""
        devices = {name: role for name, role, _ in listed(site)}
        for number, fault in enumerate(self.fault, 1):
            if not any(fault.strikes(*device) for device in devices.items()):
                cause = f"no such device can have the fault {fault.kind}"
                if fault.device and fault.device not in (*devices, *devices.values()):
                    cause = f"the site has no device {fault.device!r}: {suggestion(fault.device, devices)}"
                raise InputError(f"the scenario's fault[{number}]: {cause}")


def load_scenario(path: Path | str) -> Scenario:
    """A file, or the name `typical`. Raises InputError."""
    if str(path) == "typical":
        return Scenario(flaws=TYPICAL)
    return validated(Scenario, read_toml(Path(path)), Path(path))


def random_scenario(
    site: Site, duration_s: float, seed: int, apart_s: float = 3600, kinds: Collection[Kind] = get_args(Kind)
) -> Scenario:
    """Faults of 10 seconds to 15 minutes, `apart_s` apart on average, so that some overlap."""
    draw, faults = random.Random(seed), []
    devices = {name: role for name, role, _ in listed(site)}
    devices = devices or {"pv1": "pv", **({"battery1": "battery"} if has_battery(site) else {})}
    at_s = draw.expovariate(1 / apart_s)
    while at_s < duration_s:
        kind = draw.choice(sorted(kinds))
        names = [name for name, role in devices.items() if role in _ONLY_FOR.get(kind, _ROLES)]
        values = {"exception": draw.choice((2, 4, 6, 11)), "clock_step": draw.uniform(-900, 900)}
        values |= {"derate": draw.random(), "soc_jump": draw.uniform(-40, 40)}
        for_s = 10 * 90 ** draw.random()
        if names:
            faults.append(Fault(kind=kind, device=draw.choice(names), at_s=at_s, for_s=for_s, value=values.get(kind)))
        at_s += draw.expovariate(1 / apart_s)
    return Scenario(fault=tuple(faults))
