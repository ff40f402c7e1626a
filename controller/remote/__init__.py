"""The daemon's link to the outside: MQTT, the outbox for bids and the inbox for schedules."""

from controller.remote.interface import Link, check_link

__all__ = ["Link", "check_link"]
