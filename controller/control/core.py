"""The controller itself: it is told the time and a reading, and answers with a decision."""

from bisect import bisect
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.config import Site
from controller.control.follower import Bound
from controller.control.open_loop import OpenLoop, Task
from controller.control.period_plan import KnownPrices, PeriodPlan, period_plan_at
from controller.control.reserves import Kept, ReserveKeeper
from controller.control.tracking import Shape, Tracking
from controller.knowledge import MarketKind
from controller.market.calendar import Calendar
from controller.market.orders import Orders
from controller.market.reserves.offers import Held
from controller.plant.battery import clip
from controller.plant.connection import Connection
from controller.plant.envelope import Conditions, Envelope, changes_s, envelope_at
from controller.plant.outages import Part
from controller.series import Series
from controller.signals import Reading, Setpoints
from controller.strategy.outlook import Outlook
from controller.times import HOUR_S, floor_to

_CATCH_UP_S = 60  # an error is never made up faster than this, or a period's last seconds would see spikes
_NARROWED = ("battery empty", "battery full", "battery power")  # by the headroom, if there is any


class Decision(NamedTuple):
    setpoints: Setpoints
    target_mw: float | None  # the grid power aimed at
    bound: Bound  # what keeps the plant from delivering its commitment, or from acting at all


class Core:
    """Call `track` at each step and after any news, `follow` every few seconds, and `credit` with what was measured."""

    def __init__(self, site: Site, calendar: Calendar, controller: OpenLoop) -> None:
        self.site, self.calendar = site, calendar
        self.orders = Orders()
        self.parts: tuple[Part, ...] = ()  # the devices' own sizes
        self.outlook: Outlook | None = None
        self._controller = controller
        self._tracking = Tracking(site, calendar.period_s, controller)
        self.watch = self._tracking.watch
        self.reserves = ReserveKeeper(site, calendar.period_s, controller.pending_cycles)
        self._looked_ahead_on: tuple[object, ...] = ()
        self._prices = KnownPrices(site.market.min_sell_price_eur_mwh)
        self._period_s, self._step_s = calendar.period_s, site.control.step_s
        self._envelope = envelope_at(site)
        self._envelope_of: tuple[object, ...] = ()  # what it was built from
        self._steady_s = inf, inf  # from when and until when it holds
        self._committed_mw: Mapping[int, float] = {}
        self._period: PeriodPlan | None = None
        self._target_mw: float | None = None
        self._credited_period_s, self._measured_h, self._delivered_mwh = 0, 0.0, 0.0
        self._withheld_mwh = 0.0

    def take_site(self, site: Site) -> None:
        """The same plant with other limits or prices. The target stands until the next `track`."""
        self.site, self._envelope_of, self._period = site, (), None
        self.reserves.site, self._looked_ahead_on = site, ()
        self._prices.floor_eur_mwh = site.market.min_sell_price_eur_mwh
        for part in self._controller, self._tracking, self.watch:
            part.take_site(site)

    def take_commitments(self, committed_mw: Mapping[int, float]) -> None:
        """All that is to be delivered, by period."""
        self._committed_mw, self._period = committed_mw, None

    def take_reserves(self, held: Held) -> None:
        """All that is to be held, now and later."""
        self.reserves.hold(held)
        self._period, self._looked_ahead_on = None, ()

    def take_outlook(self, outlook: Outlook) -> None:
        """The forecast and SOC path to steer by."""
        self.outlook, self._period = outlook, None

    def take_prices(self, market: Mapping[MarketKind, Series]) -> None:
        """Those that are known. Where the day-ahead price is below the plant's floor, nothing unsold is exported."""
        self.outlook, self._period = self._prices.take(market, self.outlook), None

    def lasting_conditions(self, now_s: float) -> Conditions:
        """For a plan, which must not follow each passing limit."""
        watch = self.watch
        lasting = watch.charge.mw, watch.discharge.mw, watch.disturbance_mw, self._controller.held_back_mw
        return Conditions(self.orders.active_at(now_s), 1.0, *lasting, parts=self.parts)

    def step_end_s(self, now_s: float) -> int:
        """Steps end at each multiple of `step_s` and at each period boundary."""
        return min(floor_to(now_s, self._step_s) + self._step_s, floor_to(now_s, self._period_s) + self._period_s)

    def committed_mw(self, now_s: float) -> float | None:
        return self._committed_mw.get(floor_to(now_s, self._period_s))

    def credit(self, start_s: float, duration_s: float, grid_mw: float, withheld_mwh: float = 0.0) -> None:
        """Counts measured delivery that lies inside one period. Time that is never credited counts as on target.

        What reserves were activated with is no part of it.
        """
        if self.reserves.held:
            self.reserves.credit(duration_s)
            grid_mw -= self.reserves.metered_mw
        period_s = floor_to(start_s, self._period_s)
        if period_s != self._credited_period_s:
            self._credited_period_s, self._measured_h, self._delivered_mwh = period_s, 0.0, 0.0
            self._withheld_mwh = 0.0
        self._measured_h += duration_s / HOUR_S
        self._delivered_mwh += grid_mw * duration_s / HOUR_S
        self._withheld_mwh += withheld_mwh

    def withheld_mw(self, time_s: float, grid_mw: float) -> float:
        """The shortfall under an order, negative for a surplus. Given to `credit`, it is not made up afterwards."""
        committed_mw, orders = self.committed_mw(time_s), self.orders
        if committed_mw is None or not (orders.idle or orders.setpoint or orders.limit_mw(inf, time_s) < committed_mw):
            return 0.0
        return committed_mw - grid_mw

    def error_mwh(self, now_s: float) -> float:
        """Delivered less committed, so far in the running period."""
        committed_mw = self.committed_mw(now_s)
        return 0.0 if committed_mw is None else self._excess_mwh(floor_to(now_s, self._period_s), committed_mw)

    def track(self, now_s: float, reading: Reading) -> float | None:
        """Chooses the grid power until the step ends. None: there is no position."""
        envelope = self.envelope(now_s, reading)
        if kept := self._kept_at(now_s) if self.reserves.held else None:
            reading, envelope = self.reserves.without_activation(reading), self.reserves.for_trading(envelope, kept)
        self._tracking.begin_step(now_s, reading)
        period = self._period_at(now_s)
        if period.committed_mw is None:
            self._target_mw = None
            return None
        aim_mw, left_s = period.committed_mw + period.deviation_mw, period.end_s - now_s
        excess_mwh = self._excess_mwh(period.start_s, aim_mw)
        excess_mwh = clip(excess_mwh + self._withheld_mwh, min(excess_mwh, 0.0), max(excess_mwh, 0.0))
        due_mw = aim_mw - excess_mwh * HOUR_S / max(left_s, _CATCH_UP_S)
        if period.contested and kept:  # later periods have another headroom, so this envelope says nothing of them
            period = period._replace(contested=0)
        target_mw = self._tracking.target_mw(now_s, self.step_end_s(now_s) - now_s, due_mw, reading, envelope, period)
        self._target_mw = aim_mw if target_mw is None else target_mw  # plain following, if all else fails
        return self._target_mw

    def rests_at(self, now_s: float) -> bool:
        """Whether it rested in the dark at the latest step, and no news or period has come since."""
        return self._tracking.is_resting and self._period is not None and now_s < self._period.end_s

    @property
    def solver_failures(self) -> list[str]:
        """Those of the latest step."""
        return self._tracking.failures

    @property
    def shaped_by(self) -> Shape | None:
        """What moved the latest step away from the steady power."""
        return self._tracking.shaped_by or ("floor price" if self._period and self._period.below_floor_price else None)

    def follow(self, now_s: float, reading: Reading, hold_s: float) -> Decision:
        """Setpoints that keep within every limit for `hold_s`."""
        envelope, idle = self.envelope(now_s, reading), self.orders.idle
        period = self._period_at(now_s)
        if self._tracking.curtails:
            period = period._replace(curtail=True)
        task = Task(self._target_mw, envelope, period, hold_s)
        if idle or reading.pv_mw is None or reading.soc_pct is None:
            if self.reserves.held:
                self.reserves.rest(now_s)
            return Decision(self._controller.rest(reading, task), None, "idle" if idle else "no reading")
        if self.reserves.held and (kept := self._kept_at(now_s)):
            return self._steer_beside_reserves(now_s, reading, task, kept)
        return self._steer(now_s, reading, task)

    def observe_reserves(self, now_s: float, reading: Reading) -> None:
        """With each reading of real devices, before it is credited."""
        if self.reserves.held:
            self.reserves.observe(reading, self._kept_at(now_s))

    def reserve_shortage(self, now_s: float, reading: Reading) -> str | None:
        """Why a reserve that was sold cannot be held."""
        if not self.reserves.held or not self._kept_at(now_s):
            return None
        return self.reserves.shortage(now_s, reading, self.envelope(now_s, reading))

    def reserve_lack(self, now_s: float, reading: Reading) -> str | None:
        """What the headroom lacks just now, also because activation has used it."""
        if not self.reserves.held or not self._kept_at(now_s):
            return None
        return self.reserves.lack(now_s, reading, self.envelope(now_s, reading))

    def _steer(self, now_s: float, reading: Reading, task: Task) -> Decision:
        if manual := self.orders.setpoint:
            task = _by_hand(task, manual.battery_mw, reading.generated_mw)
        setpoints, bound = self._controller.steer(now_s, reading, task)
        if manual:
            return Decision(setpoints, None, "by hand")
        if bound == "battery power" and task.envelope.working_share < 1:
            bound = "planned outage"
        return Decision(setpoints, self._target_mw, bound)

    def _steer_beside_reserves(self, now_s: float, reading: Reading, task: Task, kept: Kept) -> Decision:
        """The schedule is followed in what the headroom leaves, and the activation comes on top."""
        reserves, hard, period = self.reserves, task.envelope, task.period
        if restoring_mw := reserves.restoring_mw(hard, kept, reading.soc_pct or 0.0, period.end_s - now_s, task.hold_s):
            period = period._replace(restoring_mw=restoring_mw)
        task = Task(task.target_mw, reserves.for_trading(hard, kept), period, task.hold_s)
        setpoints, target_mw, bound = self._steer(now_s, reserves.without_activation(reading), task)
        if bound in _NARROWED and any(kept.due):
            bound = "reserves"
        return Decision(reserves.activated(now_s, setpoints, reading, hard, kept, task.hold_s), target_mw, bound)

    def _kept_at(self, now_s: float) -> Kept | None:
        pv = self.outlook.pv if self.outlook else None
        if (pv, self.orders) != self._looked_ahead_on or not self.reserves.has_looked_from(now_s):
            self._looked_ahead_on = pv, self.orders
            self.reserves.look_ahead(now_s, self.lasting_conditions(now_s), pv)
        if not (kept := self.reserves.kept_at(now_s)):
            self.reserves.rest(now_s)
        return kept

    def safe_setpoints(self, now_s: float) -> Setpoints:
        """The battery at rest, and PV within the export limit and any active order."""
        disturbance_mw = self._envelope.connection.other_mw + self.site.site.own_use_mw
        conditions = Conditions(self.orders, disturbance_mw=disturbance_mw)
        return self._controller.safe_setpoints(envelope_at(self.site, conditions, now_s))

    def envelope(self, now_s: float, reading: Reading) -> Envelope:
        """What the plant may do now. It is built again only when something in it has changed."""
        live = reading.battery_share, reading.charge_limit_mw, reading.discharge_limit_mw, reading.disturbance_mw
        built_from = live, self.orders, reading.absent_soc_pct, self.parts
        if built_from != self._envelope_of or not self._steady_s[0] <= now_s < self._steady_s[1]:
            conditions = Conditions(self.orders, *live, absent_soc_pct=reading.absent_soc_pct, parts=self.parts)
            times_s = [-inf, *changes_s(self.site, conditions), inf]
            later = bisect(times_s, now_s)
            self._envelope_of, self._steady_s = built_from, (times_s[later - 1], times_s[later])
            self._envelope = envelope_at(self.site, conditions, now_s)
        return self._envelope

    def grid_mw(self, reading: Reading) -> float | None:
        """The meter's, or else what PV plus battery come to at the point of connection."""
        if reading.grid_mw is not None or reading.pv_mw is None or reading.battery_mw is None:
            return reading.grid_mw
        return Connection.of(self.site, reading.disturbance_mw).grid_mw(reading.pv_mw + reading.battery_mw)

    def _excess_mwh(self, period_start_s: int, aim_mw: float) -> float:
        return self._delivered_mwh - aim_mw * self._measured_h if period_start_s == self._credited_period_s else 0.0

    def _period_at(self, now_s: float) -> PeriodPlan:
        period = self._period
        if period is None or not period.start_s <= now_s < period.end_s:
            period = period_plan_at(
                now_s,
                self.calendar,
                self._committed_mw,
                self.outlook,
                self._envelope.connection,
                self._tracking.ramp_reach,
                self.site.market.max_buy_price_eur_mwh,
            )
            if self._prices.is_below_floor(period.start_s, period.end_s):
                period = period._replace(below_floor_price=True, curtail=True, deviation_mw=min(period.deviation_mw, 0))
            self._period = period
        return period


def _by_hand(task: Task, battery_mw: float, pv_mw: float) -> Task:
    """In place of the market's: the battery is held at this power, and the sun is exported beside it."""
    target_mw = task.envelope.connection.grid_mw(pv_mw + battery_mw)
    period = PeriodPlan(task.period.start_s, task.period.end_s, target_mw, 0.0, battery_mw, battery_mw)
    return task._replace(target_mw=target_mw, period=period)
