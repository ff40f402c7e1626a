"""Prices and forecasts for the daemon: downloaded, or dropped into a folder. Nothing here is waited for by control."""
