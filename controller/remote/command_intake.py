"""Where commands are taken in, from MQTT and from the inbox alike: checked, applied once, and answered."""

import asyncio
import re
from contextlib import AbstractAsyncContextManager, nullcontext
from functools import partial
from pathlib import Path

import structlog

from controller.config import Site
from controller.display.text import printable
from controller.errors import InputError
from controller.feeds.drop_folder import DropFolder, Dropped
from controller.feeds.reader_process import MOST_FEED_BYTES, in_child
from controller.market.bids import gate_id
from controller.market.calendar import Calendar
from controller.market.gate_ids import gate_with_id
from controller.plant.envelope import envelope_at
from controller.remote.commands import (
    Activate,
    CapacityTest,
    Command,
    ExportLimit,
    PlanOutage,
    Reserve,
    Schedule,
    Setpoint,
    Shelve,
    decode,
    id_in,
    parse,
    sender_in,
)
from controller.remote.daemon_access import DaemonAccess
from controller.remote.payloads import Ack
from controller.schema import suggestion
from controller.times import DAY_S, iso

log = structlog.get_logger()

_PLAIN_ID = re.compile(rb'"id"\s*:\s*"([ !#-\[\]-~]{1,128})"')
SCHEDULE_AHEAD_DAYS, BY_HAND_DAYS = 14, 7
_TOLERANCE_MW = 1e-6
_SCAN_S = 1.0
_OPEN_NUMBER = re.compile(rb"[0-9.,;-]\Z")
_CUT_NUMBER = re.compile(rb"([0-9]\.|;-?[0-9]+,)\Z")  # no whole table ends in a decimal mark
STALL_S = 5.0
_READ_SCHEDULE = "controller.remote.schedule_file:schedule_fields"


class CommandIntake:
    def __init__(self, site: Site, calendar: Calendar, daemon: DaemonAccess) -> None:
        self.site, self._calendar, self._daemon = site, calendar, daemon
        self._schedules, self._orders = asyncio.Lock(), asyncio.Lock()  # an order never waits for a schedule
        self.is_closed = False  # the daemon is stopping, and the devices would not hear of another order

    async def submit(self, topic: str, payload: bytes, is_retained: bool = False) -> Ack:
        """Raises OSError if the command could not be put on disk."""
        try:
            fields = decode(payload)
        except InputError as error:
            return await self.refuse(topic, guess_id(payload), str(error))
        return await self.submit_fields(topic, fields, is_retained)

    async def submit_fields(self, topic: str, fields: dict[str, object], is_retained: bool = False) -> Ack:
        command_id = id_in(fields)
        try:
            command = parse(topic, fields)
            async with self._turn_of(command):
                # Before any check: a repeat gets the same answer, although its periods may be over by now.
                if not await self._daemon.has_applied(command):
                    if self.is_closed:
                        raise OSError("the daemon is stopping")
                    command = checked(command, self.site, self._calendar, self._daemon.now_s())
                    await self._daemon.apply(command, is_retained)
        except InputError as error:
            return await self.refuse(topic, command_id, str(error), sender_in(fields))
        return Ack(id=command_id, ok=True, dry_run=True) if self._daemon.dry_run else Ack(id=command_id, ok=True)

    def _turn_of(self, command: Command) -> AbstractAsyncContextManager[object]:
        if isinstance(command, Activate):  # it needs no disk, so it waits for nothing
            return nullcontext()
        return self._schedules if isinstance(command, Schedule | Reserve) else self._orders

    async def refuse(
        self, topic: str, command_id: str | None, reason: str, sender: dict[str, str] | None = None
    ) -> Ack:
        topic, reason = printable(topic, 100), printable(reason, 500)  # it may quote the sender's own keys
        log.warning("a command was refused", topic=topic, id=command_id and printable(command_id), reason=reason)
        await self._daemon.note_refusal(topic, command_id, reason, sender or {})
        return Ack(id=command_id, ok=False, error=reason)


def guess_id(payload: bytes) -> str | None:
    """For the answer to a message that is too large or too broken to parse."""
    found = _PLAIN_ID.search(payload[:1000]) or _PLAIN_ID.search(payload[-1000:])
    return found[1].decode() if found else None


def checked(command: Command, site: Site, calendar: Calendar, now_s: float) -> Command:
    """The command as it applies: a schedule that names no gate loses the periods that are over. Raises InputError."""
    if isinstance(command, ExportLimit):
        _check_limit(command, site)
    if isinstance(command, PlanOutage) and command.device and (fault := site.unknown_device(command.device)):
        raise InputError(f"device: {fault}")
    if isinstance(command, Shelve) and (fault := site.unknown_alarm(command.key)):
        raise InputError(f"key: {fault}")
    if isinstance(command, Setpoint | CapacityTest):
        _check_setpoint(command, site, now_s)
    if not isinstance(command, Schedule):
        is_lifted = isinstance(command, ExportLimit) and command.mw is None
        if (until := getattr(command, "until", None)) and until.timestamp() <= now_s and not is_lifted:
            raise InputError(f"until has passed: it is now {iso(now_s)}")
        return command
    _check_starts(command, calendar, now_s)
    if command.gate:
        _check_gate(command, command.gate, calendar, now_s + site.market.bid_lead_s)
        return command
    if command.as_trades:
        raise InputError("accepted trades need gate, to say whose they are")
    if command.prices_eur_mwh:
        raise InputError("price_eur_mwh needs gate, to say whose price it is")
    least_mw, most_mw = envelope_at(site).position_range_mw
    for start_s, position_mw in command.positions_mw.items():
        check_position(start_s, position_mw, least_mw, most_mw)
    running_s = calendar.period_start_s(now_s)
    periods = tuple(period for period in command.periods if period.start.timestamp() >= running_s)
    if not periods:
        raise InputError(f"every period is over: the running one began at {iso(running_s)}")
    return command.model_copy(update={"periods": periods})


def check_position(start_s: int, position_mw: float, least_mw: float, most_mw: float) -> None:
    if not least_mw - _TOLERANCE_MW <= position_mw <= most_mw + _TOLERANCE_MW:
        limits = f"{least_mw + 0.0:g} to {most_mw:g} MW"
        raise InputError(f"{iso(start_s)}: {position_mw:g} MW is outside the plant's range of {limits}")


def _check_limit(limit: ExportLimit, site: Site) -> None:
    if limit.mw is None:
        return
    # A limit that no flow could reach is a mistake, such as kW for MW. Obeying it would lift the one in force.
    envelope = envelope_at(site)
    most_mw = max(envelope.generation_mw + envelope.discharge_mw, envelope.export_limit_mw)
    if limit.mw > most_mw:
        raise InputError(f"{limit.mw:g} MW is above the plant's rating of {most_mw:g} MW; null lifts a limit")


def _check_setpoint(order: Setpoint | CapacityTest, site: Site, now_s: float) -> None:
    if order.battery_mw is None:
        return
    if not (most_mw := envelope_at(site).discharge_mw):
        raise InputError("the site has no battery")
    if abs(order.battery_mw) > most_mw:
        raise InputError(f"{order.battery_mw:g} MW is beyond the battery's rating of {most_mw:g} MW")
    batteries = [name for name, role, _ in site.devices() if role == "battery"]
    if order.device and order.device not in batteries:
        raise InputError(f"device: the site has no such battery: {suggestion(order.device, batteries)}")
    if order.until and order.until.timestamp() > now_s + BY_HAND_DAYS * DAY_S:
        raise InputError(f"until is more than {BY_HAND_DAYS} days ahead")


def _check_starts(schedule: Schedule, calendar: Calendar, now_s: float) -> None:
    seen: set[float] = set()
    for period in schedule.periods:
        start_s = period.start.timestamp()
        if start_s % calendar.period_s:
            raise InputError(f"{period.start.isoformat()} is not the start of a {calendar.period_min}-minute period")
        if start_s in seen:
            raise InputError(f"{iso(start_s)} is listed twice")
        if start_s > now_s + SCHEDULE_AHEAD_DAYS * DAY_S:
            raise InputError(f"{iso(start_s)} is more than {SCHEDULE_AHEAD_DAYS} days ahead")
        seen.add(start_s)


def _check_gate(result: Schedule, given_id: str, calendar: Calendar, bid_until_s: float) -> None:
    """Under a wrong gate, the right one's pending bids would go on top of their own result."""
    if (gate := gate_with_id(calendar, given_id)) is None:
        last = calendar.gates(bid_until_s - 2 * DAY_S, bid_until_s)[-1]
        example = gate_id(last.name, last.closes_s)
        raise InputError(f"gate: there is no gate {given_id}: give the id of a bids message, such as {example}")
    if gate.closes_s > bid_until_s:
        raise InputError(f"gate: {given_id} has not been bid yet")
    open_until_s = max(each.end_s for each in calendar.gates(gate.closes_s - 2 * DAY_S, gate.closes_s))
    for start_s in result.positions_mw:
        if not gate.closes_s - DAY_S <= start_s < open_until_s:
            raise InputError(f"{iso(start_s)} was not being traded at the gate {given_id}")


async def watch_inbox(
    folder: Path, site: Site, intake: CommandIntake, daemon: DaemonAccess, drop_folder: type[DropFolder]
) -> None:
    """Each schedule file becomes a command, so it is checked and journalled as one that came by MQTT."""
    inbox = drop_folder(folder, partial(_take_file, site, intake))
    while True:
        try:
            await inbox.take_settled_files()
            daemon.set_alarm("inbox", inbox.refusal and f"a schedule file was refused: {inbox.refusal}")
        except OSError as error:
            daemon.set_alarm("inbox", f"no schedule can be taken from {folder}: {error}")
        await asyncio.sleep(_SCAN_S)


async def _whole_content(file: Dropped) -> bytes:
    """A table that ends inside a number may be a stalled upload that the kernel does not see, as on a network share.

    Raises FileNotFoundError if it goes on, and InputError if it is plainly cut short.
    """
    content = await file.read(MOST_FEED_BYTES)
    if _OPEN_NUMBER.search(content[-1:]):
        await asyncio.sleep(STALL_S)
        if (await asyncio.to_thread(file.path.stat)).st_size != file.size:
            raise FileNotFoundError(file.path)
    if _CUT_NUMBER.search(content[-30:]):
        raise InputError(f"{file.name}: it ends in the middle of a number, and is read again if its upload goes on")
    return content


async def _take_file(site: Site, intake: CommandIntake, file: Dropped) -> str | None:
    command_id = f"file-{file.id}"  # it stops a second application if the daemon dies before the file has moved
    try:
        fields = await in_child(_READ_SCHEDULE, file.name, await _whole_content(file), site)
    except InputError as error:
        return (await intake.refuse(Schedule.topic, command_id, str(error))).error
    ack = await intake.submit_fields(
        Reserve.topic if "awards" in fields else Schedule.topic, {"id": command_id, **fields}
    )
    return ack.error and f"{file.name}: {ack.error}"
