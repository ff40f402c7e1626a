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
    meter_mwh: float | None = None  # the meter's counter at the step's end
    from_counter: bool = False  # the daemon was down, and the step has only that counter's word


class OrderSpell(NamedTuple):
    """A part of a step in which an order to limit export was in force. The energies are the plant's."""

    start_s: float
    end_s: float
    source: str
    limit_mw: float
    is_lowest: bool
    is_measured: bool
    is_estimated: bool  # the available energy
    pv_available_mwh: float = 0.0
    pv_mwh: float = 0.0
    battery_mwh: float = 0.0
    grid_mwh: float = 0.0


IN_SERVICE, PLANNED, DARK = "in service", "planned", "dark"  # any other state of a device is a forced outage's cause


class DeviceSpell(NamedTuple):
    """A time in which a device was in one state. It lies within a market day, and within a period if it was out."""

    start_s: float
    end_s: float
    device: str
    role: str
    state: str
    share: float  # of the device that was out
    energy_mwh: float  # generated or discharged
    absent_mwh: float  # what that share gives at its rating
    lost_mwh: float  # what a generator would have given beyond that, as far as other readings tell
    blind_mwh: float  # the part of `absent_mwh` of which none tells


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
