"""The forecast of all that a plant generates: PV, wind, both or nothing."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name

import numpy as np

from controller.config import Site
from controller.forecast import LEVELS, PvForecast, PvForecaster
from controller.knowledge import SLOT_S, Knowledge
from controller.methods import PV_FORECASTERS
from controller.plant.outages import Outages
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


def with_outages(site: Site, forecaster: PvForecaster, outages: Outages) -> PvForecaster:
    """The same forecaster, for what planned outages leave. One that foretells the whole plant knows of them."""
    if not outages.planned or getattr(forecaster, "covers_wind", False):
        return forecaster
    pv_mw, wind_mw = site.pv.rated_mw, site.generation_mw - site.pv.rated_mw
    if isinstance(forecaster, _Hybrid):
        pv, wind = (
            _InService(forecaster.pv, outages, "pv", pv_mw),
            _InService(forecaster.wind, outages, "wind", wind_mw),
        )
        return replace(forecaster, pv=pv, wind=wind)
    return _InService(forecaster, outages, "pv" if pv_mw else "wind", site.generation_mw)


@dataclass(frozen=True)
class _InService:
    whole: PvForecaster
    outages: Outages
    kind: str
    rated_mw: float

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        """The forecaster learns from what the whole plant would have given, or it would take an outage for weather."""
        history, column = knowledge.history, f"{self.kind}_mw"
        if len(measured_mw := getattr(history, column)):
            past = self.outages.mean_share(self.kind, history.start_s + SLOT_S * np.arange(len(measured_mw) + 1))
            whole_mw = np.minimum(measured_mw / np.where(past > 0, past, np.nan), self.rated_mw)
            knowledge = replace(knowledge, history=replace(history, **{column: whole_mw}))
        forecast, share = self.whole.predict(knowledge, edges_s), self.outages.mean_share(self.kind, edges_s)
        return PvForecast(edges_s, share * forecast.mean_mw, share * forecast.quantiles_mw)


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
