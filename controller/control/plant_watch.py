"""What the readings say over time, and no single one can: lasting limits, the recent sun, and a battery run too low."""

from collections import deque
from math import exp, inf

from controller.config import Site
from controller.signals import Reading
from controller.times import DAY_S, QUARTER_S

_LASTING_S = 15 * 60
_TAPER_PCT = 15.0  # this near to the end of its range, a battery's limit says nothing about the rest of it
_SUN_MEMORY_S, _DISTURBANCE_MEMORY_S = 600, 3600
_ALARM_PCT, _CLEAR_PCT = 0.5, 0.1  # below the floor


class _LastingLimit:
    """The highest limit of the last quarter of an hour: it falls late, and recovers at once."""

    def __init__(self) -> None:
        self.mw = inf
        self._seen: deque[tuple[float, float]] = deque()  # times and limits, since it was last near the taper

    def add(self, now_s: float, limit_mw: float, tapers: bool) -> None:
        if limit_mw > self.mw:
            self.mw = limit_mw
        if tapers or limit_mw == inf or (self._seen and now_s < self._seen[-1][0]):
            self._seen.clear()
            return
        self._seen.append((now_s, limit_mw))
        while len(self._seen) > 1 and self._seen[1][0] <= now_s - _LASTING_S:
            self._seen.popleft()
        if self._seen[0][0] <= now_s - _LASTING_S:
            self.mw = max(each_mw for _, each_mw in self._seen)


class PlantWatch:
    def __init__(self, site: Site) -> None:
        self.charge, self.discharge = _LastingLimit(), _LastingLimit()
        self.sun_mw = 0.0  # the PV's recent mean, or its power now if that is more: a passing cloud does not count
        self.disturbance_mw = 0.0  # the meter's, as a mean over the last hour or so
        self.disturbances_mw: dict[int, float] = {}  # that mean in each quarter-hour of the last day
        self.floor_warning: str | None = None
        self._then_s, self._is_limited = -inf, False
        self.take_site(site)

    def take_site(self, site: Site) -> None:
        battery = site.battery
        self._floor_pct = battery.soc_min_pct if battery.capacity_mwh else -inf
        taper_pct = min(_TAPER_PCT, (battery.soc_max_pct - battery.soc_min_pct) / 3)
        self._low_pct, self._high_pct = battery.soc_min_pct + taper_pct, battery.soc_max_pct - taper_pct

    def add(self, now_s: float, reading: Reading) -> None:
        pv_mw, soc_pct, since_s = reading.pv_mw, reading.soc_pct, abs(now_s - self._then_s)
        self._then_s = now_s
        if pv_mw is not None and pv_mw >= self.sun_mw:
            self.sun_mw = pv_mw
        elif pv_mw is not None:
            self.sun_mw = pv_mw + (self.sun_mw - pv_mw) * exp(-since_s / _SUN_MEMORY_S)
        if gap_mw := self.disturbance_mw - reading.disturbance_mw:
            self.disturbance_mw = reading.disturbance_mw + gap_mw * exp(-since_s / _DISTURBANCE_MEMORY_S)
            self.disturbances_mw[int(now_s % DAY_S) // QUARTER_S] = self.disturbance_mw
        if soc_pct is None:
            return
        if self._is_limited or reading.charge_limit_mw < inf or reading.discharge_limit_mw < inf:
            self._is_limited = True
            self.charge.add(now_s, reading.charge_limit_mw, tapers=soc_pct > self._high_pct)
            self.discharge.add(now_s, reading.discharge_limit_mw, tapers=soc_pct < self._low_pct)
        if soc_pct >= self._floor_pct - _CLEAR_PCT:
            self.floor_warning = None
        elif soc_pct < self._floor_pct - _ALARM_PCT and not self.floor_warning:
            self.floor_warning = (
                f"the battery fell to {soc_pct:.1f} %, under its floor of {self._floor_pct:g} %: "
                "it is refilled from sun that is not sold"
            )
