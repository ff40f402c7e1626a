"""The daemon as the remote interface and the status page see it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from sqlite3 import Connection

from controller.clock import Clock
from controller.config import Site
from controller.devices.plant import Plant
from controller.devices.supervision.health import DeviceStatus
from controller.journal import Journal, entries, queries, trades
from controller.market.calendar import Gate
from controller.market.reserves.rules import ReserveGate
from controller.plant.envelope import tuning_note
from controller.plant.outages import Outages
from controller.remote.commands import Activate, Command, Mode, Reserve, Schedule
from controller.service.active_orders import ActiveOrders
from controller.service.alarms import Alarms
from controller.service.capacity_test import CapacityTester
from controller.service.doubt import Doubt
from controller.service.loop import ControlLoop
from controller.service.metering.step_log import StepLog
from controller.service.reserve_duty import ReserveDuty
from controller.service.trading.commitments import Commitments
from controller.signals import Step
from controller.status.model import Status
from controller.status.web.source import Records
from controller.times import DAY_S
from controller.trading.trader import Trader


@dataclass(eq=False)
class DaemonFacade:
    trader: Trader
    plant: Plant
    loop: ControlLoop
    clock: Clock
    journal: Journal
    alarms: Alarms
    commitments: Commitments
    orders: ActiveOrders
    doubt: Doubt
    steps: StepLog
    tester: CapacityTester
    duty: ReserveDuty
    dry_run: bool
    mqtt_connected: Callable[[], bool | None]
    available_mw: Callable[[], float | None]

    @property
    def site(self) -> Site:
        return self.trader.core.site

    def now_s(self) -> float:
        return self.clock.now_s()

    def set_alarm(self, key: str, message: str | None) -> None:
        self.alarms.set(key, message)

    async def has_applied(self, command: Command) -> bool:
        if isinstance(command, Schedule | Reserve):
            return await self.commitments.has_applied(command)
        if isinstance(command, Activate):
            return self.duty.has_applied(command)
        return await self.orders.has_applied(command)

    async def apply(self, command: Command, is_retained: bool = False) -> None:
        self.doubt.watch_clock()
        if isinstance(command, Mode) and command.mode == "auto" and not is_retained:
            self.doubt.end(by_operator=True)
        if isinstance(command, Schedule | Reserve):
            await self.commitments.apply(command, is_retained)
        elif isinstance(command, Activate):
            self.duty.apply(command, is_retained)
        else:
            await self.orders.apply(command, is_retained)

    async def note_refusal(self, topic: str, command_id: str | None, reason: str, sender: dict[str, str]) -> None:
        if not self.journal.trouble:  # a flood must not push steps out of the queue
            self.journal.put(entries.refusal(command_id, self.now_s(), topic, reason, sender))

    async def backlog(self, most: int) -> Sequence[tuple[int, Step]]:
        return await self.steps.backlog(most)

    async def mark_delivered(self, seq: int) -> None:
        self.steps.mark_delivered(seq)

    async def records(self, start_s: int, end_s: int) -> Records:
        book = self.trader.book
        live = queries.Positions(dict(book.committed_mw), dict(book.unconfirmed_mw))
        return await self.journal.read(_records, self.site, start_s, end_s, self.now_s(), live)

    def status(self) -> Status:
        core, loop, steps, site = self.trader.core, self.loop, self.steps, self.site
        now_s = self.now_s()
        gates: list[Gate | ReserveGate] = [*core.calendar.gates(now_s, now_s + 2 * DAY_S)]
        gates += self.trader.reserves.gates_after(now_s)
        gate = min(gates, key=lambda each: each.closes_s, default=None)
        orders = core.orders.active_at(now_s)
        fields = {
            "site": site.site.name,
            "time": int(now_s),
            "controlling": loop.is_turning and loop.has_reading and "control" not in self.alarms.active,
            "mode": "idle" if core.orders.idle else "auto",
            "idle_until": orders.idle_until_s,
            "setpoint": (manual := orders.setpoint) and manual._asdict() | {"until": manual.until_s},
            "capacity_test": self.tester.status,
            "outages": [
                each._asdict() | {"from": each.from_s, "until": each.until_s}
                for each in sorted(Outages.of(site, orders.outages).planned, key=lambda each: each.from_s)
                if each.until_s > now_s
            ],
            "reserves": self.duty.status(now_s, loop.reading),
            "dry_run": self.dry_run,
            "bound": loop.decision.bound,
            "pv_mw": loop.reading.pv_mw,
            "pv_available_mw": self.available_mw(),
            "battery_mw": loop.reading.battery_mw,
            "grid_mw": core.grid_mw(loop.reading),
            "soc_pct": loop.reading.soc_pct,
            "committed_mw": core.committed_mw(now_s),
            "target_mw": loop.decision.target_mw,
            "period_error_mwh": core.error_mwh(now_s),
            "export_limit_mw": orders.limits[0].mw if orders.limits else None,
            "export_limits": [limit._asdict() | {"until": limit.until_s} for limit in orders.limits],
            "beyond_limit_s": loop.limits.beyond_s,
            "beyond_limit_mwh": loop.limits.beyond_mwh,
            "energies": steps.energies_mwh,
            "tuning_note": tuning_note(site),
            "next_gate": gate and {"name": gate.name, "closes": gate.closes_s},
            "planned_at": core.outlook and int(core.outlook.made_s),
            "mqtt_connected": self.mqtt_connected(),
            "telemetry_backlog": steps.seq - steps.delivered_seq if site.mqtt else 0,
            "telemetry_dropped": steps.dropped,
            "devices": list(map(_device, self.plant.devices())),
            "alarms": self.alarms.statuses(),
        }
        return Status.model_validate(fields | steps.ageing.figures(site.battery.ageing))


def _device(device: DeviceStatus) -> dict[str, object]:
    online, detail = (
        device.quality in ("good", "asleep", "planned outage"),
        "" if device.quality == "good" else device.quality,
    )
    power_mw = None if device.role == "terminal" else device.power_mw
    return device._asdict() | {"online": online, "detail": detail, "power_mw": power_mw}


def _records(db: Connection, site: Site, start_s: int, end_s: int, now_s: float, live: queries.Positions) -> Records:
    stored = queries.positions(db, start_s, end_s)
    return Records(
        list(queries.steps(db, start_s, end_s)),
        trades.sent_bids(db, start_s, end_s),
        stored.committed_mw | live.committed_mw,
        stored.unconfirmed_mw | live.unconfirmed_mw,
        queries.forecasts(db, start_s, end_s),
        queries.market(db, start_s, end_s, now_s),
        queries.stored_sun_mwh(db, site, start_s),
        queries.terms(db, site),
    )
