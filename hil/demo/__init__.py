"""A generated day at a simulated plant, run by the real daemon and shown as it happens."""
