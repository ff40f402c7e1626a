"""The Analog Ensemble."""

from controller.forecast.persistence import Persistence

Analogs = Persistence
