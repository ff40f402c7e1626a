"""The site file's root, and its section for the site."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Self, get_args

from pydantic import Field, field_validator, model_validator

from controller.config.alarms import unknown_alarm
from controller.config.control import ControlSettings
from controller.config.devices import DeviceSettings, Role, TerminalSettings
from controller.config.feeds import FeedSettings
from controller.config.finance import FinanceSettings
from controller.config.market import MarketSettings, PpaSettings
from controller.config.plant import BatterySettings, MeterSettings, PvSettings, WindSettings
from controller.config.reserves import ReserveSettings
from controller.config.service import (
    AlarmSettings,
    HttpSettings,
    JournalSettings,
    MqttSettings,
    OutageSettings,
    RemoteControlSettings,
)
from controller.market.reserves.rules import Rules
from controller.schema import RelativePath, Section, ZoneName, suggestion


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
    """The most export."""
    grid_charging: bool = False
    """Whether the battery may charge from the grid."""
    import_limit_mw: float | None = Field(None, gt=0)
    """The most import, own use included. By default the export limit."""
    ramp_mw_per_min: float | None = Field(None, gt=0)
    """The fastest change of grid power. An export limit overrides it."""
    own_use_mw: float = Field(0.0, ge=0)
    """Drawn at all times. It may be imported even without `grid_charging`."""
    loss_pct: float = Field(0.0, ge=0, le=20)
    """Lost between the devices and the grid connection, in either direction."""
    timezone: ZoneName = "Europe/Madrid"
    """For displays, and for file times without an offset."""
    state_dir: RelativePath = Field(default_factory=_default_state_dir, validate_default=True)
    """The journal's folder: by default systemd's STATE_DIRECTORY, else `state`."""

    @model_validator(mode="after")
    def _own_use_can_be_imported(self) -> Self:
        if self.import_limit_mw is not None and self.own_use_mw > self.import_limit_mw:
            raise ValueError("own_use_mw counts towards import_limit_mw, so it cannot be above it")
        return self


class Site(Section):
    """A whole site file."""

    site: SiteSettings
    pv: PvSettings = PvSettings(rated_mw=0)
    battery: BatterySettings
    market: MarketSettings
    wind: WindSettings | None = None
    ppa: PpaSettings | None = None
    finance: FinanceSettings = FinanceSettings()
    meter: MeterSettings = MeterSettings()
    terminal: TerminalSettings = TerminalSettings()
    control: ControlSettings = ControlSettings()
    journal: JournalSettings = JournalSettings()
    feeds: FeedSettings = FeedSettings()
    mqtt: MqttSettings | None = None
    http: HttpSettings | None = None
    remote_control: tuple[RemoteControlSettings, ...] = ()
    reserves: ReserveSettings | None = None
    outages: tuple[OutageSettings, ...] = ()
    alarms: AlarmSettings = AlarmSettings()

    @property
    def generation_mw(self) -> float:
        """The rating of PV and wind together."""
        return self.pv.rated_mw + (self.wind.rated_mw if self.wind else 0.0)

    @property
    def reserve_rules(self) -> Rules:
        """Also with no `[reserves]`: awards may be on record from before it was taken out."""
        return (self.reserves or ReserveSettings(products=())).market

    @property
    def reserve_warning(self) -> str | None:
        if self.reserves and self.control.strategy != "revenue":
            return f'the strategy {self.control.strategy} offers no reserves: set control.strategy = "revenue"'
        return None

    @property
    def rating_mw(self) -> float:
        """The plant's size, of which tolerances are shares: its generators' rating, or else its battery's."""
        return self.generation_mw or self.battery.power_mw

    def devices(self) -> Iterator[tuple[str, Role, DeviceSettings]]:
        """Each device's name, role and settings, also for a part of no size."""
        for role in get_args(Role):
            for number, settings in enumerate(section.devices if (section := getattr(self, role)) else (), 1):
                yield settings.name or f"{role}{number}", role, settings

    def unknown_device(self, name: str) -> str | None:
        """Why an outage cannot have this name."""
        known = ["battery", "pv", *(["wind"] if self.wind else []), *(each for each, _, _ in self.devices())]
        return None if name in known else f"the site has no such device: {suggestion(name, known)}"

    @model_validator(mode="after")
    def _outages_name_devices(self) -> Self:
        for number, outage in enumerate(self.outages, 1):
            if fault := self.unknown_device(outage.device):
                raise ValueError(f"outages[{number}].device: {fault}")
        return self

    def unknown_alarm(self, key: str) -> str | None:
        return unknown_alarm(key, [name for name, _, _ in self.devices()])

    @model_validator(mode="after")
    def _severities_name_alarms(self) -> Self:
        if fault := next(filter(None, map(self.unknown_alarm, self.alarms.severity)), None):
            raise ValueError(f"alarms.severity: {fault}")
        return self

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
