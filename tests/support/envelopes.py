"""Envelopes and requests from plain numbers."""

from dataclasses import fields
from math import inf

from controller.plant.connection import Connection
from controller.plant.envelope import Conditions, Envelope
from controller.strategy.problem import Request


def envelope_of(battery, charge_mw=inf, discharge_mw=inf, import_mw=0.0, export_mw=10.0):
    powers_mw = min(charge_mw, battery.power_mw), min(discharge_mw, battery.power_mw)
    return Envelope(battery, *powers_mw, 10.0, export_mw, import_mw, export_mw, import_mw, Connection(0.0, 0.0))


def request_of(knowledge, gate, from_s, soc_pct, **state):
    """`state` has fields of the request and of its conditions alike."""
    conditions = {each.name: state.pop(each.name) for each in fields(Conditions) if each.name in state}
    if soc_pct is None:
        conditions["battery_share"] = 0.0
    return Request(knowledge, gate, from_s, soc_pct, Conditions(**conditions), **state)
