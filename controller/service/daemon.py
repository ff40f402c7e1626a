"""The daemon: it puts the parts together, and turns the control loop."""

import asyncio
import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from math import inf
from pathlib import Path
from uuid import uuid4

import structlog

from controller.clock import Clock
from controller.config import Site
from controller.control.core import Core
from controller.control.poi_controller import PoiController
from controller.errors import InputError
from controller.feeds.running import run_feeds
from controller.journal import Journal, entries, identity, queries
from controller.journal.records import Delivery, StepReasons
from controller.market.calendar import Calendar
from controller.market.orders import Limit
from controller.remote.interface import RemoteInterface
from controller.service.active_orders import ActiveOrders
from controller.service.alarms import Alarms
from controller.service.capacity_test import CapacityTester
from controller.service.doubt import BELIEVABLE_DOWNTIME_S, Doubt
from controller.service.effects import Effects
from controller.service.facade import DaemonFacade
from controller.service.loop import ControlLoop
from controller.service.metering.step_averager import StepAverager
from controller.service.metering.step_log import StepLog
from controller.service.reload import change, site_to_run
from controller.service.reserve_duty import ReserveDuty
from controller.service.trading.commitments import Commitments
from controller.service.trading.courier import Courier
from controller.service.trading.desk import TradingDesk
from controller.service.trading.planner_process import PlannerProcess, site_planner
from controller.service.trading.recent_knowledge import RecentKnowledge
from controller.service.trading.reserve_desk import ReserveDesk
from controller.signals import Step
from controller.times import DAY_S, HOUR_S
from controller.trading.battery_use import BatteryUse
from controller.trading.missing_results import overdue_warning, unconfirmed_warning
from controller.trading.trader import Trader

log = structlog.get_logger()

_SETTLING_CYCLES = 3  # for the devices to be found, before a missing reading is an alarm or shapes a plan
_LEAST_STARTING_S = 10.0  # however short the cycles are
_STARTING_CYCLE_S = 0.5
_SHORTEST_PAUSE_S = 0.2  # a flood of commands must not become a flood of writes
_RESTART_S = 30.0


def _past_lost_steps(saved: queries.Saved, now_s: float, journal: Journal) -> queries.Saved:
    """Receivers drop a `seq` that they have. The lost time cannot have had more than one step a second."""
    lost_s = now_s - (saved.bearings.seen_s or 0)
    seq = saved.seq + 1 + int(lost_s if lost_s >= 0 else BELIEVABLE_DOWNTIME_S)
    journal.put(entries.state(seq=seq, delivered_seq=seq))
    return saved._replace(seq=seq, delivered_seq=seq)


class Daemon:
    def __init__(
        self,
        site: Site,
        calendar: Calendar,
        clock: Clock,
        journal: Journal,
        saved: queries.Saved,
        use: BatteryUse,
        worker: PlannerProcess,
        effects: Effects,
    ) -> None:
        self.site, self.clock, self.journal, self.worker, self.effects = site, clock, journal, worker, effects
        self.core = core = Core(site, calendar, PoiController(site))
        watched_until_s = min(saved.recorded_until_s or inf, clock.now_s())
        self.trader = trader = Trader(core, use, watched_until_s)
        self.plant = effects.plant(site, clock.monotonic_s, clock.now_s)
        self.plant.recall(saved.last_step)
        self.alarms = alarms = Alarms(clock, journal)
        self.recent = RecentKnowledge(clock, journal, alarms)
        self.commitments = commitments = Commitments(trader, clock, journal, alarms, effects)
        self.orders = ActiveOrders(core, clock, journal, alarms, effects)
        self._settling_s = _SETTLING_CYCLES * site.control.follow_s
        alarms.inherit(saved.alarms, grace_s=2 * self._settling_s)
        commitments.restore(saved.ledgers, saved.period_s)
        self.orders.restore(saved.orders_copy)
        alarms.classify(site.alarms.severity, core.orders.shelves)
        if journal.gap and not journal.knows_seq:
            saved = _past_lost_steps(saved, clock.now_s(), journal)
        self.doubt = Doubt(trader, self.orders, clock, journal, effects, saved.bearings)
        self.orders.record_site_outages(self.doubt.stands)
        effects.put(identity.claim(site))
        self.steps = StepLog(site, clock, journal, alarms, saved, effects.dry_run)
        self.averager = StepAverager(core, saved.delivery, saved.recorded_until_s, self._take_step)
        self.loop = ControlLoop(core, self.plant, clock, self.averager)
        self._tester = CapacityTester(core, self.plant, self.orders, clock, effects, saved.capacity_test)
        self._duty = ReserveDuty(trader, clock, alarms, effects, saved.activation_used_mwh)
        self.facade = DaemonFacade(
            trader=trader,
            plant=self.plant,
            loop=self.loop,
            clock=clock,
            journal=journal,
            alarms=alarms,
            commitments=commitments,
            orders=self.orders,
            doubt=self.doubt,
            steps=self.steps,
            tester=self._tester,
            duty=self._duty,
            dry_run=effects.dry_run,
            mqtt_connected=lambda: self.remote.connected,
            available_mw=lambda: self.averager.available_mw,
        )
        self.remote: RemoteInterface = RemoteInterface(
            site, calendar, self.facade, self.recent, effects.identity, effects.drop_folder
        )
        parts = trader, clock, alarms, self.recent, worker, effects, Courier(clock, effects)
        self.reserve_desk = ReserveDesk(*parts, saved, self.doubt, self.remote.offer_reserves)
        self.desk = TradingDesk(*parts, journal, commitments, self.remote.hand_over, self.reserve_desk)

        alarms.on_change, self.steps.on_backlog = self.remote.publish_alarm, self.remote.wake
        self.doubt.on_clock_step = self.desk.note_clock_step  # a schedule may come before the next cycle
        self.orders.forget_devices_but(self.plant.limit_readers())
        self.loop.on_shown_limits, commitments.on_current = self._before_deciding, self.doubt.end
        commitments.on_change, self.orders.on_change = self._take_news, self._take_orders

        self.news = asyncio.Event()  # a cycle is wanted at once
        self._duty.on_change = self.news.set
        self.on_step: Callable[[Step], None] = lambda step: None
        self._started, self._read_s = asyncio.Event(), clock.monotonic_s()
        self._prune_s = clock.monotonic_s() + HOUR_S  # by then a clock that was wrong at boot has been set
        self._is_settled = False  # the devices have been found, or have had their time
        self._step_limit: Limit | None = None  # the lowest that was ordered in the open step

    async def run(self, on_cycle: Callable[[], None], longest_pause_s: float = inf) -> None:
        """Turns the loop in real time until it is cancelled. `on_cycle` is called after each cycle that worked."""
        self._read_s = self.clock.monotonic_s()  # a slow start is not the devices' fault
        while True:
            if await self.cycle():
                on_cycle()
            cycle_s = self.site.control.follow_s if self._is_settled else _STARTING_CYCLE_S
            pause_s = min(self.loop.next_cycle_s() - self.clock.now_s(), cycle_s, longest_pause_s)
            with suppress(TimeoutError):
                async with asyncio.timeout(pause_s + 0.002):  # never just short of a step's end
                    await asyncio.sleep(_SHORTEST_PAUSE_S)
                    await self.news.wait()

    async def cycle(self) -> bool:
        """False if it failed, which is a fault in this program."""
        self.news.clear()
        try:
            await self.loop.cycle()
            self._look_after(self.loop.now_s)
        except Exception as error:
            if "control" not in self.alarms.active:
                log.exception("a control cycle failed")
            self.alarms.set("control", f"a control cycle failed, so the plant is in the safe state: {error!r}")
            self.loop.now_s = self.clock.now_s()
            with suppress(Exception):  # then the devices' timers get there
                await self.plant.write(self.core.safe_setpoints(self.loop.now_s))
            return False
        self.alarms.set("control", None)
        self._started.set()
        return True

    async def stop(self) -> None:
        """The plant comes first. Then the open step is journalled, so that a restart knows what it delivered."""
        self.remote.stop_taking_commands()  # an order that is answered must still reach the devices
        self.doubt.watch_clock()
        await self.plant.close(self.core.safe_setpoints(self.clock.now_s()))
        await self.desk.stop()
        self.recent.stop()
        self.worker.stop()
        self.averager.close()
        self.doubt.record(stopped=True)
        with suppress(OSError):
            await self.journal.flush()

    async def reload(self, path: Path) -> None:
        """Takes up a changed site file. Control goes on meanwhile, and with the old settings if the file is bad."""
        record_id = f"reload-{uuid4().hex}"
        try:
            site, taken, waiting = change(self.site, await asyncio.to_thread(site_to_run, path))
        except InputError as error:
            self.alarms.set("reload", f"the site file was refused, and the old settings hold: {error}")
            await self.facade.note_refusal("reload", record_id, str(error), {})
            return
        if taken:
            with suppress(OSError):  # a new cap on cycles counts those on record
                await self.journal.flush()
                self.trader.use = await self.journal.read(queries.battery_use, site, self.clock.now_s())
            self._take_site(site)
        log.info("the site file was reloaded", taken=taken, waiting=waiting)
        self.effects.put(entries.command(record_id, self.clock.now_s(), "reload", json.dumps({"changed": taken})))
        self.alarms.set("reload", None)
        self.alarms.set("restart_needed", f"only a restart changes {', '.join(waiting)}" if waiting else None)

    def _take_site(self, site: Site) -> None:
        """All at once, between two of the loop's steps. Each part keeps what it has measured and learned."""
        self.journal.put(entries.terms(site, [(0, self.site)], self.clock.now_s()))
        self.site = self.steps.site = site
        for part in self.core, self.plant, self.remote:
            part.take_site(site)
        self.worker.restart_with(partial(site_planner, site, self.core.calendar))
        self.orders.record_site_outages(self.doubt.stands)
        self._take_orders()

    async def keep_feeds_running(self) -> None:
        await self._started.wait()
        while True:
            try:
                await self.recent.catch_up()  # the feeds ask for what it lacks
                return await run_feeds(self.site, self.recent, self.clock.now_s, self.effects.drop_folder)
            except Exception:
                log.exception("the feeds failed, and start again")
            await asyncio.sleep(_RESTART_S)

    def _before_deciding(self, shown_limits_mw: Mapping[str, float]) -> None:
        self.doubt.watch_clock()
        self.orders.lapse()
        self._duty.lapse()
        self.orders.take_from_devices(shown_limits_mw)
        if self.doubt.awaits_left_limit and (left := self.plant.left_limit()):
            self.doubt.take_left_limit(*left)

    def _look_after(self, now_s: float) -> None:
        """All that follows a cycle. None of it waits."""
        loop = self.loop
        if loop.clock_step_s:
            self._realign(now_s, loop.clock_step_s)
        if loop.has_reading:
            self._read_s = self.clock.monotonic_s()
        self._is_settled |= loop.has_reading or self._is_blind()
        self._tester.look(loop.reading)
        self.trader.observe(self.clock.monotonic_s(), loop.reading)
        limit = self.core.orders.limit_at(now_s)
        if limit and limit.mw < (self._step_limit.mw if self._step_limit else self.site.site.export_limit_mw):
            self._step_limit = limit
        knows_book = not self.journal.is_sealed and self.doubt.may_trade  # or it would sell the same energy again
        if self._is_settled and knows_book:
            self.desk.poll(now_s)
        self._make_up_for_losses()
        self._review_alarms()
        if self.clock.monotonic_s() >= self._prune_s and not self.doubt.stands:
            self._prune(now_s)

    def _review_alarms(self) -> None:
        alarms, trader, loop, troubles = self.alarms, self.trader, self.loop, self.plant.troubles()
        alarms.set_group("devices", {f"{code}/{device}".rstrip("/"): text for code, device, text in troubles})
        if self._is_blind():
            cause = "the PV power is not known" if loop.reading.pv_mw is None else "no battery is in service"
            alarms.set("safe_state", f"{cause}, so PV is exported within its limits, and the battery at most charges")
        elif loop.has_reading:
            alarms.set("safe_state", None)
        alarms.set("beyond_limit", loop.limits.warning)
        alarms.set("battery_under_floor", trader.core.watch.floor_warning)
        failures = "; ".join(trader.core.solver_failures)
        alarms.set("tracker", f"the tracker fell back: {failures}" if failures else None)
        alarms.set("unconfirmed", unconfirmed_warning(trader, loop.now_s))
        alarms.set("result_overdue", overdue_warning(trader, loop.now_s))
        if self._is_settled:
            self._duty.review(loop.now_s, loop.reading)
        alarms.set("in_doubt", self.doubt.warning)
        alarms.set("journal", self.journal.trouble)
        alarms.expire()

    def _is_blind(self) -> bool:
        """The reading has been missing for longer than devices take to be found."""
        patience_s = self._settling_s if self._is_settled else max(self._settling_s, _LEAST_STARTING_S)
        return self.clock.monotonic_s() - self._read_s >= patience_s

    def _make_up_for_losses(self) -> None:
        while self.journal.losses:
            advice = "check the standing orders, and send the latest results and schedules again under new ids"
            self.alarms.notice("journal_damaged", f"{self.journal.losses.pop()}; {advice}", DAY_S)
            self.commitments.store_all()
            self.orders.store_all()
            self.recent.reload()

    def _prune(self, now_s: float) -> None:
        self._prune_s = self.clock.monotonic_s() + DAY_S
        self.journal.put(entries.pruning(now_s, self.site.journal.retention_days))
        self.effects.prune_inboxes(self.site, now_s)

    def _realign(self, now_s: float, step_s: float) -> None:
        self.alarms.realign()
        self.alarms.notice("clock_step", f"the clock was set by {step_s:+.0f} s")
        self._prune_s = self.clock.monotonic_s() + DAY_S  # a wrong date must not empty the journal
        self.trader.reconsider()
        self.recent.reload()
        self.desk.note_clock_step()
        self.trader.rewind(min(now_s, self.trader.dealt_until_s))
        self.trader.reserves.rewind(now_s)

    def _take_step(self, step: Step, reasons: StepReasons, delivery: Delivery) -> None:
        if limit := self._step_limit:
            reasons, self._step_limit = reasons._replace(limit_source=limit.source, export_limit_mw=limit.mw), None
        self.steps.add(step, reasons, delivery)
        self.effects.put(self.averager.take_spells())
        self._duty.record(step)
        self.doubt.record()
        self.recent.add_step(step)
        self.trader.use.add([step])
        self.core.take_prices(self.recent.as_of(self.clock.now_s()).market)
        self.on_step(step)

    def _take_news(self) -> None:
        self.loop.reconsider()
        self.news.set()

    def _take_orders(self) -> None:
        self.alarms.classify(self.site.alarms.severity, self.core.orders.shelves)
        self.trader.reconsider()
        self._take_news()
