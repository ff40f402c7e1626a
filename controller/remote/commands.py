"""Operators' commands: any bytes give a command that the plant can obey, or a refusal that says why not."""

import json
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AwareDatetime, BeforeValidator, Field, TypeAdapter, ValidationError

from controller.errors import InputError
from controller.market.orders import DEFAULT_SOURCE, Limit, Orders
from controller.schema import Section, validated

MOST_BYTES = 262_144
MOST_PERIODS = 2000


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
SourceName = Annotated[str, Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f]+$", strict=True)]
_ID: TypeAdapter[str] = TypeAdapter(CommandId)


class Period(Section):
    start: Moment
    """The start of a market period."""
    mw: float = Field(strict=True)
    """The mean power to deliver over it. Positive exports."""
    price_eur_mwh: float | None = Field(None, strict=True)
    """With `gate`: the price at which that gate cleared this period."""


class _Command(Section):
    topic: ClassVar[str]
    id: CommandId

    @property
    def scope(self) -> str:
        """An id is a repeat only within this, so that no sender can use up another's."""
        return self.topic


class Schedule(_Command):
    """The confirmed commitment. It replaces the position of each period that it lists, the running one included."""

    topic: ClassVar[str] = "cmd/schedule"
    periods: tuple[Period, ...] = Field(min_length=1, max_length=MOST_PERIODS)
    gate: CommandId | None = None
    """The `id` of a `bids` message. The periods are then the positions after it, and later trades stay on top."""
    as_trades: bool = Field(False, strict=True)
    """With `gate`: each `mw` is what that gate accepted, and not the position after it."""

    @property
    def positions_mw(self) -> dict[int, float]:
        return {int(period.start.timestamp()): period.mw for period in self.periods}

    @property
    def prices_eur_mwh(self) -> dict[int, float]:
        return {int(p.start.timestamp()): p.price_eur_mwh for p in self.periods if p.price_eur_mwh is not None}


class ExportLimit(_Command):
    """A cap on export that overrides the market. Each source has its own, and the lowest holds."""

    topic: ClassVar[str] = "cmd/export_limit"
    exclusive: ClassVar[bool] = False
    mw: float | None = Field(ge=0, strict=True)
    """`null` lifts this source's limit."""
    until: Moment | None = None
    """When it ends by itself."""
    source: SourceName = DEFAULT_SOURCE
    """Whose limit it is. On `cmd/export_limit/<source>`, the topic says so."""

    @property
    def scope(self) -> str:
        if self.exclusive:
            return f"{self.topic}/{self.source}"
        return self.topic if self.source == DEFAULT_SOURCE else f"{self.topic} from {self.source}"

    def applied_to(self, orders: Orders) -> Orders:
        if self.mw is None:
            return orders.lifted(self.source)
        until_s = int(self.until.timestamp()) if self.until else None
        return orders.limited(Limit(self.source, self.mw, until_s, self.exclusive))


class ExclusiveLimit(ExportLimit):
    """One that came on its source's own topic, which a broker's ACL can keep from others."""

    exclusive: ClassVar[bool] = True


class Mode(_Command):
    """`idle` holds the safe state until `auto` ends it."""

    topic: ClassVar[str] = "cmd/mode"
    mode: Literal["auto", "idle"]

    def applied_to(self, orders: Orders) -> Orders:
        return replace(orders, idle=self.mode == "idle")


Order = ExportLimit | Mode
Command = Schedule | Order
COMMANDS: dict[str, type[Command]] = {Schedule.topic: Schedule, ExportLimit.topic: ExportLimit, Mode.topic: Mode}


def repeats(command: Command, stored: str) -> bool:
    """Whether it is the command that was journalled under its id. That lacks a schedule's periods that were over."""
    try:
        earlier = type(command).model_validate(json.loads(stored))
    except ValueError:  # garbled, so only the id is known
        return True
    if isinstance(command, Schedule) and isinstance(earlier, Schedule):
        first = min(period.start for period in earlier.periods)
        periods = {period for period in command.periods if command.gate or period.start >= first}
        return (command.gate, command.as_trades, periods) == (earlier.gate, earlier.as_trades, set(earlier.periods))
    return command == earlier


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
    if (source := topic.removeprefix(f"{ExportLimit.topic}/")) != topic:
        if fields.get("source", source) != source:
            raise InputError(f"{topic} sets the limit of {source} alone: leave source out")
        return validated(ExclusiveLimit, fields | {"source": source}, topic)
    if topic not in COMMANDS:
        raise InputError(f"{topic} is no command: choose from {', '.join(COMMANDS)}")
    return validated(COMMANDS[topic], fields, topic)
