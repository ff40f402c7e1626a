"""The forecast of all that a plant generates: PV, wind, both or nothing."""

from dataclasses import dataclass
from pkgutil import resolve_name

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast, PvForecaster
from controller.knowledge import Knowledge
from controller.methods import PV_FORECASTERS
from controller.series import Ints


def generation_forecaster(site: Site, method: str, pv: PvForecaster | None = None) -> PvForecaster:
    """`pv` replaces the named method. If it says `covers_wind`, it is the whole plant's forecaster already."""
    if not site.generation_mw:
        return _Nothing()
    pv = pv or resolve_name(PV_FORECASTERS[method])(site)
    if site.wind is None or getattr(pv, "covers_wind", False):
        return pv
    from controller.forecast.wind import wind_like

    wind = wind_like(pv, site, site.wind)
    return _Hybrid(pv, wind, site.generation_mw) if site.pv.rated_mw else wind


class _Nothing:
    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        return PvForecast(edges_s, np.zeros(len(edges_s) - 1), np.zeros((len(LEVELS), len(edges_s) - 1)))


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
