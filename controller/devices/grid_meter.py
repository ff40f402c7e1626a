"""The meters as one, held against what the other devices say."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controller.config import Site
from controller.devices.supervision.device import Device, Timing
from controller.devices.supervision.disturbance_estimate import DisturbanceEstimate
from controller.devices.supervision.plausibility import Debounce
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import ABOVE_LIMIT
from controller.signals import Step

# Shares of the plant's rating.
_LESS = 0.05  # own use and losses that the site file does not state may come to this much
_MORE = 0.15  # more than this is an alarm, and only an output of this size proves a meter right again


class Account(NamedTuple):
    """What the devices say. A generator that is silent or frozen counts with its last power."""

    pv_mw: float
    battery_mw: float
    pv_less_mw: float  # how much less or more those generators may be giving
    pv_more_mw: float
    battery_is_sure: bool


class GridMeter:
    """A meter that shows more than the devices is believed, and one that shows less only up to a bound."""

    def __init__(self, site: Site, devices: Sequence[Device]) -> None:
        self.grid_mw: float | None = None  # None: there is no meter, or it is not to be believed
        self.counter_mwh: float | None = None
        self.disturbance_mw = 0.0  # it stays as it is while the meter is silent or frozen
        self.pv_error_mw: float | None = None  # what the meter adds to the account of generators that are not sure
        patience_s = Timing(site.control.follow_s, 0, 0).patience_s
        self._less, self._more, self.unexplained_import = (Debounce(patience_s) for _ in range(3))
        self._devices, self._connection = devices, Connection.of(site)
        self._rated_mw, self._follow_s = site.rating_mw, site.control.follow_s
        self._disturbance, self._added_s, self._was_unsure = DisturbanceEstimate(site), -inf, False
        self._was_reversed, self._message = False, ""
        self._gap_mw: float | None = None  # the meter less the devices, in the last cycle

    @property
    def mismatch(self) -> str | None:
        """The alarm's text, with the last frame that disagreed."""
        return self._message if self._less.stands or self._more.stands else None

    @property
    def _is_doubted(self) -> bool:
        return self._less.stands or self._less.since_s is not None

    def recall(self, step: Step) -> None:
        """Other generation that the last run recorded counts until the meter answers."""
        if self._devices and step.grid_mw is not None and step.pv_mw is not None and step.battery_mw is not None:
            gap_mw = step.grid_mw - self._connection.grid_mw(step.pv_mw + step.battery_mw)
            self._disturbance.mw = self.disturbance_mw = max(gap_mw, 0.0)

    def shown_mw(self) -> float | None:
        """What the meters say, if they all answer."""
        if not self._devices or not all(each.sample and each.answers for each in self._devices):
            return None
        return sum(each.power_mw or 0.0 for each in self._devices)

    def misses_fall(self, devices_mw: float, fall_mw: float) -> bool | None:
        """Whether the meter shows less than half of a fall that the devices claim. None: it cannot tell."""
        meter_mw = self.shown_mw()
        if meter_mw is None or self._gap_mw is None or self._is_doubted:
            return None
        return meter_mw - devices_mw - self._gap_mw > fall_mw / 2

    def look(self, now_s: float, account: Account | None, export_mw: float) -> None:
        """`account` is None while the devices are still being found."""
        meter_mw = self.shown_mw()
        if self._devices and account and now_s - self._added_s >= self._follow_s / 2:  # not in cycles set off by news
            self._added_s = now_s
            self._disturbance.add(account.pv_mw, account.battery_mw, meter_mw)
            self._gap_mw = None if meter_mw is None else meter_mw - account.pv_mw - account.battery_mw
            if meter_mw is not None:
                self._judge(now_s, meter_mw, account, export_mw)
            self._estimate(meter_mw, account)
        self.grid_mw = None if self._is_doubted else meter_mw
        counters_mwh = [each.sample.counter_mwh if each.sample else None for each in self._devices]
        is_counted = self.grid_mw is not None and None not in counters_mwh
        self.counter_mwh = sum(each or 0.0 for each in counters_mwh) if is_counted else None

    def _judge(self, now_s: float, meter_mw: float, account: Account, export_mw: float) -> None:
        less_mw, more_mw, noise_mw = (share * self._rated_mw for share in (_LESS, _MORE, ABOVE_LIMIT))
        expected_mw = self._connection.grid_mw(account.pv_mw + account.battery_mw)
        least_mw, most_mw = self._disturbance.span_mw()
        is_telling = abs(expected_mw) > more_mw
        shows_less = most_mw + account.pv_less_mw < -less_mw
        shows_more = least_mw - account.pv_more_mw > (more_mw if export_mw else noise_mw)  # with no export left to cut
        reversed_mw = self._disturbance.span_mw(sign=-1)
        is_reversed = reversed_mw[0] < less_mw and reversed_mw[1] > -less_mw
        if is_telling:  # at rest any meter agrees, so this outlasts the output
            self._was_reversed = shows_less and is_reversed and meter_mw < 0
        is_proven = expected_mw > more_mw and meter_mw > expected_mw - min(less_mw, _MORE * expected_mw)
        self._less.note(now_s, shows_less or self._was_reversed, is_proven)
        self._more.note(now_s, shows_more, is_telling)
        self.unexplained_import.note(now_s, shows_less and meter_mw < 0 and not is_reversed, not self._less.stands)
        if shows_less or shows_more:
            self._message = f"the meter showed {meter_mw:.3f} MW, PV plus battery {expected_mw:.3f} MW"
            self._message += ": check its power_sign" if meter_mw * expected_mw < 0 else ""

    def _estimate(self, meter_mw: float | None, account: Account) -> None:
        """While a generator is not sure, what changes is put down to it."""
        disturbance, is_unsure = self._disturbance, account.pv_less_mw + account.pv_more_mw > 0
        if self._less.stands:
            disturbance.mw = self.disturbance_mw = 0.0
        elif self._was_unsure and not is_unsure:
            disturbance.mw = self.disturbance_mw
        self._was_unsure, self.pv_error_mw = is_unsure, None
        if meter_mw is None or self._is_doubted:
            return
        if all(each.is_current for each in self._devices):
            least_mw = -_LESS * self._rated_mw - account.pv_less_mw if account.battery_is_sure else disturbance.mw
            disturbance.learn()
            disturbance.mw = max(disturbance.mw, least_mw)
        self.pv_error_mw = clip(disturbance.mw - self.disturbance_mw, -account.pv_less_mw, account.pv_more_mw)
        self.disturbance_mw = disturbance.mw - self.pv_error_mw
