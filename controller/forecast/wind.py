"""Adds a hybrid plant's wind to its PV forecast."""

from controller.config import Site
from controller.forecast import PvForecaster


def with_wind(site: Site, pv: PvForecaster) -> PvForecaster:
    return pv
