"""Modbus TCP: connections, and numbers as register words."""
