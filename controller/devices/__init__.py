"""Modbus TCP, SunSpec and register maps."""
