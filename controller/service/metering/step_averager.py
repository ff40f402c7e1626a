"""Turns the readings of each cycle into steps."""

from collections import defaultdict
from collections.abc import Callable
from math import exp, inf
from typing import NamedTuple

from controller.control.core import Core, Decision
from controller.control.follower import Bound
from controller.control.limit_watch import LimitWatch
from controller.journal import entries
from controller.journal.database import Entry
from controller.journal.records import Delivery, DeviceSpell, OrderSpell, StepReasons
from controller.plant.envelope import envelope_at
from controller.service.metering.device_watch import SUN_MEMORY_S, DeviceWatch
from controller.service.metering.spells import Spells
from controller.signals import Reading, Step
from controller.times import HOUR_S, QUARTER_S

_SHORTEST_GAP_S = 10  # a shorter stall is always bridged
_LEAST_UNSEEN_S = 0.5
_MARGIN = 1.1  # on the plant's rating


class PeriodEnergyCount:
    """Counts what the running period has delivered, in a form that outlasts a restart, and keeps the core told."""

    def __init__(self, core: Core, so_far: Delivery) -> None:
        self.so_far, self._core = so_far, core
        self._most_mw = _MARGIN * (core.site.generation_mw + core.site.battery.power_mw)
        if so_far.measured_s:
            mean_mw = so_far.delivered_mwh * HOUR_S / so_far.measured_s
            core.credit(so_far.start_s, so_far.measured_s, mean_mw, so_far.withheld_mwh)

    def credit(self, start_s: float, duration_s: float, grid_mw: float) -> None:
        """Measured power, inside one period."""
        scheduled_mw = grid_mw - self._core.reserves.metered_mw
        withheld_mwh = self._core.withheld_mw(start_s, scheduled_mw) * duration_s / HOUR_S
        self._core.credit(start_s, duration_s, grid_mw, withheld_mwh)
        so_far, energy_mwh = self._in_period(start_s), grid_mw * duration_s / HOUR_S
        self.so_far = so_far._replace(
            measured_s=so_far.measured_s + duration_s,
            delivered_mwh=so_far.delivered_mwh + scheduled_mw * duration_s / HOUR_S,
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


class _Powers(NamedTuple):
    pv_available_mw: float | None
    pv_mw: float | None
    battery_mw: float | None
    grid_mw: float | None
    wind_mw: float | None


def _between(before: _Powers, after: _Powers, curtailed: bool) -> _Powers:
    """The sun drifts from one reading to the next, but the devices went to their setpoints just after the first."""
    if curtailed:
        return after
    means = _Powers(*(b if a is None or b is None else (a + b) / 2 for a, b in zip(before, after, strict=True)))
    if means.battery_mw is None or after.battery_mw is None:
        return means
    if means.grid_mw is not None and before.grid_mw is not None:
        means = means._replace(grid_mw=means.grid_mw + after.battery_mw - means.battery_mw)
    return means._replace(battery_mw=after.battery_mw)


class _OpenStep:
    def __init__(self, start_s: int, end_s: int, soc_pct: float | None) -> None:
        self.start_s, self.end_s, self.start_soc_pct, self.estimated = start_s, end_s, soc_pct, False
        self._areas, self._covered_s = [0.0] * len(_Powers._fields), [0.0] * len(_Powers._fields)
        self.beyond_limit_s = self.beyond_limit_mwh = 0.0
        self._bound_s: dict[Bound, float] = defaultdict(float)

    def add(self, duration_s: float, powers: _Powers, bound: Bound) -> None:
        self._bound_s[bound] += duration_s
        for column, power_mw in enumerate(powers):
            if power_mw is not None:
                self._areas[column] += power_mw * duration_s
                self._covered_s[column] += duration_s

    def means(self) -> _Powers:
        """None where less than half of the time was measured."""
        least_s = sum(self._bound_s.values()) / 2
        pairs = zip(self._areas, self._covered_s, strict=True)
        return _Powers(*(area / covered_s if covered_s and covered_s >= least_s else None for area, covered_s in pairs))

    def longest_bound(self) -> tuple[Bound, float]:
        limits = [(bound, held_s) for bound, held_s in self._bound_s.items() if bound != "none"]
        return max(limits, key=lambda each: each[1], default=("none", 0.0))


class StepAverager:
    def __init__(
        self,
        core: Core,
        delivery: Delivery,
        recorded_until_s: int | None,
        on_step: Callable[[Step, StepReasons, Delivery], None],
    ) -> None:
        """The two in the middle are where the last run left off."""
        self._core, self._count, self._on_step = core, PeriodEnergyCount(core, delivery), on_step
        self.limits, self.devices = LimitWatch(core.site), DeviceWatch(core.site)
        self._envelope, self._orders = envelope_at(core.site), core.orders  # since the last reading
        self._order_spells, self._device_spells = Spells(OrderSpell), Spells(DeviceSpell)
        self._gap_s = max(core.site.control.revert_s, 3 * core.site.control.follow_s, _SHORTEST_GAP_S)
        self._step: _OpenStep | None = None
        self._uncut_s, self._uncut_mw = -inf, 0.0  # the last reading of PV that was not curtailed
        self._then_s, self._reading, self._powers = 0.0, Reading(None, None), _Powers(None, None, None, None, None)
        self._reasons, self._recorded_until_s = StepReasons(), recorded_until_s or 0

    @property
    def available_mw(self) -> float | None:
        """PV's at the last reading. While it is curtailed, an estimate."""
        return self._powers.pv_available_mw

    def add(self, now_s: float, reading: Reading) -> bool:
        """Accounts for the time since the last reading. True if a new step has begun."""
        if now_s - self._then_s > self._gap_s:
            self.close()
        if self._step and now_s <= self._then_s:
            self._envelope, self._orders = self._core.envelope(now_s, reading), self._core.orders
            return False
        step, powers = self._step, self._powers_of(now_s, reading)
        if step is None:
            self._step = _OpenStep(int(now_s), int(self._core.step_end_s(now_s)), reading.soc_pct)
        else:
            self._advance(step, now_s, reading, _between(self._powers, powers, reading.curtailed))
        if (unseen_mw := self._count.consult_meter(now_s, reading.meter_mwh)) is not None:
            self._record_gap(unseen_mw)
        self._then_s, self._reading, self._powers = now_s, reading, powers
        self._envelope, self._orders = self._core.envelope(now_s, reading), self._core.orders
        return self._step is not step

    def take_spells(self) -> Entry:
        """Those of orders and devices that have changed."""
        return entries.spells(self._order_spells.take_changed(), self._device_spells.take_changed())

    def close(self) -> None:
        """Ends the open step at the last reading: for a stop, or when time does not go on from there."""
        if self._step and int(self._then_s) > self._step.start_s:
            self._finish(self._step, int(self._then_s), self._reading)
        self._step = None

    def note_clock_step(self) -> None:
        self.close()
        self._count.forget_meter()

    def note_tracking(self, now_s: float, reading: Reading, target_mw: float | None) -> None:
        core, envelope = self._core, self._core.envelope(now_s, reading)
        self._reasons = self._reasons._replace(
            seen_pv_mw=reading.pv_mw,
            seen_soc_pct=reading.soc_pct,
            charge_limit_mw=envelope.charge_mw,
            discharge_limit_mw=envelope.discharge_mw,
            battery_share=reading.battery_share,
            export_limit_mw=envelope.export_limit_mw,
            error_mwh=core.error_mwh(now_s),
            target_mw=target_mw,
            shaped_by=core.shaped_by,
        )

    def note_decision(self, decision: Decision) -> None:
        battery_mw, limit_mw, _ = decision.setpoints
        self._reasons = self._reasons._replace(
            battery_setpoint_mw=battery_mw, pv_limit_mw=limit_mw, bound=decision.bound
        )

    def _advance(self, step: _OpenStep, now_s: float, reading: Reading, powers: _Powers) -> None:
        from_s = self._then_s
        while from_s < now_s:
            until_s = min(now_s, step.end_s)
            step.add(until_s - from_s, powers, self._reasons.bound)
            step.estimated |= (is_estimated := reading.curtailed or self._reading.curtailed)
            self._add_spells(step, from_s, until_s, powers, is_estimated)
            if powers.grid_mw is not None:
                self._count.credit(from_s, until_s - from_s, powers.grid_mw)
            self._watch_limits(step, until_s - from_s, reading)
            if until_s == step.end_s:
                self._finish(step, step.end_s, reading)
                self._step = step = _OpenStep(step.end_s, int(self._core.step_end_s(step.end_s)), reading.soc_pct)
            from_s = until_s

    def _add_spells(self, step: _OpenStep, from_s: float, until_s: float, powers: _Powers, is_estimated: bool) -> None:
        calendar, (available_mw, pv_mw, battery_mw, grid_mw, _) = self._core.calendar, powers
        period_s, day = calendar.period_start_s(from_s), calendar.day_of(from_s).toordinal()
        self._device_spells.add(self.devices.spells(from_s, until_s), lambda each: period_s if each.share else day)
        energies_mwh: list[float] = []
        if available_mw is not None and pv_mw is not None and grid_mw is not None:
            powers_mw = available_mw, pv_mw, grid_mw - pv_mw if battery_mw is None else battery_mw, grid_mw
            energies_mwh = [power_mw * (until_s - from_s) / HOUR_S for power_mw in powers_mw]
        site_mw, about = self._core.site.site.export_limit_mw, (bool(energies_mwh), is_estimated)
        limits = [each for each in self._orders.limits if each.mw < site_mw and each.holds_at(from_s)]
        spells = (OrderSpell(from_s, until_s, e.source, e.mw, e is limits[0], *about, *energies_mwh) for e in limits)
        self._order_spells.add(spells, lambda _: step.start_s)

    def _watch_limits(self, step: _OpenStep, duration_s: float, reading: Reading) -> None:
        """A reading stands for the time since the last. Where nothing is known, nothing counts as beyond a limit."""
        grid_mw = self._core.grid_mw(reading) or 0.0
        devices_mw = None if reading.pv_mw is None else reading.pv_mw + (reading.battery_mw or 0.0)
        if beyond_mw := self.limits.add(duration_s, grid_mw, devices_mw, self._envelope):
            step.beyond_limit_s += duration_s
            step.beyond_limit_mwh += beyond_mw * duration_s / HOUR_S

    def _finish(self, step: _OpenStep, end_s: int, reading: Reading) -> None:
        means, (bound, bound_s) = step.means(), step.longest_bound()
        finished = Step(
            time_s=step.start_s,
            duration_s=end_s - step.start_s,
            pv_available_mw=means.pv_available_mw,
            pv_mw=means.pv_mw,
            battery_mw=means.battery_mw,
            grid_mw=means.grid_mw,
            committed_mw=self._committed_mw(step.start_s),
            soc_pct=reading.soc_pct,
            pv_estimated=step.estimated,
            wind_mw=means.wind_mw or 0.0,
        )
        self._recorded_until_s = end_s
        reasons = self._reasons._replace(start_soc_pct=step.start_soc_pct, bound=bound, bound_s=bound_s)
        reasons = reasons._replace(beyond_limit_s=step.beyond_limit_s, beyond_limit_mwh=step.beyond_limit_mwh)
        self._on_step(finished, reasons._replace(meter_mwh=reading.meter_mwh), self._count.so_far)

    def _record_gap(self, unseen_mw: float) -> None:
        """The time before the open step, if nothing was recorded of it, as a step that has only the meter's word."""
        start_s, so_far = self._recorded_until_s, self._count.so_far
        if self._step and so_far.start_s <= start_s < self._step.start_s:
            self._recorded_until_s = end_s = self._step.start_s
            step = Step(start_s, end_s - start_s, None, None, None, unseen_mw, self._committed_mw(start_s), None)
            self._on_step(step, StepReasons(bound_s=step.duration_s, from_counter=True), so_far)

    def _committed_mw(self, time_s: float) -> float:
        return self._core.committed_mw(time_s) or 0.0

    def _powers_of(self, now_s: float, reading: Reading) -> _Powers:
        if reading.pv_mw is None:
            return _Powers(None, None, reading.battery_mw, reading.grid_mw, None)
        pv_mw = max(reading.pv_mw, 0.0)  # an inverter draws a little at night
        if not reading.curtailed:
            self._uncut_s, self._uncut_mw = now_s, pv_mw
        available_mw = max(pv_mw, self._hidden_sun_mw(now_s)) if reading.curtailed else pv_mw
        return _Powers(available_mw, pv_mw, reading.battery_mw, self._core.grid_mw(reading), reading.wind_mw)

    def _hidden_sun_mw(self, now_s: float) -> float:
        weight = exp(-abs(now_s - self._uncut_s) / SUN_MEMORY_S)
        return weight * self._uncut_mw + (1 - weight) * self._forecast_mw(now_s)

    def _forecast_mw(self, now_s: float) -> float:
        outlook = self._core.outlook
        if outlook is None or not outlook.pv.edges_s[0] <= now_s < outlook.pv.edges_s[-1]:
            return 0.0
        return float(outlook.pv.mean_mw[int(now_s - outlook.pv.edges_s[0]) // QUARTER_S])
