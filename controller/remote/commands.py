"""Operators' commands: any bytes give a command that the plant can obey, or a refusal that says why not."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AwareDatetime, BeforeValidator, Field, TypeAdapter, ValidationError

from controller.config import Site
from controller.errors import InputError
from controller.market.calendar import Calendar
from controller.market.orders import Orders
from controller.schema import Section, validated
from controller.times import DAY_S, iso

MOST_BYTES = 262_144
MOST_PERIODS = 2000
SCHEDULE_AHEAD_DAYS = 14
_TOLERANCE_MW = 1e-6


def _moment(given: object) -> datetime:
    """Pydantic alone would also take a number, and guess whether it counts seconds or milliseconds."""
    try:
        moment = given if isinstance(given, datetime) else datetime.fromisoformat(given)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError("should be a time such as 2026-06-01T10:00:00Z") from None
    if moment.tzinfo is None:
        raise ValueError("has no offset: end it with Z for UTC")
    if not 1971 <= moment.year < 9999:
        raise ValueError("should lie between the years 1971 and 9998")
    return moment.astimezone(UTC)


Moment = Annotated[AwareDatetime, BeforeValidator(_moment)]
CommandId = Annotated[str, Field(min_length=1, max_length=128, pattern=r"^[^\x00-\x1f\x7f]+$", strict=True)]
_ID: TypeAdapter[str] = TypeAdapter(CommandId)


class Period(Section):
    start: Moment
    """The start of a market period."""
    mw: float = Field(strict=True)
    """The mean power to deliver over it. Positive exports."""


class Schedule(Section):
    """The confirmed commitment. It replaces the position of each period that it lists, the running one included."""

    topic: ClassVar[str] = "cmd/schedule"
    id: CommandId
    periods: tuple[Period, ...] = Field(min_length=1, max_length=MOST_PERIODS)

    @property
    def positions_mw(self) -> dict[int, float]:
        return {int(period.start.timestamp()): period.mw for period in self.periods}


class ExportLimit(Section):
    """A cap on export that overrides the market."""

    topic: ClassVar[str] = "cmd/export_limit"
    id: CommandId
    mw: float | None = Field(ge=0, strict=True)
    """`null` lifts the limit."""
    until: Moment | None = None
    """When it ends by itself."""

    def applied_to(self, orders: Orders) -> Orders:
        until_s = int(self.until.timestamp()) if self.until and self.mw is not None else None
        return replace(orders, export_limit_mw=self.mw, until_s=until_s)


class Mode(Section):
    """`idle` holds the safe state until `auto` ends it."""

    topic: ClassVar[str] = "cmd/mode"
    id: CommandId
    mode: Literal["auto", "idle"]

    def applied_to(self, orders: Orders) -> Orders:
        return replace(orders, idle=self.mode == "idle")


Command = Schedule | ExportLimit | Mode
COMMANDS: dict[str, type[Command]] = {Schedule.topic: Schedule, ExportLimit.topic: ExportLimit, Mode.topic: Mode}


def decode(payload: bytes) -> dict[str, Any]:
    """The JSON object in a message. Raises InputError."""
    if len(payload) > MOST_BYTES:
        raise InputError(f"the message is too large: the most is {MOST_BYTES} bytes")
    try:
        fields = json.loads(payload.decode("utf-8-sig"), object_pairs_hook=_without_twins)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(fields, dict):
        raise InputError('the message should be a JSON object, as in {"id": "a1", ...}')
    return fields


def _without_twins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs):
        raise ValueError("an object has the same key twice")
    return fields


def id_in(fields: dict[str, Any]) -> str | None:
    """The id if it is usable, so that even a refusal can carry it."""
    try:
        return _ID.validate_python(fields.get("id"))
    except ValidationError:
        return None


def parse(topic: str, fields: dict[str, Any]) -> Command:
    """`topic` is as in `cmd/mode`. Raises InputError."""
    if topic not in COMMANDS:
        raise InputError(f"{topic} is no command: choose from {', '.join(COMMANDS)}")
    return validated(COMMANDS[topic], fields, topic)


def checked(command: Command, site: Site, calendar: Calendar, now_s: float) -> Command:
    """The command as it applies to this plant now: a schedule loses the periods that are over. Raises InputError."""
    if isinstance(command, Schedule):
        _check_periods(command, site, calendar, now_s)
        running_s = calendar.period_start_s(now_s)
        periods = tuple(period for period in command.periods if period.start.timestamp() >= running_s)
        if not periods:
            raise InputError(f"every period is over: the running one began at {iso(running_s)}")
        return command.model_copy(update={"periods": periods})
    if isinstance(command, ExportLimit) and command.mw is not None:
        # A limit that no flow could reach is a mistake, such as kW for MW. Obeying it would lift the one in force.
        most_mw = max(site.generation_mw + site.battery.power_mw, site.site.export_limit_mw)
        if command.mw > most_mw:
            raise InputError(f"{command.mw:g} MW is above the plant's rating of {most_mw:g} MW; null lifts a limit")
        if command.until and command.until.timestamp() <= now_s:
            raise InputError(f"until has passed: it is now {iso(now_s)}")
    return command


def _check_periods(schedule: Schedule, site: Site, calendar: Calendar, now_s: float) -> None:
    least_mw = -site.import_limit_mw
    most_mw = min(site.site.export_limit_mw, site.generation_mw + site.battery.power_mw)
    seen: set[float] = set()
    for period in schedule.periods:
        start_s = period.start.timestamp()
        if start_s % calendar.period_s:
            raise InputError(f"{period.start.isoformat()} is not the start of a {calendar.period_min}-minute period")
        if start_s in seen:
            raise InputError(f"{iso(start_s)} is listed twice")
        if start_s > now_s + SCHEDULE_AHEAD_DAYS * DAY_S:
            raise InputError(f"{iso(start_s)} is more than {SCHEDULE_AHEAD_DAYS} days ahead")
        if not least_mw - _TOLERANCE_MW <= period.mw <= most_mw + _TOLERANCE_MW:
            limits = f"{least_mw + 0.0:g} to {most_mw:g} MW"
            raise InputError(f"{iso(start_s)}: {period.mw:g} MW is outside the plant's range of {limits}")
        seen.add(start_s)
