"""The default PV forecaster."""

from controller.forecast.persistence import Persistence

Blend = Persistence
