"""The daemon and what it talks to: journal, MQTT, status page and systemd."""
