"""The site file's sections for the journal, MQTT and the status page."""

from pydantic import Field

from controller.schema import Section


class JournalSettings(Section):
    retention_days: int = Field(400, ge=1)


class MqttSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(1883, ge=1, le=65535)
    commands: bool = False
    """Whether the `cmd` topics are obeyed."""


class HttpSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=1, le=65535)
