"""The daemon as the remote interface and the status page see it."""

from collections.abc import Sequence
from sqlite3 import Connection
from typing import TYPE_CHECKING

from controller.devices.supervision.health import DeviceStatus
from controller.journal import entries, queries
from controller.remote.commands import Command
from controller.service.metering.step_averager import grid_mw
from controller.signals import Step
from controller.status.model import Status
from controller.status.web.source import Records
from controller.times import DAY_S

if TYPE_CHECKING:
    from controller.service.daemon import Daemon


class DaemonFacade:
    def __init__(self, daemon: "Daemon") -> None:
        self._daemon = daemon

    def now_s(self) -> float:
        return self._daemon.clock.now_s()

    def set_alarm(self, key: str, message: str | None) -> None:
        self._daemon.alarms.set(key, message)

    async def has_applied(self, command_id: str) -> bool:
        return await self._daemon.commitments.has_applied(command_id)

    async def apply(self, command: Command) -> None:
        await self._daemon.commitments.apply(command)

    async def note_refusal(self, topic: str, command_id: str | None, reason: str) -> None:
        if not self._daemon.journal.trouble:  # a flood must not push steps out of the queue
            self._daemon.journal.put(entries.refusal(command_id, self.now_s(), topic, reason))

    async def backlog(self, most: int) -> Sequence[tuple[int, Step]]:
        return await self._daemon.steps.backlog(most)

    async def mark_delivered(self, seq: int) -> None:
        self._daemon.steps.mark_delivered(seq)

    async def records(self, start_s: int, end_s: int) -> Records:
        book = self._daemon.core.book
        live = queries.Positions(dict(book.committed_mw), dict(book.unconfirmed_mw))
        return await self._daemon.journal.read(_records, start_s, end_s, self.now_s(), live)

    def status(self) -> Status:
        daemon, now_s = self._daemon, self.now_s()
        core, loop, steps, site = daemon.core, daemon.loop, daemon.steps, daemon.site
        gate = next(iter(core.calendar.gates(now_s, now_s + 2 * DAY_S)), None)
        ordered_mw = core.orders.limit_mw(float("inf"), now_s)
        fields = {
            "site": site.site.name,
            "time": int(now_s),
            "controlling": loop.is_turning and loop.has_reading and "control" not in daemon.alarms.active,
            "mode": "idle" if core.orders.idle else "auto",
            "dry_run": daemon.dry_run,
            "bound": loop.decision.bound,
            "pv_mw": loop.reading.pv_mw,
            "battery_mw": loop.reading.battery_mw,
            "grid_mw": grid_mw(loop.reading),
            "soc_pct": loop.reading.soc_pct,
            "committed_mw": core.committed_mw(now_s),
            "target_mw": loop.decision.target_mw,
            "period_error_mwh": core.error_mwh(now_s),
            "export_limit_mw": ordered_mw if ordered_mw == core.orders.export_limit_mw else None,
            "next_gate": gate and {"name": gate.name, "closes": gate.closes_s},
            "planned_at": core.outlook and int(core.outlook.made_s),
            "mqtt_connected": daemon.remote.connected,
            "telemetry_backlog": steps.seq - steps.delivered_seq if site.mqtt else 0,
            "telemetry_dropped": steps.dropped,
            "devices": list(map(_device, daemon.plant.devices())),
            "alarms": daemon.alarms.statuses(),
        }
        return Status.model_validate(fields | steps.ageing.figures(site.battery.ageing))


def _device(device: DeviceStatus) -> dict[str, object]:
    online, detail = device.quality in ("good", "asleep"), "" if device.quality == "good" else device.quality
    return device._asdict() | {"online": online, "detail": detail}


def _records(db: Connection, start_s: int, end_s: int, now_s: float, live: queries.Positions) -> Records:
    stored = queries.positions(db, start_s, end_s)
    return Records(
        list(queries.steps(db, start_s, end_s)),
        queries.sent_bids(db, start_s, end_s),
        stored.committed_mw | live.committed_mw,
        stored.unconfirmed_mw | live.unconfirmed_mw,
        queries.forecasts(db, start_s, end_s),
        queries.market(db, start_s, end_s, now_s),
    )
