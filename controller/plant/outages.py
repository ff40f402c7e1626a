"""What planned outages leave of each device, and of each kind of device."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from controller.config import Site
from controller.config.devices import completed_sizes
from controller.market.orders import Outage
from controller.series import Floats, Ints

KINDS = "battery", "pv", "wind"


class Part(NamedTuple):
    """A device's place in its kind."""

    name: str
    kind: str
    size: float  # a battery's capacity, or a generator's rating


def stated_parts(site: Site) -> tuple[Part, ...]:
    """As far as the site file tells. A running plant knows better, from the devices' nameplates."""
    totals = site.battery.capacity_mwh, site.pv.rated_mw, site.generation_mw - site.pv.rated_mw
    parts: list[Part] = []
    for kind, total in zip(KINDS, totals, strict=True):
        devices = {name: each for name, role, each in site.devices() if role == kind and total}
        stated = [each.capacity_mwh if kind == "battery" else each.rated_mw for each in devices.values()]
        parts += (Part(name, kind, size) for name, size in zip(devices, completed_sizes(stated, total), strict=True))
    return tuple(parts)


@dataclass(frozen=True)
class Outages:
    """Where several cover one device, the deepest holds."""

    planned: tuple[Outage, ...] = ()
    parts: tuple[Part, ...] = ()

    @classmethod
    def of(cls, site: Site, ordered: Iterable[Outage] = (), parts: tuple[Part, ...] = ()) -> Self:
        """The site file's, and those that were ordered."""
        planned = *(each.outage for each in site.outages), *ordered
        return cls(planned, parts or stated_parts(site)) if planned else cls()

    def named_share(self, device: str, time_s: float, span_s: float = 0.0) -> float:
        """The least that the outages under this very name leave, at a moment or in the span that starts there."""
        held = (each for each in self.planned if each.device == device and each.touches(time_s, span_s))
        return min((each.available_pct / 100 for each in held), default=1.0)

    def share(self, kind: str, time_s: float, span_s: float = 0.0) -> float:
        """Likewise for all the devices of a kind, whichever name their outages have."""
        if not self.planned:
            return 1.0
        of_kind, parts = self.named_share(kind, time_s, span_s), [each for each in self.parts if each.kind == kind]
        if not parts:
            return of_kind
        left = sum(each.size * min(self.named_share(each.name, time_s, span_s), of_kind) for each in parts)
        return left / sum(each.size for each in parts)

    def mean_share(self, kind: str, edges_s: Ints) -> Floats:
        """Between each two edges."""
        changes_s = [time_s for each in self.planned for time_s in (each.from_s, each.until_s)]
        times_s = np.unique(np.clip([edges_s[0], *changes_s, edges_s[-1]], edges_s[0], edges_s[-1]))
        lost_s = np.diff(times_s) * [1 - self.share(kind, time_s) for time_s in times_s[:-1].tolist()]
        lost_until_s = np.interp(edges_s, times_s, np.append(0, lost_s.cumsum()))
        return np.asarray(1 - np.diff(lost_until_s) / np.diff(edges_s)).round(9)
