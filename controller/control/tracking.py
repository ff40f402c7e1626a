"""States each step's QP from the reading and the period's plan, and brings its answer back to the meter."""

from itertools import accumulate
from math import log2
from typing import Literal

from controller.config import Site
from controller.control.imbalance_allocation import Later, cheapest_due_mw
from controller.control.open_loop import OpenLoop
from controller.control.period_plan import PeriodPlan
from controller.control.plant_watch import PlantWatch
from controller.control.ramp_path import periods_ahead, track_ramp
from controller.control.tracker import Block, Situation, track
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import Envelope, envelope_at
from controller.qp import SolverError
from controller.signals import Reading
from controller.times import HOUR_S

Shape = Literal["ramp", "price", "floor price"]  # what moved a step away from the steady power

_DULL_HOURS = 6.0  # sun that is duller than forecast is taken to stay so for this long
# Shares of the generators' rating.
_SIGNIFICANT = 0.03  # a forecast below this says nothing about how dull the day is
_SHAPED = 0.005
_AT_REST = 1e-7
# A ramp's error is weighted by its price, taken as at least this, and within this factor of the running period's.
_LEAST_PRICE_EUR_MWH, _WIDEST_WEIGHT = 50.0, 32


class Tracking:
    """Its arguments and answers are at the meter. The QP is stated at the devices' terminals."""

    def __init__(self, site: Site, period_s: int, controller: OpenLoop) -> None:
        self.watch = PlantWatch(site)
        # Of the latest step.
        self.failures: list[str] = []
        self.shaped_by: Shape | None = None
        self.curtails = False  # a full battery must not keep the power from coming down in time
        self.is_resting = False  # it is dark, and PV and battery are asked for nothing

        self._controller, self._period_s = controller, period_s
        self.take_site(site)

    def take_site(self, site: Site) -> None:
        self._solver, self._rated_mw = site.control.solver, site.rating_mw
        self._ramp_mw_per_s, self.ramp_reach = (site.site.ramp_mw_per_min or 0.0) / 60, 0
        if self._ramp_mw_per_s:
            envelope = envelope_at(site)
            span_mw = envelope.export_limit_mw + envelope.import_mw
            self.ramp_reach = periods_ahead(span_mw / self._ramp_mw_per_s, self._period_s)

    def begin_step(self, now_s: float, reading: Reading) -> None:
        self.watch.add(now_s, reading)
        self.failures, self.shaped_by, self.curtails, self.is_resting = [], None, False, False

    def target_mw(
        self, now_s: float, step_s: float, due_mw: float, reading: Reading, envelope: Envelope, period: PeriodPlan
    ) -> float | None:
        """`due_mw` is the steady power that would leave no error in the period. None: both solvers failed."""
        pv_mw, soc_pct, connection, battery = reading.pv_mw, reading.soc_pct, envelope.connection, envelope.battery
        steady_mw = connection.devices_mw(due_mw)
        if pv_mw is None or soc_pct is None:
            return due_mw
        if pv_mw <= 0 and self._rests(now_s, steady_mw, period, connection):
            self.is_resting = True
            return due_mw
        pv_mw, left_s = pv_mw if pv_mw > 0 else 0.0, period.end_s - now_s
        if reading.curtailed:  # the reading shows our own limit. The forecast tells of the sun, and a ramp finds it
            pv_mw = max(period.pv_mw, clip(steady_mw, pv_mw, pv_mw + self._ramp_mw_per_s * step_s))

        planned_mwh = battery.reference_mwh if period.planned_mwh is None else period.planned_mwh
        running = [Block(step_s / HOUR_S, steady_mw, pv_mw, planned_mwh)]
        if left_s > step_s:
            later_mw = max(pv_mw + period.pv_trend_mw_h * left_s / HOUR_S / 2, 0.0)
            running.append(Block((left_s - step_s) / HOUR_S, steady_mw, later_mw, planned_mwh))
        situation = Situation(running, period.ahead, envelope, battery.stored_mwh(soc_pct))
        if period.contested:
            situation = self._priced(situation, reading, period)
        try:
            if self._ramp_mw_per_s:
                return connection.grid_mw(self._ramped_mw(now_s, situation, reading, period))
            return connection.grid_mw(track(situation, self._solver, self.failures))
        except SolverError:
            self.shaped_by = None
            return None

    def _rests(self, now_s: float, steady_mw: float, period: PeriodPlan, connection: Connection) -> bool:
        """Whether PV and battery are asked for nothing, nor for a ramp."""
        if not self._ramp_mw_per_s:
            return abs(steady_mw) < _AT_REST * self._rated_mw
        low_mw, high_mw = self._controller.ramp_mw(now_s)
        later_mw = [connection.devices_mw(each.due_mw) for each in period.later if each.due_mw is not None]
        is_there = low_mw <= connection.grid_mw(0.0) <= high_mw
        return is_there and max(map(abs, [steady_mw, *later_mw])) < _AT_REST * self._rated_mw

    def _priced(self, situation: Situation, reading: Reading, period: PeriodPlan) -> Situation:
        locked = [_at_devices(each, situation.envelope.connection) for each in period.later[: period.contested]]
        due_mw = cheapest_due_mw(situation, locked, self._suns_mw(reading, period)[: period.contested])
        if abs(due_mw - situation.running[0].due_mw) < _SHAPED * self._rated_mw:
            return situation
        self.shaped_by = "price"
        return situation._replace(running=[block._replace(due_mw=due_mw) for block in situation.running])

    def _ramped_mw(self, now_s: float, situation: Situation, reading: Reading, period: PeriodPlan) -> float:
        step, connection, ahead, weights = situation.running[0], situation.envelope.connection, [], [1.0]
        for later, sun_mw in zip(period.later[: self.ramp_reach], self._suns_mw(reading, period), strict=False):
            due_mw = sun_mw if later.due_mw is None else connection.devices_mw(later.due_mw)
            planned_mwh = step.planned_mwh if later.planned_mwh is None else later.planned_mwh
            ahead.append(Block(later.hours, due_mw, sun_mw, planned_mwh))
            weights.append(_weight(later, period))
        situation, ramp = situation._replace(ahead=ahead), self._controller.ramp(now_s, step, reading, connection)
        power_mw, steady_mw = track_ramp(situation, ramp, weights, self._solver, self.failures)
        if abs(power_mw - steady_mw) > _SHAPED * self._rated_mw:
            self.shaped_by = self.shaped_by or "ramp"
        starts_h = accumulate((block.hours for block in ahead), initial=(period.end_s - now_s) / HOUR_S)
        self.curtails = any(
            ramp.from_mw > block.due_mw + ramp.mw_per_h * hours for block, hours in zip(ahead, starts_h, strict=False)
        )
        return power_mw

    def _suns_mw(self, reading: Reading, period: PeriodPlan) -> list[float]:
        """Each later period's forecast, scaled down while the sun is duller than that. With none, the sun now."""
        sun_mw, share, hours, suns_mw = self.watch.sun_mw, 1.0, 0.0, []
        if period.pv_mw > _SIGNIFICANT * self._rated_mw and not reading.curtailed:
            share = min(sun_mw / period.pv_mw, 1.0)
        for later in period.later:
            suns_mw.append(sun_mw if later.pv_mw is None else later.pv_mw * (share if hours < _DULL_HOURS else 1.0))
            hours += later.hours
        return suns_mw


def _at_devices(later: Later, connection: Connection) -> Later:
    if later.due_mw is None or not any(connection):
        return later
    return later._replace(due_mw=connection.devices_mw(later.due_mw))


def _weight(later: Later, period: PeriodPlan) -> float:
    """A power of two, so that the QP's matrices repeat."""
    if later.due_mw is None:
        return 1 / _WIDEST_WEIGHT
    if later.shortfall_eur_mwh is None or period.shortfall_eur_mwh is None:
        return 1.0
    ratio = max(later.shortfall_eur_mwh, _LEAST_PRICE_EUR_MWH) / max(period.shortfall_eur_mwh, _LEAST_PRICE_EUR_MWH)
    return 2.0 ** round(log2(clip(ratio, 1 / _WIDEST_WEIGHT, _WIDEST_WEIGHT)))
