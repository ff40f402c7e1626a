"""What the meter shows beyond the devices. It moves fast only as far as no delay can explain the difference."""

from collections import deque

from controller.config import Site
from controller.plant.battery import clip
from controller.plant.connection import Connection

_SLOW, _FAST = 0.2, 0.5  # the share of a difference that is taken up in a cycle: one that a delay may explain, or not
_CREEP = 0.001  # of the rating: the most that the former moves it in a cycle


class DisturbanceEstimate:
    def __init__(self, site: Site) -> None:
        self.mw, self._gain, control = 0.0, 1.0, site.control  # the first frame counts in full
        self._connection, self._creep_mw = Connection.of(site), _CREEP * site.rating_mw
        self._devices_mw: deque[tuple[float, float]] = deque(maxlen=control.cycles(control.meter_delay_s) + 1)
        self._meter_mw: deque[float] = deque(maxlen=control.cycles(control.reading_age_s) + 1)

    def add(self, pv_mw: float, battery_mw: float, meter_mw: float | None) -> None:
        self._devices_mw.append((pv_mw, battery_mw))
        if meter_mw is None:
            self._meter_mw.clear()
        else:
            self._meter_mw.append(meter_mw)

    def span_mw(self, sign: int = 1) -> tuple[float, float]:
        """The least and the most that it may be, whichever of the meter and the devices is the later."""
        pv_mw, battery_mw = zip(*self._devices_mw, strict=True)
        low_mw, high_mw = (self._connection.grid_mw(pick(pv_mw) + pick(battery_mw)) for pick in (min, max))
        meter_mw = [sign * each for each in self._meter_mw]
        return min(meter_mw) - high_mw, max(meter_mw) - low_mw

    def learn(self) -> None:
        error_mw = self._meter_mw[-1] - self._connection.grid_mw(sum(self._devices_mw[-1])) - self.mw
        self.mw += clip(_SLOW * error_mw, -self._creep_mw, self._creep_mw)
        self.mw += self._gain * (clip(self.mw, *self.span_mw()) - self.mw)
        self._gain = _FAST
