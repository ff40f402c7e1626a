"""Operators' commands: any bytes give a command that the plant can obey, or a refusal that says why not."""

import json
from dataclasses import replace
from datetime import datetime
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import Field, TypeAdapter, ValidationError, model_validator

from controller.display.text import printable
from controller.errors import InputError
from controller.market.orders import DEFAULT_SOURCE, Limit, ManualSetpoint, Orders, Outage
from controller.market.reserves.offers import Award
from controller.market.reserves.rules import Product
from controller.schema import MOST_REMARK, Moment, Percent, Remark, Section, validated

MOST_BYTES = 262_144
MOST_PERIODS = 2000
MOST_OUTAGES = MOST_SHELVES = 100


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
    by: Remark | None = None
    """Who orders it, for the record."""
    reason: Remark | None = None
    """Why."""

    @property
    def scope(self) -> str:
        """An id is a repeat only within this, so that no sender can use up another's."""
        return self.topic


class Schedule(_Command):
    """The confirmed commitment. It replaces the position of each period that it lists, the running one included."""

    topic: ClassVar[str] = "cmd/schedule"
    periods: tuple[Period, ...] = Field((), max_length=MOST_PERIODS)
    """At least one, unless `blocks` is given."""
    gate: CommandId | None = None
    """The `id` of a `bids` message. The periods are then the positions after it, and later trades stay on top."""
    as_trades: bool = Field(False, strict=True)
    """With `gate`: each `mw` is what that gate accepted, and not the position after it."""
    blocks: tuple[CommandId, ...] | None = Field(None, max_length=MOST_PERIODS)
    """With `gate`: the `id` of every block that traded. Under `as_trades` they come on top of `periods`."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.blocks is not None and not self.gate:
            raise ValueError("blocks needs gate, to say whose they are")
        if self.blocks is None and not self.periods:
            raise ValueError("periods: give at least 1")
        return self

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
    """`idle` holds the safe state, and ends a setpoint by hand. `auto` ends `idle`."""

    topic: ClassVar[str] = "cmd/mode"
    mode: Literal["auto", "idle"]
    until: Moment | None = None
    """When `idle` ends by itself."""

    @model_validator(mode="after")
    def _only_idle_ends(self) -> Self:
        if self.until and self.mode == "auto":
            raise ValueError("until is for idle alone")
        return self

    def applied_to(self, orders: Orders) -> Orders:
        if self.mode == "auto":
            return replace(orders, idle=False, idle_until_s=None)
        until_s = int(self.until.timestamp()) if self.until else None
        return replace(orders, idle=True, idle_until_s=until_s, setpoint=None)


class PlanOutage(_Command):
    """A planned outage, or the withdrawal of one, or both to move it."""

    topic: ClassVar[str] = "cmd/outage"
    device: Remark | None = None
    """`battery`, `pv`, `wind`, or one device's name."""
    start: Moment | None = Field(None, alias="from")
    until: Moment | None = None
    available_pct: Percent = Field(0.0, strict=True)
    """What remains of its power and energy."""
    withdraw: CommandId | None = None
    """The `id` of an earlier outage. One that has begun ends now."""

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        given = [each is not None for each in (self.device, self.start, self.until)]
        if not all(given) and (any(given) or not self.withdraw):
            raise ValueError("give device, from and until, or withdraw")
        if self.start and self.until and self.until <= self.start:
            raise ValueError("until must lie after from")
        return self

    def applied_at(self, orders: Orders, now_s: float) -> Orders:
        """Raises InputError."""
        outages = list(orders.outages)
        if self.withdraw:
            if not (old := next((each for each in outages if each.id == self.withdraw), None)) or old.until_s <= now_s:
                raise InputError(f"withdraw: no outage that was ordered as {self.withdraw} is running or to come")
            outages.remove(old)
            if old.from_s < int(now_s):
                outages.append(old._replace(until_s=int(now_s)))
        if self.device and self.start and self.until:
            from_s, until_s = (int(each.timestamp()) for each in (self.start, self.until))
            from_s = max(from_s, int(now_s))  # what has happened was not planned
            outages.append(Outage(self.id, self.device, from_s, until_s, self.available_pct, self.by, self.reason))
        if sum(each.until_s > now_s for each in outages) > MOST_OUTAGES:
            raise InputError(f"{MOST_OUTAGES} outages are planned already: withdraw one")
        return replace(orders, outages=tuple(sorted(outages, key=lambda each: each.until_s)[-MOST_OUTAGES:]))


class _ByHand(_Command):
    until: Moment | None = None
    """When it ends at the latest. Only `null`, which ends it at once, needs none."""
    device: Remark | None = None
    """One battery's name. The others then rest."""

    def _set(self, orders: Orders, battery_mw: float | None, is_test: bool = False) -> Orders:
        if battery_mw is None:
            return replace(orders, setpoint=None)
        if orders.idle:
            raise InputError("the plant is idle: send auto on cmd/mode first")
        if self.until is None:
            raise InputError("until is missing: a battery that is run by hand must return to the market by itself")
        setpoint = ManualSetpoint(battery_mw, int(self.until.timestamp()), self.device, self.by, self.reason, is_test)
        return replace(orders, setpoint=setpoint)


class Setpoint(_ByHand):
    """Runs the battery by hand, whatever was sold. Every limit still holds."""

    topic: ClassVar[str] = "cmd/setpoint"
    battery_mw: float | None = Field(strict=True)
    """Positive discharges. `null` ends it, and a capacity test too."""

    def applied_to(self, orders: Orders) -> Orders:
        return self._set(orders, self.battery_mw)


class CapacityTest(_ByHand):
    """Fills the battery, empties it and fills it again, and reports the energy and the efficiency."""

    topic: ClassVar[str] = "cmd/capacity_test"
    battery_mw: float | None = Field(gt=0, strict=True)
    """The power in both directions. `null` ends the test."""

    def applied_to(self, orders: Orders) -> Orders:
        return self._set(orders, self.battery_mw and -self.battery_mw, is_test=True)


class Shelve(_Command):
    """Silences a known alarm for a time. It stays on record and on the page."""

    topic: ClassVar[str] = "cmd/alarm"
    key: Remark
    """As in `device_down/pv2`. A code alone, as in `device_down`, stands for all its keys."""
    shelve_until: Moment | None
    """`null` takes it off the shelf."""

    @property
    def until(self) -> datetime | None:
        return self.shelve_until

    def applied_to(self, orders: Orders) -> Orders:
        shelves = {key: until_s for key, until_s in orders.shelves if key != self.key}
        if self.until:
            shelves[self.key] = int(self.until.timestamp())
        if len(shelves) > MOST_SHELVES:
            raise InputError(f"{MOST_SHELVES} alarms are shelved already")
        return replace(orders, shelves=tuple(shelves.items()))


class BlockAward(Section):
    product: Product
    block_start: Moment
    mw: float = Field(ge=0, le=1e6, strict=True)
    """All that was won in this block. 0 frees what was offered."""
    price_eur_mw_h: float | None = Field(None, ge=0, le=1e6, strict=True)
    """What is paid. Where a product is paid as bid, the offer's own prices are the default."""


class Reserve(_Command):
    """The pool's awards. Each replaces an earlier one for its product and block."""

    topic: ClassVar[str] = "cmd/reserve"
    awards: tuple[BlockAward, ...] = Field(min_length=1, max_length=MOST_PERIODS)

    @model_validator(mode="after")
    def _in_whole_seconds(self) -> Self:
        if any(each.block_start.microsecond for each in self.awards):
            raise ValueError("block_start must be the start of a block")
        return self

    def as_awards(self) -> list[Award]:
        return [Award(a.product, int(a.block_start.timestamp()), a.mw, a.price_eur_mw_h) for a in self.awards]


class Activate(_Command):
    """The pool's aFRR setpoint. It lapses unless another follows."""

    topic: ClassVar[str] = "cmd/activation"
    mw: float = Field(strict=True)
    """On top of the schedule. Positive is upwards."""
    at: Moment | None = None
    """When it was sent, so that one which was held up on the way is refused."""


Order = ExportLimit | Mode | PlanOutage | Setpoint | CapacityTest | Shelve
Command = Schedule | Order | Reserve | Activate
COMMANDS: dict[str, type[Command]] = {each.topic: each for each in get_args(Command)}


def repeats(command: Command, stored: str) -> bool:
    """Whether it is the command that was journalled under its id. That lacks a schedule's periods that were over."""
    try:
        earlier = type(command).model_validate(json.loads(stored))
    except ValueError:  # garbled, so only the id is known
        return True
    if isinstance(command, Schedule) and isinstance(earlier, Schedule):
        starts = [period.start for period in earlier.periods]
        periods = {each for each in command.periods if command.gate or earlier.gate or each.start >= min(starts)}
        terms = attrgetter("gate", "as_trades", "blocks")
        return terms(command) == terms(earlier) and periods == set(earlier.periods)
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


def sender_in(fields: dict[str, Any]) -> dict[str, str]:
    """`by` and `reason` as far as they are text, so that even a refusal can keep them."""
    return {key: printable(fields[key], MOST_REMARK) for key in ("by", "reason") if isinstance(fields.get(key), str)}


def parse(topic: str, fields: dict[str, Any]) -> Command:
    """`topic` is as in `cmd/mode`. Raises InputError."""
    if (source := topic.removeprefix(f"{ExportLimit.topic}/")) != topic:
        if fields.get("source", source) != source:
            raise InputError(f"{topic} sets the limit of {source} alone: leave source out")
        return validated(ExclusiveLimit, fields | {"source": source}, topic)
    if topic not in COMMANDS:
        raise InputError(f"{topic} is no command: choose from {', '.join(COMMANDS)}")
    return validated(COMMANDS[topic], fields, topic)
