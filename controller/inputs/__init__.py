"""Readers for measurements, prices, forecasts and schedules. Each recognises the format from the content."""

from controller.inputs.first import Generation, read_generation, read_market, read_power_columns, read_weather
from controller.inputs.hints import Hints

__all__ = ["Generation", "Hints", "read_generation", "read_market", "read_power_columns", "read_weather"]
