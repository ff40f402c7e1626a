"""The controller itself: it is told the time and a reading, and answers with a decision."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.control.follower import Bound
from controller.control.period_plan import PeriodPlan, period_plan_at
from controller.control.plant_watch import PlantWatch
from controller.control.ramp_path import Ramp, periods_ahead
from controller.control.steering import Steering, Task
from controller.control.tracking import Moment, Shape, Tracking
from controller.knowledge import Knowledge, MarketKind
from controller.market.bids import Bid
from controller.market.book import Book, Ledger
from controller.market.calendar import Calendar, Gate
from controller.market.orders import Orders
from controller.plant.battery import Battery
from controller.plant.connection import Connection
from controller.qp import SolverError
from controller.series import EMPTY, Series
from controller.signals import Reading, Setpoints
from controller.strategy.outlook import Outlook
from controller.strategy.problem import Request
from controller.times import HOUR_S, floor_to

_CATCH_UP_S = 60  # an error is never made up faster than this, or a period's last seconds would see spikes
_RECENT_PRICES = 4 * 100  # four days of quarter-hours: prices are known less than two ahead
_AT_REST_MW = 1e-6


class Decision(NamedTuple):
    setpoints: Setpoints
    target_mw: float | None  # the grid power aimed at
    bound: Bound  # what keeps the plant from delivering its commitment, or from acting at all


class Core:
    """Call `track` at each step and after any news, `follow` every few seconds, and `credit` with what was measured."""

    def __init__(self, site: Site, calendar: Calendar) -> None:
        self.site, self.calendar = site, calendar
        self.book = Book(bids_count=site.market.commitment == "bids")
        self.orders = Orders()
        self.outlook: Outlook | None = None
        self.solver_failures: list[str] = []  # those of the latest step
        self.shaped_by: Shape | None = None  # the same
        self.watch = PlantWatch(site)
        self._tracking, self._steering = Tracking(site), Steering(site)
        self._connection, self._residual_mw = Connection.of(site), 0.0
        self._ramp_mw_per_s, self._ramp_reach = (site.site.ramp_mw_per_min or 0.0) / 60, 0
        if self._ramp_mw_per_s:
            span_mw = site.site.export_limit_mw + site.import_limit_mw
            self._ramp_reach = periods_ahead(span_mw / self._ramp_mw_per_s, calendar.period_s)
        self._prices_eur_mwh, self._lowest_eur_mwh = EMPTY, inf
        self._period_s, self._step_s = calendar.period_s, site.control.step_s
        self._export_mw, self._import_mw = site.site.export_limit_mw, site.import_limit_mw
        self._share, self._battery = 1.0, Battery.of(site.battery)
        self._period: PeriodPlan | None = None
        self._target_mw: float | None = None
        self._curtails_for_ramp = False
        self._credited_period_s, self._measured_h, self._delivered_mwh = 0, 0.0, 0.0
        self._withheld_mwh = 0.0

    def take_bids(self, bids: Iterable[Bid]) -> None:
        """Bids that were handed over before their gate closed."""
        self.book.add_bids(bids)
        self._period = None

    def take_schedule(self, positions_mw: Mapping[int, float]) -> None:
        self.book.add_schedule(positions_mw)
        self._period = None

    def take_result(
        self, gate_id: str, positions_mw: Mapping[int, float], prices_eur_mwh: Mapping[int, float] | None = None
    ) -> None:
        """The positions after that gate's result."""
        self.book.add_result(gate_id, positions_mw, prices_eur_mwh)
        self._period = None

    def take_ledgers(self, ledgers: Mapping[int, Ledger]) -> None:
        """From the journal."""
        self.book.restore(ledgers)
        self._period = None

    def take_outlook(self, outlook: Outlook) -> None:
        """The forecast and SOC path to steer by. Its bids count only once they are given to `take_bids`."""
        self.outlook, self._period = outlook, None

    def take_prices(self, market: Mapping[MarketKind, Series]) -> None:
        """Those that are known. Where the day-ahead price is below the plant's floor, nothing unsold is exported."""
        self._prices_eur_mwh, self._period = market.get("day_ahead", EMPTY), None
        self._lowest_eur_mwh = float(self._prices_eur_mwh.values[-_RECENT_PRICES:].min(initial=inf))

    def request(self, knowledge: Knowledge, gate: Gate | None, reading: Reading, from_s: float) -> Request:
        """All that the planner needs, frozen."""
        self.book.forget_before(floor_to(from_s, self._period_s) - self._period_s)
        self.take_prices(knowledge.market)
        return Request(
            knowledge,
            gate,
            from_s,
            soc_pct=reading.soc_pct,
            battery_share=reading.dependable_share,
            committed_mw=self.book.held_mw,
            held_range_mw=self.book.held_range_mw(),
            error_mwh=self.error_mwh(from_s),
            orders=self.orders.standing_at(from_s),
            charge_limit_mw=self.watch.charge.mw,
            discharge_limit_mw=self.watch.discharge.mw,
            residual_mw=self.watch.residual_mw,
        )

    def step_end_s(self, now_s: float) -> int:
        """Steps end at each multiple of `step_s` and at each period boundary."""
        return min(floor_to(now_s, self._step_s) + self._step_s, floor_to(now_s, self._period_s) + self._period_s)

    def committed_mw(self, now_s: float) -> float | None:
        return self.book.committed_mw.get(floor_to(now_s, self._period_s))

    def credit(self, start_s: float, duration_s: float, grid_mw: float, withheld_mwh: float = 0.0) -> None:
        """Counts measured delivery that lies inside one period. Time that is never credited counts as on target."""
        period_s = floor_to(start_s, self._period_s)
        if period_s != self._credited_period_s:
            self._credited_period_s, self._measured_h, self._delivered_mwh = period_s, 0.0, 0.0
            self._withheld_mwh = 0.0
        self._measured_h += duration_s / HOUR_S
        self._delivered_mwh += grid_mw * duration_s / HOUR_S
        self._withheld_mwh += withheld_mwh

    def withheld_mw(self, time_s: float, grid_mw: float) -> float:
        """The shortfall that is an order's doing. Given to `credit`, it is not made up afterwards."""
        committed_mw = self.committed_mw(time_s)
        if committed_mw is None or not (self.orders.idle or self.orders.limit_mw(inf, time_s) < committed_mw):
            return 0.0
        return max(committed_mw - grid_mw, 0.0)

    def error_mwh(self, now_s: float) -> float:
        """Delivered less committed, so far in the running period."""
        committed_mw = self.committed_mw(now_s)
        return 0.0 if committed_mw is None else self._excess_mwh(floor_to(now_s, self._period_s), committed_mw)

    def track(self, now_s: float, reading: Reading) -> float | None:
        """Chooses the grid power until the step ends. None: there is no position."""
        self.watch.add(now_s, reading)
        if reading.residual_mw != self._residual_mw:
            self._residual_mw, self._connection = reading.residual_mw, Connection.of(self.site, reading.residual_mw)
        period = self._period_at(now_s)
        self.solver_failures, self._curtails_for_ramp = [], False
        self.shaped_by = "floor price" if period.below_floor_price else None
        if period.committed_mw is None:
            self._target_mw = None
            return None
        aim_mw, left_s = period.committed_mw + period.deviation_mw, period.end_s - now_s
        excess_mwh = self._excess_mwh(period.start_s, aim_mw)
        if excess_mwh < 0:
            excess_mwh = min(excess_mwh + self._withheld_mwh, 0.0)
        due_mw = aim_mw - excess_mwh * HOUR_S / max(left_s, _CATCH_UP_S)
        pv_mw, soc_pct = reading.pv_mw, reading.soc_pct
        if pv_mw is None or soc_pct is None or (pv_mw <= 0 and self._rests(now_s, due_mw, period)):
            self._target_mw = due_mw  # with no reading, or at night with nothing sold, there is nothing to solve
            return due_mw

        battery, step_s = self._in_service(reading), self.step_end_s(now_s) - now_s
        ramp = self._ramp(now_s, step_s, due_mw, reading) if self._ramp_mw_per_s else None
        if ramp and reading.curtailed:  # more sun is there: the follower will find out how much
            pv_mw = max(pv_mw, min(self._connection.devices_mw(due_mw), pv_mw + ramp.first_change_mw))
        moment = Moment(
            step_s,
            left_s,
            due_mw,
            self.export_limit_mw(now_s),
            max(pv_mw, 0.0),
            self.watch.sun_mw,
            battery.capacity_mwh * soc_pct / 100,
            reading,
            battery,
            self._connection,
            period,
        )
        try:
            self._target_mw, shape = self._tracking.target_mw(moment, ramp, self.solver_failures)
        except SolverError:
            self._target_mw, shape = aim_mw, None  # plain following
        self.shaped_by = shape or self.shaped_by
        self._curtails_for_ramp = shape == "ramp" and self._target_mw < due_mw
        return self._target_mw

    def follow(self, now_s: float, reading: Reading, hold_s: float) -> Decision:
        """Setpoints that keep within every limit for `hold_s`."""
        limit_mw, idle = self.export_limit_mw(now_s), self.orders.idle
        period = self._period_at(now_s)
        if self._curtails_for_ramp:  # a full battery must not keep the power from coming down in time
            period = period._replace(curtail=True)
        task = Task(self._target_mw, limit_mw, period, self._in_service(reading), hold_s)
        if idle or reading.pv_mw is None or reading.soc_pct is None:
            return Decision(self._steering.rest(reading, task, idle), None, "idle" if idle else "no reading")
        setpoints, bound = self._steering.steer(now_s, reading, task)
        return Decision(setpoints, self._target_mw, bound)

    def safe_setpoints(self, now_s: float) -> Setpoints:
        """The battery at rest, and PV within the export limit and any standing order."""
        return self._steering.safe_setpoints(self.export_limit_mw(now_s))

    def export_limit_mw(self, now_s: float) -> float:
        """The site's, or a lower one that has been ordered."""
        return self.orders.limit_mw(self._export_mw, now_s)

    def grid_mw(self, reading: Reading) -> float | None:
        """The meter's, or else what PV plus battery come to at the point of connection."""
        if reading.grid_mw is not None or reading.pv_mw is None or reading.battery_mw is None:
            return reading.grid_mw
        return Connection.of(self.site, reading.residual_mw).grid_mw(reading.pv_mw + reading.battery_mw)

    @property
    def residual_mw(self) -> float:
        """What the meter shows beyond PV, battery and the site's stated own use and losses. Losses are negative."""
        return self._steering.residual_mw

    def _excess_mwh(self, period_start_s: int, aim_mw: float) -> float:
        return self._delivered_mwh - aim_mw * self._measured_h if period_start_s == self._credited_period_s else 0.0

    def _rests(self, now_s: float, due_mw: float, period: PeriodPlan) -> bool:
        """Whether PV and battery are asked for nothing, nor for a ramp."""
        devices_mw = self._connection.devices_mw
        if abs(devices_mw(due_mw)) > _AT_REST_MW:
            return False
        if not self._ramp_mw_per_s:
            return True
        low_mw, high_mw = self._steering.ramp_mw(now_s)
        later_mw = [later.due_mw for later in period.later[: self._ramp_reach] if later.due_mw is not None]
        return low_mw <= due_mw <= high_mw and all(abs(devices_mw(each_mw)) <= _AT_REST_MW for each_mw in later_mw)

    def _ramp(self, now_s: float, step_s: float, due_mw: float, reading: Reading) -> Ramp:
        low_mw, high_mw = self._steering.ramp_mw(now_s)
        change_mw, mw_per_h = self._ramp_mw_per_s * step_s, self._ramp_mw_per_s * HOUR_S
        from_mw = (low_mw + high_mw) / 2 if high_mw < inf else self.grid_mw(reading)
        if reading.battery_mw is not None:
            return Ramp(due_mw if from_mw is None else from_mw, mw_per_h, change_mw, lead_s=0.0)
        # An ideal plant takes the whole change at once, so the time since its last one bounds that too.
        change_mw = min(change_mw, (high_mw - low_mw) / 2)
        return Ramp(due_mw if from_mw is None else from_mw, mw_per_h, change_mw, lead_s=self._step_s / 2)

    def _period_at(self, now_s: float) -> PeriodPlan:
        period = self._period
        if period is None or not period.start_s <= now_s < period.end_s:
            committed_mw = self.book.committed_mw
            period = period_plan_at(
                now_s, self.calendar, committed_mw, self.outlook, self._connection, self._ramp_reach
            )
            if self._is_below_floor(period):
                period = period._replace(below_floor_price=True, curtail=True, deviation_mw=min(period.deviation_mw, 0))
            self._period = period
        return period

    def _is_below_floor(self, period: PeriodPlan) -> bool:
        floor_eur_mwh = self.site.market.min_sell_price_eur_mwh
        if self._lowest_eur_mwh >= floor_eur_mwh:
            return False
        return bool(self._prices_eur_mwh.mean_over(np.array([period.start_s, period.end_s]))[0] < floor_eur_mwh)

    def _in_service(self, reading: Reading) -> Battery:
        if reading.battery_share != self._share:
            self._share, self._battery = reading.battery_share, Battery.of(self.site.battery, reading.battery_share)
        return self._battery
