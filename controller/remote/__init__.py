"""The remote interface: commands and telemetry over MQTT, the outbox for bids and the inbox for schedules."""
