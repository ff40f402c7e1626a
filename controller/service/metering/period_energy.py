"""Counts what the running period has delivered, in a form that outlasts a restart, and keeps the core told."""

from controller.control.core import Core
from controller.journal.records import Delivery
from controller.times import HOUR_S

_LEAST_UNSEEN_S = 0.5
_MARGIN = 1.1  # on the plant's rating


class PeriodEnergyCount:
    def __init__(self, core: Core, so_far: Delivery) -> None:
        self.so_far, self._core = so_far, core
        self._most_mw = _MARGIN * (core.site.generation_mw + core.site.battery.power_mw)
        if so_far.measured_s:
            mean_mw = so_far.delivered_mwh * HOUR_S / so_far.measured_s
            core.credit(so_far.start_s, so_far.measured_s, mean_mw, so_far.withheld_mwh)

    def credit(self, start_s: float, duration_s: float, grid_mw: float) -> None:
        """Measured power, inside one period."""
        withheld_mwh = self._core.withheld_mw(start_s, grid_mw) * duration_s / HOUR_S
        self._core.credit(start_s, duration_s, grid_mw, withheld_mwh)
        so_far, energy_mwh = self._in_period(start_s), grid_mw * duration_s / HOUR_S
        self.so_far = so_far._replace(
            measured_s=so_far.measured_s + duration_s,
            delivered_mwh=so_far.delivered_mwh + energy_mwh,
            withheld_mwh=so_far.withheld_mwh + withheld_mwh,
            accounted_s=so_far.accounted_s + duration_s,
            accounted_mwh=so_far.accounted_mwh + energy_mwh,
        )

    def consult_meter(self, now_s: float, meter_mwh: float | None) -> float | None:
        """Credits the time that was not measured with what the counter says of it. Returns its mean power."""
        so_far, unseen_mw = self._in_period(now_s), None
        if meter_mwh is None or meter_mwh == so_far.meter_mwh:  # only a counter that has moved is known to be live
            return None
        if so_far.meter_mwh is not None:
            counted_mwh, since_s = meter_mwh - so_far.meter_mwh, now_s - so_far.metered_s
            unseen_s = since_s - so_far.accounted_s
            if unseen_s > _LEAST_UNSEEN_S and abs(counted_mwh) <= self._most_mw * since_s / HOUR_S:  # it may be reset
                unseen_mw = (counted_mwh - so_far.accounted_mwh) * HOUR_S / unseen_s
                self.credit(now_s, unseen_s, unseen_mw)
        self.so_far = self._in_period(now_s)._replace(
            metered_s=now_s, meter_mwh=meter_mwh, accounted_s=0.0, accounted_mwh=0.0
        )
        return unseen_mw

    def forget_meter(self) -> None:
        """After a step of the clock, the time since the counter was read is not known."""
        self.so_far = self.so_far._replace(meter_mwh=None)

    def _in_period(self, time_s: float) -> Delivery:
        start_s = self._core.calendar.period_start_s(time_s)
        return self.so_far if start_s == self.so_far.start_s else Delivery(start_s)
