"""States each step's QP from the reading and the period's plan, and brings its answer back to the meter."""

from math import log2
from typing import Literal, NamedTuple

from controller.config import Site
from controller.control.merit import Later, cheapest_due_mw
from controller.control.period_plan import PeriodPlan
from controller.control.ramp_path import Ramp, track_ramp
from controller.control.tracker import Block, Situation, track
from controller.plant.battery import Battery, clip
from controller.plant.connection import Connection
from controller.signals import Reading
from controller.times import HOUR_S

Shape = Literal["ramp", "price", "floor price"]  # what moved a step away from the steady power

_DULL_HOURS = 6.0  # sun that is duller than forecast is taken to stay so for this long
# Shares of the generators' rating.
_TELLING = 0.03  # a forecast below this says nothing about how dull the day is
_SHAPED = 0.005
# A ramp's error is weighted by its price, taken as at least this, and within this factor of the running period's.
_LEAST_PRICE_EUR_MWH, _WIDEST_WEIGHT = 50.0, 32


class Moment(NamedTuple):
    """What a step is chosen from. `due_mw` and `export_mw` are at the meter."""

    step_s: float
    left_s: float  # of the period
    due_mw: float
    export_mw: float
    pv_mw: float
    sun_mw: float  # the PV without passing clouds
    energy_mwh: float
    reading: Reading
    battery: Battery
    connection: Connection
    period: PeriodPlan


class Tracking:
    def __init__(self, site: Site) -> None:
        self._solver, self._import_mw, self._rated_mw = site.control.solver, site.import_limit_mw, site.generation_mw

    def target_mw(self, moment: Moment, ramp: Ramp | None, failures: list[str]) -> tuple[float, Shape | None]:
        """At the meter, as is the ramp's start. Raises SolverError if both solvers fail."""
        period, connection = moment.period, moment.connection
        situation = self._situation(moment)
        shape: Shape | None = None
        suns_mw = self._suns_mw(moment) if ramp or period.contested else []
        if period.contested:
            locked = [_at_devices(each, connection) for each in period.later[: period.contested]]
            due_mw = cheapest_due_mw(situation, locked, suns_mw[: period.contested])
            if abs(due_mw - situation.running[0].due_mw) > _SHAPED * self._rated_mw:
                running = [block._replace(due_mw=due_mw) for block in situation.running]
                situation, shape = situation._replace(running=running), "price"
        if ramp is None:
            return connection.grid_mw(track(situation, self._solver, failures)), shape

        ahead, weights = [], [1.0]
        for later, sun_mw in zip(period.later[: period.ramp_reach], suns_mw, strict=False):
            due_mw = sun_mw if later.due_mw is None else connection.devices_mw(later.due_mw)
            planned_mwh = situation.running[0].planned_mwh if later.planned_mwh is None else later.planned_mwh
            ahead.append(Block(later.hours, due_mw, sun_mw, planned_mwh))
            weights.append(_weight(later, period))
        ramp = ramp._replace(from_mw=connection.devices_mw(ramp.from_mw))
        power_mw, steady_mw = track_ramp(situation._replace(ahead=ahead), ramp, weights, self._solver, failures)
        if not shape and abs(power_mw - steady_mw) > _SHAPED * self._rated_mw:
            shape = "ramp"
        return connection.grid_mw(power_mw), shape

    def _situation(self, moment: Moment) -> Situation:
        step_s, left_s, due_mw, export_mw, pv_mw, _, energy_mwh, reading, battery, connection, period = moment
        planned_mwh = battery.reference_mwh if period.planned_mwh is None else period.planned_mwh
        due_mw = connection.devices_mw(due_mw)
        running = [Block(step_s / HOUR_S, due_mw, pv_mw, planned_mwh)]
        if left_s > step_s:
            later_mw = max(pv_mw + period.pv_trend_mw_h * left_s / HOUR_S / 2, 0.0)
            running.append(Block((left_s - step_s) / HOUR_S, due_mw, later_mw, planned_mwh))
        return Situation(
            running,
            period.ahead,
            battery,
            energy_mwh,
            reading.charge_limit_mw,
            reading.discharge_limit_mw,
            self._import_mw and max(-connection.devices_mw(-self._import_mw), 0.0),
            max(connection.devices_mw(export_mw), 0.0),
        )

    def _suns_mw(self, moment: Moment) -> list[float]:
        """Each later period's forecast, scaled down while the sun is duller than that. With none, the sun now."""
        period, share, hours, suns_mw = moment.period, 1.0, 0.0, []
        if period.pv_mw > _TELLING * self._rated_mw and not moment.reading.curtailed:
            share = min(moment.sun_mw / period.pv_mw, 1.0)
        for later in period.later:
            suns_mw.append(moment.pv_mw if later.pv_mw is None else later.pv_mw * (share if hours < _DULL_HOURS else 1))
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
