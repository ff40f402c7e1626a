"""What the daemon says of itself. The page, `/api/status`, `/metrics` and `firmsun status` all show this one model."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from controller.control.follower import Bound


class _Part(BaseModel):
    """A time may be given as seconds since the epoch. None, and NaN, are `null` in JSON: not known."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, serialize_by_alias=True)


class DeviceStatus(_Part):
    name: str
    """Unique in the site."""
    role: str
    """`pv`, `wind`, `battery`, `meter` or `terminal`."""
    online: bool
    power_mw: float | None = None
    soc_pct: float | None = None
    detail: str = ""
    """Why it is offline, or a state such as `asleep` or `planned outage`."""


class AlarmStatus(_Part):
    key: str
    """Unique among the active alarms, and the same each time that this one is raised."""
    message: str
    since: datetime
    severity: str = "warning"
    """`warning` or `critical`."""
    shelved_until: datetime | None = None
    """An operator knows of it: nobody should be paged until then."""


class OutageStatus(_Part):
    id: str
    """Its command's, or `site file`."""
    device: str
    start: datetime = Field(alias="from")
    until: datetime
    available_pct: float
    by: str | None = None
    reason: str | None = None


class SetpointStatus(_Part):
    battery_mw: float
    until: datetime
    device: str | None = None
    by: str | None = None
    reason: str | None = None
    is_test: bool = False
    """It belongs to a capacity test."""


class CapacityTestStatus(_Part):
    """Energies are at the battery's AC terminals."""

    state: Literal["filling", "emptying", "refilling", "done", "broken off"]
    time: datetime
    """When it came to this state."""
    device: str | None = None
    discharged_mwh: float | None = None
    soc_span_pct: float | None = None
    """How far that took the SOC."""
    charged_mwh: float | None = None
    efficiency_pct: float | None = None
    """Of the round trip."""


class LimitStatus(_Part):
    source: str
    mw: float
    until: datetime | None = None


class ReserveBlock(_Part):
    product: str
    start: datetime
    until: datetime
    mw: float
    pending: bool
    """It is offered, and held until an award answers."""


class ReserveStatus(_Part):
    fcr_mw: float
    """Held now, as are the next two."""
    afrr_up_mw: float
    afrr_down_mw: float
    frequency_hz: float | None = None
    afrr_setpoint_mw: float = 0.0
    activated_fcr_mw: float = 0.0
    """Its part of the battery's power, positive upwards. The rest is the baseline."""
    activated_afrr_mw: float = 0.0
    blocks: tuple[ReserveBlock, ...] = ()
    """Running or to come."""


class NextGate(_Part):
    name: str
    closes: datetime


class Totals(_Part):
    """A market day so far. The money is None without prices, and leaves out the periods that have none."""

    committed_mwh: float
    delivered_mwh: float
    imbalance_mwh: float
    """The sum over periods of |delivered - committed|."""
    curtailed_mwh: float
    net_eur: float | None = None
    imbalance_eur: float | None = None
    """What surplus earned, less what shortfall cost."""
    unpriced_periods: int = 0
    assumed_s: int = 0
    """How long the grid power was not measured. Delivery and money take it to have been the commitment."""


class Energies(_Part):
    """As measured since the daemon started, up to the last finished step."""

    exported_mwh: float = 0.0
    imported_mwh: float = 0.0
    generated_mwh: float = 0.0
    curtailed_mwh: float = 0.0
    charged_mwh: float = 0.0
    discharged_mwh: float = 0.0


class Verdict(_Part):
    """Is the plant delivering what it sold, and if not, why not?"""

    level: Literal["good", "neutral", "warning", "bad"]
    headline: str
    reason: str = ""


class Status(_Part):
    site: str
    time: datetime
    """Now, on the daemon's clock."""
    controlling: bool
    """The control loop turns and has the readings that it needs. `/healthz` follows this."""
    mode: Literal["auto", "idle"] = "auto"
    idle_until: datetime | None = None
    setpoint: SetpointStatus | None = None
    """While the battery is run by hand."""
    capacity_test: CapacityTestStatus | None = None
    """The one that is running, or else the latest."""
    outages: tuple[OutageStatus, ...] = ()
    """Planned ones that are running or to come."""
    reserves: ReserveStatus | None = None
    dry_run: bool = False
    bound: Bound = "none"
    """What keeps the plant from delivering its commitment, or from acting at all."""
    pv_mw: float | None = None
    pv_available_mw: float | None = None
    """While PV is curtailed, an estimate."""
    battery_mw: float | None = None
    """Positive when discharging."""
    grid_mw: float | None = None
    """Positive when exporting."""
    soc_pct: float | None = None
    committed_mw: float | None = None
    """None: the running period has no position."""
    target_mw: float | None = None
    """The grid power that the tracker aims at."""
    period_error_mwh: float = 0.0
    """Delivered less committed, so far in the running period."""
    export_limit_mw: float | None = None
    """The lowest of the operators' limits, while one is in force."""
    export_limits: tuple[LimitStatus, ...] = ()
    """Each source's, lowest first."""
    beyond_limit_s: float = 0.0
    """How long the meter was beyond the export limit, an order or the import limit, since the daemon started."""
    beyond_limit_mwh: float = 0.0
    energies: Energies = Energies()
    tuning_note: str | None = None
    """What it costs that the control loop is not tuned. None once it is."""
    next_gate: NextGate | None = None
    planned_at: datetime | None = None
    """When the plan in use was made."""
    mqtt_connected: bool | None = None
    """None: the site has no broker."""
    telemetry_backlog: int = 0
    """Steps that wait for the broker."""
    telemetry_dropped: int = 0
    """Steps that waited too long, since the journal began."""
    equivalent_cycles: float | None = None
    """Of the battery, since the journal began."""
    life_used_pct: float | None = None
    expected_lifetime_years: float | None = None
    devices: tuple[DeviceStatus, ...] = ()
    alarms: tuple[AlarmStatus, ...] = ()
    today: Totals | None = None
    """The web server fills in this and the verdict."""
    verdict: Verdict | None = None
