"""What planned outages leave of each device, and of each kind of device."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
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

    def named_shares(self, time_s: float, span_s: float = 0.0) -> dict[str, float]:
        """The least that the outages under each name leave, at a moment or in the span that starts there."""
        shares: dict[str, float] = {}
        for each in self.planned:
            if each.touches(time_s, span_s):
                shares[each.device] = min(shares.get(each.device, 1.0), each.available_pct / 100)
        return shares

    def share(self, kind: str, time_s: float, span_s: float = 0.0) -> float:
        """Likewise for all the devices of a kind, whichever name their outages have."""
        if not (self.planned and (named := self.named_shares(time_s, span_s))):
            return 1.0
        of_kind, parts = named.get(kind, 1.0), [each for each in self.parts if each.kind == kind]
        if not parts:
            return of_kind
        left = sum(each.size * min(named.get(each.name, 1.0), of_kind) for each in parts)
        return left / sum(each.size for each in parts)

    def mean_share(self, kind: str, edges_s: Ints) -> Floats:
        """Between each two edges."""
        lost_until_s = np.interp(edges_s, *_lost_until_s(self, kind))
        return np.asarray(1 - np.diff(lost_until_s) / np.diff(edges_s)).round(9)


@lru_cache(maxsize=8)  # every plan asks again, for all its history
def _lost_until_s(outages: Outages, kind: str) -> tuple[Ints, Floats]:
    """The times when this kind's share changes, and how many seconds of the whole kind are lost by each."""
    times_s = np.unique([0, *(time_s for each in outages.planned for time_s in (each.from_s, each.until_s))])
    lost_s = np.diff(times_s) * [1 - outages.share(kind, time_s) for time_s in times_s[:-1].tolist()]
    return times_s, np.append(0, lost_s.cumsum())
