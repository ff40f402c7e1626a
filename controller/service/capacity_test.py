"""A capacity test: it turns a setpoint by hand round at each end of the battery's range, and counts the energy."""

from contextlib import suppress
from typing import Literal

import structlog

from controller.clock import Clock
from controller.control.core import Core
from controller.devices.plant import Plant
from controller.journal import entries
from controller.market.orders import ManualSetpoint
from controller.service.active_orders import ActiveOrders
from controller.service.effects import Effects
from controller.signals import Reading
from controller.status.model import CapacityTestStatus
from controller.times import HOUR_S

log = structlog.get_logger()

_AT_END = 0.02  # of the test's power: a battery that can take or give no more than this is full or empty
_LEAST_SPAN_PCT = 5.0  # a battery that turns round within less has refused to move


class CapacityTester:
    def __init__(
        self, core: Core, plant: Plant, orders: ActiveOrders, clock: Clock, effects: Effects, last: str | None
    ) -> None:
        """`last` is the latest result, as it was stored."""
        self.status: CapacityTestStatus | None = None
        with suppress(ValueError):  # absent, or garbled
            self.status = CapacityTestStatus.model_validate_json(last or "")
        self._core, self._plant, self._orders, self._clock, self._effects = core, plant, orders, clock, effects
        self._setpoint: ManualSetpoint | None = None  # while a test runs
        self._turned_pct: list[float] = []  # the SOC at the end of each leg
        self._out_mwh = self._in_mwh = self._then_s = 0.0

    def look(self, reading: Reading) -> None:
        """After each cycle. A test that a restart finds under way begins again."""
        ordered = self._core.orders.setpoint
        if self._setpoint and ordered != self._setpoint:
            self._finish("broken off")
        if self._setpoint is None and ordered and ordered.is_test:
            self._turned_pct, self._out_mwh, self._in_mwh = [], 0.0, 0.0
            self._run(ordered, "filling")
        if self._setpoint:
            self._measure(self._setpoint, reading)

    def _measure(self, setpoint: ManualSetpoint, reading: Reading) -> None:
        now_s = self._clock.monotonic_s()
        hours, self._then_s = (now_s - self._then_s) / HOUR_S, now_s
        tested = [e for e in self._plant.devices() if e.role == "battery" and setpoint.device in (None, e.name)]
        if reading.soc_pct is None or not tested or any(each.quality != "good" for each in tested):
            if self._turned_pct:  # what flowed meanwhile is not known
                self._finish("broken off")
            return
        power_mw = sum(each.power_mw or 0.0 for each in tested)
        if len(self._turned_pct) == 1:
            self._out_mwh += power_mw * hours
        elif self._turned_pct:
            self._in_mwh -= power_mw * hours
        if self._free_mw(setpoint, reading, power_mw) > _AT_END * abs(setpoint.battery_mw):
            return
        self._turned_pct.append((tested[0].soc_pct or 0.0) if setpoint.device else reading.soc_pct)
        if len(self._turned_pct) < 3:
            self._run(setpoint, "emptying" if len(self._turned_pct) == 1 else "refilling")
        else:
            full_pct, empty_pct, refilled_pct = self._turned_pct
            has_moved = min(full_pct, refilled_pct) - empty_pct >= _LEAST_SPAN_PCT and self._in_mwh > 0
            self._finish("done" if has_moved else "broken off")

    def _free_mw(self, setpoint: ManualSetpoint, reading: Reading, power_mw: float) -> float:
        """What the battery gives or takes for the test, or still could. Reserves keep their headroom."""
        now_s, reserves = self._clock.now_s(), self._core.reserves
        envelope, hold_hours = self._core.envelope(now_s, reading), self._core.site.control.follow_s / HOUR_S
        if reserves.held and (kept := reserves.kept_at(now_s)):
            envelope = reserves.for_trading(envelope, kept)
        low_mw, high_mw = envelope.battery_range_mw(envelope.battery.stored_mwh(reading.soc_pct), hold_hours)
        return max(high_mw if setpoint.battery_mw > 0 else -low_mw, abs(power_mw - sum(reserves.shown)))

    def _run(self, setpoint: ManualSetpoint, leg: Literal["filling", "emptying", "refilling"]) -> None:
        self._setpoint = setpoint._replace(battery_mw=abs(setpoint.battery_mw) * (1 if leg == "emptying" else -1))
        self._orders.set_by_hand(self._setpoint)
        self.status = self._report(leg)

    def _finish(self, state: Literal["done", "broken off"]) -> None:
        self.status = self._report(state)
        if self._core.orders.setpoint == self._setpoint:
            self._orders.set_by_hand(None)
        self._setpoint, result, now_s = None, self.status.model_dump_json(), self._clock.now_s()
        log.info("a capacity test has ended", **self.status.model_dump(mode="json"))
        record = entries.command(f"test-{now_s:.0f}", now_s, "capacity test result", result)
        self._effects.put(entries.state(capacity_test=result) + record)

    def _report(self, state: str) -> CapacityTestStatus:
        fields = {"state": state, "time": int(self._clock.now_s()), "device": self._setpoint and self._setpoint.device}
        if len(self._turned_pct) >= 2:
            full_pct, empty_pct = self._turned_pct[:2]
            fields |= {"discharged_mwh": round(self._out_mwh, 3), "soc_span_pct": round(full_pct - empty_pct, 1)}
            if state == "done":  # it is never quite as full as it was
                efficiency = self._out_mwh / self._in_mwh * (self._turned_pct[2] - empty_pct) / (full_pct - empty_pct)
                fields |= {"charged_mwh": round(self._in_mwh, 3), "efficiency_pct": round(100 * efficiency, 1)}
        return CapacityTestStatus.model_validate(fields)
