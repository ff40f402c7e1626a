"""A simulated plant behind real Modbus TCP servers."""

from hil.simulator.flaws import TYPICAL, Flaws
from hil.simulator.scenario import Fault, Scenario, load_scenario, random_scenario
from hil.simulator.simulator import Available, Simulator, Truth, playback

__all__ = [
    "TYPICAL",
    "Available",
    "Fault",
    "Flaws",
    "Scenario",
    "Simulator",
    "Truth",
    "load_scenario",
    "playback",
    "random_scenario",
]
