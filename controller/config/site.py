"""The site file's root, and the sections for the site, its market and its control."""

import os
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from controller.config.devices import TerminalSettings
from controller.config.feeds import FeedSettings
from controller.config.papers import MartinezRicoSettings, NunezReyesSettings
from controller.config.plant import BatterySettings, MeterSettings, PvSettings, WindSettings
from controller.config.service import HttpSettings, JournalSettings, MqttSettings, RemoteControlSettings
from controller.market.calendar import calendar_names
from controller.methods import HINDSIGHT_PRICES, HINDSIGHT_PV, PRICE_FORECASTERS, PV_FORECASTERS, STRATEGIES
from controller.schema import RelativePath, Section, ZoneName, beside_file, suggestion

SolverName = Literal["auto", "daqp", "ecos"]


def _one_of(*names: str) -> AfterValidator:
    def check(name: str) -> str:
        if name not in names:
            raise ValueError(f"unknown name {name!r}: {suggestion(name, list(names))}")
        return name

    return AfterValidator(check)


def _default_state_dir() -> Path:
    return Path(os.environ.get("STATE_DIRECTORY", "state").split(":")[0])


class SiteSettings(Section):
    """The plant's place and its grid connection."""

    name: str = Field(min_length=1, max_length=100)
    """Part of every MQTT topic."""
    latitude: float = Field(ge=-90, le=90)
    """In degrees; north is positive."""
    longitude: float = Field(ge=-180, le=180)
    """In degrees; east is positive."""
    export_limit_mw: float = Field(gt=0)
    """The most that the grid connection may take."""
    grid_charging: bool = False
    """Whether the battery may charge from the grid."""
    import_limit_mw: float | None = Field(None, gt=0)
    """The most that the grid connection may give, own use included. By default the export limit."""
    ramp_mw_per_min: float | None = Field(None, gt=0)
    """The fastest change of grid power. An export limit overrides it."""
    own_use_mw: float = Field(0.0, ge=0)
    """Drawn at all times. It may be imported even without `grid_charging`."""
    loss_pct: float = Field(0.0, ge=0, le=20)
    """The share of the power of PV and battery, in either direction, that is lost before the grid connection."""
    timezone: ZoneName = "Europe/Madrid"
    """For displays, and for file times without an offset."""
    state_dir: RelativePath = Field(default_factory=_default_state_dir, validate_default=True)
    """Where the journal is kept: by default systemd's STATE_DIRECTORY, else `state`."""

    @model_validator(mode="after")
    def _own_use_can_be_imported(self) -> Self:
        if self.import_limit_mw is not None and self.own_use_mw > self.import_limit_mw:
            raise ValueError("own_use_mw counts towards import_limit_mw, so it cannot be above it")
        return self


class MarketSettings(Section):
    """How the plant trades and is settled: see [Markets](markets.md)."""

    calendar: str
    """A built-in calendar's name, or the path of a TOML calendar."""
    commitment: Literal["bids", "schedule"] = "bids"
    """`bids`: a bid handed over in time counts until a schedule replaces it. `schedule`: only schedules count."""
    bid_lead_s: int = Field(300, ge=10, le=3600)
    """How long before a gate closes the planner starts."""
    bid_steps: int = Field(1, ge=1, le=256)
    """The most price steps in one period's bid. A live plant needs `commitment = "schedule"` for more than one."""
    min_sell_price_eur_mwh: float = -50.0
    """No sale has a lower limit price. It is the limit of a sale that the strategy does not price."""
    max_buy_price_eur_mwh: float = 1000.0
    """No purchase has a higher limit price. It is the limit of a purchase that the strategy does not price."""
    max_gate_volume_mwh: float | None = Field(None, gt=0)
    """The most energy traded at one gate, sales and purchases added up."""
    spread_eur_mwh: float = Field(0.0, ge=0)
    """What each MWh of an intraday trade costs on top of its price."""
    premium_eur_mwh: float = Field(0.0, ge=0)
    """Earned on exports of energy from PV or wind, also through the battery, unless the day-ahead price is negative."""
    import_fee_eur_mwh: float = Field(0.0, ge=0)
    """Network charges and levies on imports."""
    imbalance_pricing: Literal["dual", "single"] = "dual"
    """`single` settles both directions at one price: the mean of the two, where a series gives two."""
    surplus_penalty_pct: float = 13.0
    """Without imbalance prices, surplus earns the price less this share of its size."""
    shortfall_penalty_pct: float = 14.0
    """Without imbalance prices, shortfall costs the price plus this share of its size."""
    outbox: RelativePath | None = None
    """A folder that receives each gate's bids as a CSV file."""
    inbox: RelativePath | None = None
    """A folder that is watched for schedules."""

    @property
    def live_refusal(self) -> str | None:
        """Why no plant can run these settings, although a backtest can."""
        if self.bid_steps > 1 and self.commitment == "bids":
            return (
                f'market.bid_steps is {self.bid_steps}, but under commitment = "bids" a plant cannot know which steps '
                'cleared: set commitment = "schedule", or bid_steps = 1'
            )
        return None

    @field_validator("calendar")
    @classmethod
    def _name_or_path(cls, calendar: str, info: ValidationInfo) -> str:
        if calendar in calendar_names():
            return calendar
        path = beside_file(Path(calendar), info)
        if path.suffix.lower() != ".toml" and not path.is_file():
            raise ValueError(f"unknown calendar {calendar!r}: {suggestion(calendar, calendar_names())}")
        return str(path)


class ControlSettings(Section):
    """The methods, and the pace of control."""

    strategy: Annotated[str, _one_of(*STRATEGIES)] = "firming"
    """See [Strategies](strategies.md)."""
    forecast: Annotated[str, _one_of(*PV_FORECASTERS, *HINDSIGHT_PV)] = "auto"
    """See [PV forecasts](forecasts.md)."""
    price_forecast: Annotated[str, _one_of(*PRICE_FORECASTERS, *HINDSIGHT_PRICES)] = "auto"
    """See [Price forecasts](price-forecasts.md)."""
    step_s: int = Field(120, ge=1, le=900)
    """The tracker's step."""
    follow_s: int = Field(5, ge=1, le=300)
    """The follower's cycle: devices are read and written this often."""
    revert_s: int = Field(30, ge=1, le=3600)
    """The devices fall back to the safe state after this long without the controller."""
    solver: SolverName = "auto"
    """`auto`: the daemon plans with cvxpy + ECOS; the tracker and fast backtests use DAQP."""
    nunez_reyes: NunezReyesSettings = NunezReyesSettings()
    martinez_rico: MartinezRicoSettings = MartinezRicoSettings()

    @property
    def hindsight(self) -> bool:
        return self.forecast in HINDSIGHT_PV or self.price_forecast in HINDSIGHT_PRICES

    @model_validator(mode="after")
    def _timers_are_fed(self) -> Self:
        if self.revert_s < self.follow_s:
            raise ValueError("revert_s must not be below follow_s, or the devices revert between two cycles")
        return self


class Site(Section):
    """A whole site file."""

    site: SiteSettings
    pv: PvSettings = PvSettings(rated_mw=0)
    battery: BatterySettings
    market: MarketSettings
    wind: WindSettings | None = None
    meter: MeterSettings = MeterSettings()
    terminal: TerminalSettings = TerminalSettings()
    control: ControlSettings = ControlSettings()
    journal: JournalSettings = JournalSettings()
    feeds: FeedSettings = FeedSettings()
    mqtt: MqttSettings | None = None
    http: HttpSettings | None = None
    remote_control: tuple[RemoteControlSettings, ...] = ()

    @property
    def generation_mw(self) -> float:
        """The rating of PV and wind together."""
        return self.pv.rated_mw + (self.wind.rated_mw if self.wind else 0.0)

    @property
    def rating_mw(self) -> float:
        """The plant's size, of which tolerances are shares: its generators' rating, or else its battery's."""
        return self.generation_mw or self.battery.power_mw

    @model_validator(mode="after")
    def _name_fits_a_topic(self) -> Self:
        if self.mqtt and set(self.site.name) & set("+#\0"):
            raise ValueError("site.name is part of MQTT topics, so it cannot hold + or #")
        return self

    @field_validator("remote_control")
    @classmethod
    def _one_for_each_party(cls, servers: tuple[RemoteControlSettings, ...]) -> tuple[RemoteControlSettings, ...]:
        if len({each.source for each in servers}) < len(servers):
            raise ValueError("each needs a source of its own, or one party would lift another's limit")
        if len({(each.host, each.port) for each in servers}) < len(servers):
            raise ValueError("each needs a port of its own")
        return servers
