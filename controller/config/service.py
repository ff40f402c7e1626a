"""The site file's sections for the journal, MQTT and the status page."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from controller.schema import RelativePath, Section


def _bare_host(host: str) -> str:
    if set(host) & set("/@ ") or host.count(":") == 1 or not host.isprintable():
        raise ValueError("should be a host name or an address alone, with no scheme, user or port")
    try:
        host.encode("idna")
    except UnicodeError:
        raise ValueError("is not a valid host name") from None
    return host


Host = Annotated[str, Field(min_length=1), AfterValidator(_bare_host)]


class JournalSettings(Section):
    """The daemon's record of what it measured and decided: see [Operating](operating.md)."""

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
    """A file that holds the password. If it cannot be read, the systemd credential of the same name is used."""
    tls: bool = False
    """Encrypts the link and verifies the broker. `ca_file` or `cert_file` turns it on too."""
    ca_file: RelativePath | None = None
    """The authority that signed the broker's certificate, as PEM. Without it, the system's are trusted."""
    cert_file: RelativePath | None = None
    """The client certificate, as PEM."""
    key_file: RelativePath | None = None
    """Its unencrypted private key, unless `cert_file` holds that too: a file, or a systemd credential."""
    keepalive_s: int = Field(30, ge=2, le=3600)
    """A silent link is given up, and the broker publishes the will, within twice this time."""
    backlog_days: int = Field(30, ge=1)
    """Telemetry waits this long for the broker. Older steps are counted as dropped, and stay in the journal."""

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
    """The address to listen on. The page has no login, so leave it on loopback unless the network is trusted."""
    port: int = Field(8080, ge=1, le=65535)
    """The port to listen on."""
