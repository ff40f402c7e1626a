"""Adds a hybrid plant's wind to its PV forecast."""

from dataclasses import dataclass

import numpy as np

from controller.config import Site
from controller.forecast import PvForecast, PvForecaster
from controller.knowledge import Knowledge
from controller.series import Ints


def with_wind(site: Site, pv: PvForecaster) -> PvForecaster:
    """The whole plant's forecaster. One that says `covers_wind` is that already."""
    if site.wind is None or getattr(pv, "covers_wind", False):
        return pv
    from controller.forecast.wind.turbines import wind_like

    return _Hybrid(pv, wind_like(pv, site, site.wind), site.generation_mw)


@dataclass(frozen=True)
class _Hybrid:
    pv: PvForecaster
    wind: PvForecaster
    rated_mw: float

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        """The two errors count as independent, so their quantiles' distances from the mean add up in squares."""
        parts = self.pv.predict(knowledge, edges_s), self.wind.predict(knowledge, edges_s)
        distances_mw = np.array([part.quantiles_mw - part.mean_mw for part in parts])
        squares = (distances_mw * np.abs(distances_mw)).sum(axis=0)
        mean_mw = parts[0].mean_mw + parts[1].mean_mw
        quantiles_mw = mean_mw + np.sign(squares) * np.sqrt(np.abs(squares))
        return PvForecast(edges_s, mean_mw, np.clip(quantiles_mw, 0.0, self.rated_mw))
