"""Living under a limit that the plant's certified controller enforces by itself.

That controller holds the grid power by cutting PV, which looks like a cloud from here. A battery that filled the gap
would have it cut more, until the plant exported stored energy and threw the sun away.
"""

from math import inf

from controller.config import Site
from controller.control.core import Core, Decision
from controller.devices.supervision.daylight import is_dark
from controller.signals import Reading

_ACCURACY = 0.05  # of the site's limit: this far below its own, such a controller may already be cutting


class OutsideLimit:
    """For one cycle. Where no device shows a limit, it changes nothing."""

    def __init__(self, core: Core, now_s: float, reading: Reading) -> None:
        self._core, self._now_s, self._reading = core, now_s, reading
        shown_mw = min((each.mw for each in core.orders.limits if each.from_device), default=inf)
        self._room_mw = inf  # how far the grid power may rise before that controller may act
        if shown_mw < inf and _may_generate(core.site, now_s) and (grid_mw := core.grid_mw(reading)) is not None:
            self._room_mw = shown_mw - _ACCURACY * core.site.site.export_limit_mw - grid_mw

    def as_recorded(self) -> Reading:
        """PV that may have been cut does not tell how much there was."""
        return self._reading._replace(curtailed=True) if self._room_mw < 0 else self._reading

    def follow(self, hold_s: float) -> Decision:
        """The battery discharges only into room that the other controller leaves alone."""
        reading = self._reading
        most_mw = max((reading.battery_mw or 0.0) + self._room_mw, 0.0)
        if most_mw >= self._core.envelope(self._now_s, reading).discharge_mw:
            return self._core.follow(self._now_s, reading, hold_s)
        decision = self._core.follow(self._now_s, reading._replace(discharge_limit_mw=most_mw), hold_s)
        is_held_back = decision.bound == "battery power" and decision.setpoints.battery_mw >= 0
        return decision._replace(bound="export limit") if is_held_back else decision


def _may_generate(site: Site, now_s: float) -> bool:
    return site.wind is not None or not is_dark(now_s, site.site.latitude, site.site.longitude)
