"""The remote interface: commands and telemetry over MQTT, the outbox for bids and the inbox for schedules."""

from controller.remote.interface import RemoteInterface, check_remote

__all__ = ["RemoteInterface", "check_remote"]
