"""A simulated plant behind real Modbus TCP servers."""

from hil.simulator.scenario import Fault, Scenario, load_scenario, random_scenario
from hil.simulator.simulator import Available, Simulator, Truth, playback

__all__ = ["Available", "Fault", "Scenario", "Simulator", "Truth", "load_scenario", "playback", "random_scenario"]
