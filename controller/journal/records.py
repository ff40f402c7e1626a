"""What the journal holds beside steps and bids: why they came about, and the state that a restart takes up."""

from typing import Any, Literal, NamedTuple

from controller.control.follower import Bound
from controller.market.bids import Bid

# `pending` bids are stored, and may be on their way. An `unseen` gate may have had bids of which there is no record.
Outcome = Literal["pending", "sent", "perhaps sent", "unseen", "missed", "dry run"]


class StepReasons(NamedTuple):
    """The inputs of the tracker's last decision in a step, that decision, and the follower's last setpoints."""

    start_soc_pct: float | None = None
    seen_pv_mw: float | None = None
    seen_soc_pct: float | None = None
    charge_limit_mw: float | None = None
    discharge_limit_mw: float | None = None
    battery_share: float | None = None
    export_limit_mw: float | None = None
    error_mwh: float | None = None
    target_mw: float | None = None
    battery_setpoint_mw: float | None = None
    pv_limit_mw: float | None = None
    bound: Bound = "no reading"  # the limit that held for longest
    bound_s: float = 0.0
    limit_source: str | None = None  # whose order `export_limit_mw` was: the lowest in the step
    beyond_limit_s: float = 0.0  # as metered: the export limit, an order or the import limit
    beyond_limit_mwh: float = 0.0
    shaped_by: str | None = None  # what moved the target off the steady power: "ramp", "price" or "floor price"


class GateRecord(NamedTuple):
    closes_s: int
    name: str
    outcome: Outcome
    reasons: dict[str, Any] | None  # None: it was never planned
    bids: list[Bid]


class Gap(NamedTuple):
    """Why the journal may lack something that the plant did."""

    cause: str
    is_at_end: bool = True  # it is whole up to some time. If not, anything may be missing


class Bearings(NamedTuple):
    """Where the journal stands in time, and what is in doubt."""

    seen_s: float | None = None  # what the clock showed when this was written
    stopped: bool = True  # in good order
    lowest_mw: float | None = None  # the export limit that the devices were told to keep then
    doubt: str | None = None  # why the record is in doubt
    unseen_after_s: float | None = None  # the gates since then have yet to be entered as unseen
    clock_off_s: float = 0.0  # how far the clock is ahead of the time that the journal believes
    downtime_s: float = 0.0  # how much later than that it may really be


class AlarmRecord(NamedTuple):
    key: str
    raised_s: float
    message: str
    until_s: float | None = None  # when it clears by itself
    cleared_s: float | None = None
    severity: str = "warning"
    shelved_until_s: int | None = None


class CommandRecord(NamedTuple):
    time_s: int
    topic: str
    id: str | None
    by: str | None  # over Modbus, the client's address
    reason: str | None
    content: str  # its other fields as JSON. Empty if it was refused, or is older than the retention
    error: str | None  # why it was refused


class Delivery(NamedTuple):
    """What one period has delivered so far, and the meter's counter when that last moved in it."""

    start_s: int = 0
    measured_s: float = 0.0
    delivered_mwh: float = 0.0
    metered_s: float = 0.0
    meter_mwh: float | None = None
    accounted_s: float = 0.0  # what has been measured since then
    accounted_mwh: float = 0.0
    withheld_mwh: float = 0.0  # what orders kept from the grid, and must not be made up
