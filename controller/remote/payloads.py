"""What the plant publishes, and the JSON Schemas of these models, the commands and the site file."""

import json
from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field

from controller.config import Site
from controller.control.follower import Bound
from controller.market.bids import Bid, gate_id
from controller.market.calendar import Gate
from controller.market.groups import Block, groups_of
from controller.market.reserves.offers import ReserveOffer
from controller.market.reserves.rules import Product, ReserveGate
from controller.remote.commands import COMMANDS
from controller.signals import Step
from controller.status.model import (
    AlarmStatus,
    CapacityTestStatus,
    LimitStatus,
    NextGate,
    OutageStatus,
    ReserveStatus,
    SetpointStatus,
    Status,
)


class Payload(BaseModel):
    """Times may be given as seconds since the epoch. NaN becomes `null`."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    def encoded(self) -> bytes:
        return self.model_dump_json(exclude_unset=True).encode()


class Presence(Payload):
    """Retained, and the last will. An offline plant gives only `state`, `reason` and, if it stopped, `time`."""

    state: Literal["online", "offline"]
    reason: Literal["stopped", "connection lost"] | None = None
    time: datetime | None = None
    step_s: int | None = None
    """The status is renewed about this often."""
    controlling: bool = True
    mode: Literal["auto", "idle"] = "auto"
    idle_until: datetime | None = None
    setpoint: SetpointStatus | None = None
    capacity_test: CapacityTestStatus | None = None
    outages: tuple[OutageStatus, ...] = ()
    reserves: ReserveStatus | None = None
    dry_run: bool = False
    bound: Bound | str = "none"
    """What keeps the plant from delivering its commitment. Later versions may add causes."""
    grid_mw: float | None = None
    committed_mw: float | None = None
    soc_pct: float | None = None
    export_limit_mw: float | None = None
    """The lowest of the operators' limits, while one is in force."""
    export_limits: tuple[LimitStatus, ...] = ()
    """Each source's, lowest first."""
    next_gate: NextGate | None = None
    alarms: tuple[AlarmStatus, ...] = ()
    """Those that are active."""
    telemetry_backlog: int = 0
    """Steps that wait to be sent."""
    telemetry_dropped: int = 0
    """Steps that waited longer than `mqtt.backlog_days`, and will never be sent."""
    messages_dropped: int = 0
    """Alarms, acks and bids that found the queue for the broker full, since the daemon started."""

    @property
    def gist(self) -> object:
        """A change in this is told at once, and not only at the next step."""
        alarms = [(alarm.key, alarm.severity, alarm.shelved_until) for alarm in self.alarms]
        orders = self.idle_until, self.setpoint, self.outages, self.export_limits
        return self.controlling, self.mode, orders, self.capacity_test, alarms

    @classmethod
    def online(cls, status: Status, step_s: int, dropped: int) -> Self:
        shared = {name: _rounded(getattr(status, name)) for name in cls.model_fields.keys() & Status.model_fields}
        own = {"state": "online", "time": int(status.time.timestamp()), "step_s": step_s, "messages_dropped": dropped}
        return cls.model_validate(shared | own)


class Telemetry(Payload):
    """One step. Powers are means over it, SOC is at its end, and `null` was not measured."""

    seq: int = Field(ge=1)
    """1, 2, 3, ... across restarts. A step may arrive twice."""
    time: datetime
    duration_s: int
    pv_available_mw: float | None
    pv_mw: float | None
    battery_mw: float | None
    """Positive when discharging."""
    grid_mw: float | None
    """Positive when exporting."""
    committed_mw: float | None
    soc_pct: float | None
    pv_estimated: bool = False
    """Curtailing or an outage hid the available power, so `pv_available_mw` is an estimate."""

    @classmethod
    def of(cls, seq: int, step: Step) -> Self:
        columns = {name: _rounded(value) for name, value in step._asdict().items()}
        return cls.model_validate(columns | {"seq": seq, "time": step.time_s})


class BidLine(Payload):
    id: str
    """The same for one gate, period and price step however often it is sent. A resend adds no volume."""
    period_start: datetime
    position_mw: float
    """The total held if this bid, the steps before it and all pending bids are accepted."""
    trade_mw: float
    """Its change. Positive sells, negative buys."""
    limit_price_eur_mwh: float
    """The least for a sale, the most for a purchase."""


class BlockPeriod(Payload):
    period_start: datetime
    trade_mw: float
    """Positive sells, negative buys. It comes on top of the period's lines in `bids`."""


class BlockOrder(Payload):
    """One timing of an exclusive group. It only sells or only buys, and has 0 MW in a period that it does not list."""

    id: str
    """The same however often it is sent. A result may name it."""
    group: str
    """At most one of the blocks that share this may trade."""
    limit_price_eur_mwh: float
    minimum_acceptance_ratio: float
    """Always 1: all or nothing."""
    periods: tuple[BlockPeriod, ...]

    @classmethod
    def of(cls, block: Block) -> Self:
        periods = [{"period_start": bid.period_start_s, "trade_mw": bid.trade_mw} for bid in block]
        head = {"id": block[0].block_id, "group": block[0].group_id, "minimum_acceptance_ratio": 1}
        return cls.model_validate(head | {"limit_price_eur_mwh": block[0].limit_price_eur_mwh, "periods": periods})


class GateBids(Payload):
    """One gate's bids."""

    id: str
    gate: str
    closes: datetime
    """Discard the message if it reaches you later than this."""
    submitted_at: datetime
    period_s: int
    bids: tuple[BidLine, ...]
    blocks: tuple[BlockOrder, ...] = ()
    """Only where exclusive groups are offered."""

    @classmethod
    def of(cls, gate: Gate, bids: Sequence[Bid], period_s: int) -> Self:
        lines = [bid._asdict() | {"id": bid.id, "period_start": bid.period_start_s} for bid in bids if not bid.group]
        head: dict[str, object] = {"id": gate_id(gate.name, gate.closes_s), "gate": gate.name, "closes": gate.closes_s}
        if blocks := [BlockOrder.of(block) for group in groups_of(bids) for block in group.blocks.values()]:
            head["blocks"] = blocks
        return cls.model_validate(head | {"submitted_at": bids[0].submitted_s, "period_s": period_s, "bids": lines})


class OfferLine(Payload):
    id: str
    """The same however often it is sent. A resend adds no volume."""
    product: Product
    block_start: datetime
    duration_s: int
    offered_mw: float
    """This price step's. The steps of one block add up."""
    limit_price_eur_mw_h: float


class ReserveBids(Payload):
    """One reserve gate's offers."""

    id: str
    closes: datetime
    """Discard the message if it reaches you later than this."""
    submitted_at: datetime
    offers: tuple[OfferLine, ...]

    @classmethod
    def of(cls, gate: ReserveGate, offers: Sequence[ReserveOffer]) -> Self:
        lines = [
            o._asdict() | {"id": o.id, "block_start": o.start_s, "duration_s": o.end_s - o.start_s} for o in offers
        ]
        head = {"id": gate.id, "closes": gate.closes_s, "submitted_at": offers[0].submitted_s}
        return cls.model_validate(head | {"offers": lines})


class AlarmChange(Payload):
    """An alarm was raised or cleared. The status lists those that are active."""

    key: str
    state: Literal["raised", "cleared"]
    time: datetime
    severity: str = "warning"
    shelved_until: datetime | None = None
    message: str


class Ack(Payload):
    """The answer to a command, sent once it is on disk."""

    id: str | None
    """`null` if the message had no id that could be read."""
    ok: bool
    error: str | None = None
    """Why it was refused."""
    dry_run: bool = False
    """A dry run takes the command into its decisions, but the devices are not told."""


def _rounded(value: object) -> object:
    return round(value, 4) + 0.0 if isinstance(value, float) else value


MODELS: dict[str, type[BaseModel]] = {
    "site": Site,
    "status": Presence,
    "telemetry": Telemetry,
    "bids": GateBids,
    "reserve_bids": ReserveBids,
    "alarms": AlarmChange,
    "ack": Ack,
    **{topic.replace("/", "-"): model for topic, model in COMMANDS.items()},
}


def schema_text(name: str) -> str:
    schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **MODELS[name].model_json_schema()}
    return json.dumps(schema, indent=2, ensure_ascii=False) + "\n"
