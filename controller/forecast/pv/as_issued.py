"""The newest weather forecast, taken as it is and as certain. It shows what the other methods' learning is worth."""

import numpy as np

from controller.config import Site
from controller.forecast import PvForecast
from controller.forecast.pv.persistence import Persistence
from controller.forecast.sky import Sky
from controller.forecast.weather import Weather
from controller.knowledge import Knowledge
from controller.series import Ints


class AsIssued:
    def __init__(self, site: Site) -> None:
        self._weather, self._otherwise = Weather.for_pv(Sky(site)), Persistence(site)

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        return over(self._otherwise.predict(knowledge, edges_s), self._weather, knowledge)


def over(otherwise: PvForecast, weather: Weather, knowledge: Knowledge) -> PvForecast:
    """The weather forecast where there is one, and the other forecast elsewhere."""
    edges_s = otherwise.edges_s
    issued_mw = weather.latest_mw(knowledge.weather, int(edges_s[0]), int(edges_s[-1]))
    missing = np.isnan(issued_mw)
    return PvForecast(
        edges_s, np.where(missing, otherwise.mean_mw, issued_mw), np.where(missing, otherwise.quantiles_mw, issued_mw)
    )
