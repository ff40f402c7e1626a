"""Readers for measurements, prices, forecasts and schedules. Each recognises the format from the content."""

from controller.inputs.forecasts import read_weather
from controller.inputs.generation import Generation, read_generation, read_power_columns
from controller.inputs.hints import FileHints, Hints
from controller.inputs.prices import read_market
from controller.inputs.schedules import read_schedule

__all__ = [
    "FileHints",
    "Generation",
    "Hints",
    "read_generation",
    "read_market",
    "read_power_columns",
    "read_schedule",
    "read_weather",
]
