"""Every site on a broker, from the status that each one keeps there."""

import asyncio
import time
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import aiomqtt
from pydantic import ValidationError

from controller.config.service import MqttSettings
from controller.display.text import printable
from controller.remote.mqtt.connection import LINK_ERRORS, ROOT, Backoff, connect, describe, subscribe
from controller.remote.payloads import Presence

State = Literal["offline", "silent", "unreadable", "fault", "stopped", "alarm", "off target", "idle", "dry run", "ok"]
STATES: tuple[State, ...] = get_args(State)  # worst first
NOT_RUNNING = STATES[: STATES.index("alarm")]

_TOPICS = [f"{ROOT}/{'+/' * depth}status" for depth in (1, 2, 3, 4)]  # a site's name may hold slashes
_GRACE_S = 60  # on top of two steps, before a site counts as silent
_QUIET_S = 1.0
_TOLERANCE_MW = 0.05


class Row(NamedTuple):
    site: str
    state: State
    grid_mw: float | None = None
    committed_mw: float | None = None
    soc_pct: float | None = None
    alarms: int = 0
    age_s: int | None = None
    note: str = ""

    @property
    def gap_mw(self) -> float:
        return 0.0 if self.grid_mw is None or self.committed_mw is None else abs(self.grid_mw - self.committed_mw)


class _Heard(NamedTuple):
    row: Row
    at_s: float | None  # None: a retained status with no time
    step_s: int | None


class Fleet:
    def __init__(self, settings: MqttSettings, now_s: Callable[[], float] = time.time) -> None:
        self.trouble: str | None = None  # while the broker is out of reach
        self._settings, self._now_s = settings, now_s
        self._sites: dict[str, _Heard] = {}

    def rows(self) -> list[Row]:
        """Worst first."""
        now_s = self._now_s()
        rows = (_aged(heard, now_s) for heard in self._sites.values())
        return sorted(rows, key=lambda row: (STATES.index(row.state), -row.alarms, -round(row.gap_mw, 1), row.site))

    def take(self, topic: str, payload: bytes, retained: bool) -> None:
        name = topic.removeprefix(f"{ROOT}/").removesuffix("/status")
        if not payload:  # its retained status was deleted
            self._sites.pop(name, None)
            return
        try:
            presence = Presence.model_validate_json(payload)
        except ValidationError:
            row = Row(printable(name, 100), "unreadable", note="its status does not follow the schema")
            self._sites[name] = _Heard(row, None, None)
            return
        # Our own clock dates a live message, so a site whose clock is wrong does not look silent.
        sent_s = presence.time.timestamp() if presence.time else None
        self._sites[name] = _Heard(_row(name, presence), sent_s if retained else self._now_s(), presence.step_s)

    async def look(self) -> None:
        """Listens until no further site appears. Raises `LINK_ERRORS`."""
        async with connect(self._settings) as client:
            await subscribe(client, _TOPICS, qos=0)
            listening, known = asyncio.create_task(self._listen(client)), -1
            try:
                while len(self._sites) > known:
                    known = len(self._sites)
                    if (await asyncio.wait([listening], timeout=_QUIET_S))[0]:
                        listening.result()
            finally:
                listening.cancel()

    async def follow(self) -> None:
        """Listens until it is cancelled, through any outage."""
        backoff = Backoff()
        while True:
            try:
                async with connect(self._settings) as client:
                    await subscribe(client, _TOPICS, qos=0)  # each status replaces the last, so none needs a receipt
                    self.trouble = None
                    await self._listen(client)
            except LINK_ERRORS as error:
                self.trouble = describe(self._settings, error)
            await backoff.pause()

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            self.take(message.topic.value, message.payload, message.retain)


def _row(name: str, presence: Presence) -> Row:
    state, note = _verdict(presence)
    measured = presence.grid_mw, presence.committed_mw, presence.soc_pct
    return Row(printable(name, 100), state, *measured, len(presence.alarms), note=printable(note, 200))


def _verdict(presence: Presence) -> tuple[State, str]:
    if presence.state == "offline":
        return ("stopped", "") if presence.reason == "stopped" else ("offline", presence.reason or "")
    alarms = [alarm for alarm in presence.alarms if not alarm.shelved_until]
    critical = [alarm for alarm in alarms if alarm.severity == "critical"]
    if critical:
        return "fault", critical[0].message
    if not presence.controlling and presence.mode == "auto":
        return "fault", "not controlling"
    if alarms:
        return "alarm", alarms[0].message
    if presence.dry_run:
        return "dry run", ""
    if presence.mode == "idle":
        return "idle", ""
    gap_mw = Row("", "ok", presence.grid_mw, presence.committed_mw).gap_mw
    if presence.bound not in ("none", "no position") and gap_mw > _TOLERANCE_MW:
        return "off target", presence.bound
    return "ok", "" if presence.export_limit_mw is None else f"export limit of {presence.export_limit_mw:g} MW"


def _aged(heard: _Heard, now_s: float) -> Row:
    if heard.at_s is None:
        return heard.row
    age_s = max(int(now_s - heard.at_s), 0)
    if heard.step_s is not None and age_s > 2 * heard.step_s + _GRACE_S:
        return heard.row._replace(state="silent", age_s=age_s, note="it says online, but its status is overdue")
    return heard.row._replace(age_s=age_s)
