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

# Shares of the plant's rating.
_TOLERANCE = 0.15  # for losses and own use that the site file does not state
_MOVED = 0.01


class Account(NamedTuple):
    """What the devices say. A generator that is silent or frozen counts with its last power."""

    pv_mw: float
    battery_mw: float
    pv_less_mw: float  # how much less or more those generators may be giving
    pv_more_mw: float
    battery_is_sure: bool


class GridMeter:
    """A meter that shows more than the devices is believed, and one that shows far less is not: the higher counts."""

    def __init__(self, site: Site, devices: Sequence[Device]) -> None:
        self.grid_mw: float | None = None  # None: there is no meter, or it is not to be believed
        self.counter_mwh: float | None = None
        self.disturbance_mw = 0.0  # it stays as it is while the meter is silent or frozen
        self.disturbance_at_mw: float | None = None
        self.pv_error_mw: float | None = None  # what the meter adds to the account of generators that are not sure
        self.mismatch, self.message = Debounce(Timing(site.control.follow_s, 0, 0).patience_s), ""
        self._devices, self._connection = devices, Connection.of(site)
        self._rated_mw, self._follow_s = site.rating_mw, site.control.follow_s
        self._disturbance, self._added_s = DisturbanceEstimate(self._connection, self._rated_mw), -inf
        self._is_doubted = self._is_discredited = self._was_unsure = False
        self._still: tuple[float, float] | None = None  # the meter's value, and the devices' when it first showed it
        self._gap_mw: float | None = None  # the meter less the devices, in the last cycle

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
                self._judge(now_s, meter_mw, account)
            self._check_credit(meter_mw, account)
            self._estimate(meter_mw, account, export_mw)
        self.grid_mw = None if self._is_doubted else meter_mw
        counters_mwh = [each.sample.counter_mwh if each.sample else None for each in self._devices]
        is_counted = self.grid_mw is not None and None not in counters_mwh
        self.counter_mwh = sum(each or 0.0 for each in counters_mwh) if is_counted else None

    def _judge(self, now_s: float, meter_mw: float, account: Account) -> None:
        (low_mw, high_mw), tolerance_mw = self._disturbance.span_mw(), _TOLERANCE * self._rated_mw
        expected_mw = self._connection.grid_mw(account.pv_mw + account.battery_mw)
        low_mw, high_mw = low_mw - account.pv_less_mw, high_mw + account.pv_more_mw
        if self._still is None or meter_mw != self._still[0]:
            self._still = meter_mw, high_mw
        is_stuck = low_mw > self._still[1] + _MOVED * self._rated_mw
        if is_stuck or meter_mw < low_mw - tolerance_mw:
            self._is_doubted, self._still = True, (meter_mw, -inf if is_stuck else self._still[1])
        elif abs(meter_mw - expected_mw) < abs(meter_mw):  # a dead meter, too, is within the tolerance at low power
            self._is_doubted = False
        if is_stuck or meter_mw < low_mw - tolerance_mw or max(meter_mw - high_mw, self.disturbance_mw) > tolerance_mw:
            self.mismatch.disagree(now_s)
            self.message = f"the meter shows {meter_mw:.3f} MW, PV plus battery {expected_mw:.3f} MW"
            self.message += ": check its power_sign" if meter_mw * expected_mw < 0 else ""
        else:
            self.mismatch.agree(not self._is_doubted and abs(expected_mw) > tolerance_mw)

    def _check_credit(self, meter_mw: float | None, account: Account) -> None:
        """Far more than the devices, and then the impossible, is a wrong scale: believing it would mean importing."""
        tolerance_mw = _TOLERANCE * self._rated_mw
        expected_mw = self._connection.grid_mw(account.pv_mw + account.battery_mw)
        is_importing_for_it = self.disturbance_mw > tolerance_mw and expected_mw < 0
        if is_importing_for_it and any(each.shows_nonsense for each in self._devices):
            self._is_discredited, self.disturbance_mw = True, 0.0
        elif meter_mw is not None and abs(meter_mw - expected_mw) < min(tolerance_mw, abs(expected_mw) / 2):
            self._is_discredited = False
        self._is_doubted |= self._is_discredited

    def _estimate(self, meter_mw: float | None, account: Account, export_mw: float) -> None:
        """While a generator is not sure, what changes is put down to it."""
        disturbance, is_unsure = self._disturbance, account.pv_less_mw + account.pv_more_mw > 0
        if self._is_doubted:
            disturbance.mw = self.disturbance_mw = max(self.disturbance_mw, 0.0)
        elif self._was_unsure and not is_unsure:
            disturbance.mw = self.disturbance_mw
        self._was_unsure, self.pv_error_mw, self.disturbance_at_mw = is_unsure, None, None
        if meter_mw is None or self._is_doubted:
            return
        if all(each.is_current for each in self._devices):
            before_mw = disturbance.mw
            disturbance.learn(meter_mw, urgent=meter_mw > export_mw)
            disturbance.mw = disturbance.mw if account.battery_is_sure else max(disturbance.mw, before_mw)
        self.pv_error_mw = clip(disturbance.mw - self.disturbance_mw, -account.pv_less_mw, account.pv_more_mw)
        self.disturbance_mw = disturbance.mw - self.pv_error_mw
        self.disturbance_at_mw = disturbance.at_mw
