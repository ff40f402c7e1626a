"""The site file's sections for outages, alarms, the journal, MQTT, remote control and the status page."""

from functools import cached_property
from ipaddress import ip_address, ip_network
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.market.orders import SITE_FILE, Outage
from controller.schema import Moment, Percent, RelativePath, Remark, Section
from controller.times import DAY_S


def _bare_host(host: str) -> str:
    if set(host) & set("/@ ") or host.count(":") == 1 or not host.isprintable():
        raise ValueError("should be a host name or an address alone, with no scheme, user or port")
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("is not a valid host name") from None
    return host


Host = Annotated[str, Field(min_length=1), AfterValidator(_bare_host)]


Severity = Literal["warning", "critical"]


class OutageSettings(Section):
    """Optional, one for each [planned outage](operating.md#planned-outages), live and in backtests."""

    device: Remark
    """`battery`, `pv`, `wind`, or one device's name."""
    start: Moment = Field(alias="from")
    """As in `2027-03-02T07:00:00Z`."""
    until: Moment
    """Its end."""
    available_pct: Percent = 0.0
    """What remains of its power and energy."""
    reason: Remark | None = None
    """For the page and the record."""

    @model_validator(mode="after")
    def _ends_later(self) -> Self:
        if self.until <= self.start:
            raise ValueError("until must lie after from")
        return self

    @cached_property  # every envelope asks
    def outage(self) -> Outage:
        from_s, until_s = int(self.start.timestamp()), int(self.until.timestamp())
        return Outage(SITE_FILE, self.device, from_s, until_s, self.available_pct, reason=self.reason)


class AlarmSettings(Section):
    """Optional: see [Faults and alarms](faults.md)."""

    severity: dict[str, Severity] = Field(default_factory=dict)
    """By code or by key, as in `{ device_down = "critical", "device_down/meter1" = "warning" }`."""


class JournalSettings(Section):
    """The daemon's [record](operating.md#the-state-folder)."""

    retention_days: int = Field(400, ge=1)
    """How long steps, bids and alarms are kept. The forecasters learn from up to 400 days."""


class MqttSettings(Section):
    """Optional: the broker. See [MQTT](mqtt.md)."""

    host: Host = "127.0.0.1"
    """The broker's name or address."""
    port: int = Field(1883, ge=1, le=65535)
    """Brokers usually serve TLS on 8883."""
    commands: bool = False
    """Whether the `cmd` topics are obeyed."""
    username: str | None = Field(None, min_length=1, max_length=1000)
    """For a broker that wants a login."""
    password_file: RelativePath | None = None
    """Holds the password. See [secrets](mqtt.md#tls-and-secrets)."""
    tls: bool = False
    """Encrypts the link and verifies the broker. `ca_file` or `cert_file` turns it on too."""
    ca_file: RelativePath | None = None
    """The broker's authority, as PEM. By default the system's are trusted."""
    cert_file: RelativePath | None = None
    """The client certificate, as PEM."""
    key_file: RelativePath | None = None
    """Its unencrypted private key, unless `cert_file` holds that too."""
    keepalive_s: int = Field(30, ge=2, le=3600)
    """A silent link is given up, and the broker publishes the will, within twice this time."""
    backlog_days: int = Field(30, ge=1)
    """Telemetry waits this long for the broker."""

    @property
    def uses_tls(self) -> bool:
        return self.tls or self.ca_file is not None or self.cert_file is not None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.password_file and not self.username:
            raise ValueError("password_file needs username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class HttpSettings(Section):
    """Optional: turns on the [status page](status-page.md), `/healthz` and `/metrics`."""

    host: Host = "127.0.0.1"
    """The address to listen on. The page has no login."""
    port: int = Field(8080, ge=1, le=65535)
    """The port to listen on."""


def _network(text: str) -> str:
    try:
        ip_network(text)
    except ValueError:
        raise ValueError("should be an address such as 10.0.5.7, or a network such as 10.0.5.0/24") from None
    return text


class RemoteControlSettings(Section):
    """Optional, one for each party: a [Modbus TCP server](remote-control.md) for its limits."""

    source: str = Field("marketer", min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f]+$")
    """Whose limit a write sets."""
    host: Host = "127.0.0.1"
    """The address to listen on. Any but loopback needs `allow`."""
    port: int = Field(5502, ge=1, le=65535)
    """The port to listen on."""
    allow: tuple[Annotated[str, AfterValidator(_network)], ...] = ()
    """The clients' addresses or networks. Each can stop the export."""
    valid_s: int = Field(600, ge=0, le=31 * DAY_S)
    """Its limit lapses this long after its last write. 0: never."""
    afrr: bool = False
    """This party is the reserve pool, and may write the aFRR setpoint."""

    def admits(self, client: str) -> bool:
        address = ip_address(client)
        return any(address in ip_network(each) for each in self.allow) if self.allow else address.is_loopback

    @model_validator(mode="after")
    def _is_guarded(self) -> Self:
        if not self.allow and not _is_loopback(self.host):
            raise ValueError('a host other than loopback needs allow, the list of clients, as in ["10.0.5.7"]')
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
