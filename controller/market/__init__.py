"""Calendars, positions and settlement."""
