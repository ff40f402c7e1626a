"""Forecasts of wind power, by the methods that serve for PV."""

from dataclasses import dataclass

import numpy as np

from controller.config import Site
from controller.config.plant import WindSettings
from controller.forecast import PvForecast, PvForecaster
from controller.forecast.past import Past
from controller.forecast.pv.as_issued import AsIssued, over
from controller.forecast.pv.blend.blender import Blender, Source
from controller.forecast.pv.persistence import NORMAL_SCORES, Persistence
from controller.forecast.sky import SLOTS, Sky
from controller.forecast.weather import Weather
from controller.knowledge import SLOT_S, Knowledge
from controller.series import Floats, Ints
from controller.times import DAY_S, HOUR_S

_USUAL_PU, _USUAL_SPREAD_PU = 0.3, 0.25  # before anything is measured
_MEMORY_S = 12 * HOUR_S
_TRUST = 0.2  # wind changes slowly, so an hour of it teaches less than an hour of sun


def wind_like(pv: PvForecaster, site: Site, wind: WindSettings) -> PvForecaster:
    """The wind forecaster to go with this PV forecaster: the two plain ones stay plain."""
    if isinstance(pv, Persistence):
        return _Persistence(wind)
    return _AsIssued(wind) if isinstance(pv, AsIssued) else _Blend(site, wind)


class _Persistence:
    def __init__(self, wind: WindSettings) -> None:
        self._rated_mw = wind.rated_mw

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        def mean_pu(seconds: int, prior_pu: float, prior_slots: float) -> float:
            power_pu = knowledge.history.wind_mw[-seconds // SLOT_S :] / self._rated_mw
            return float((np.nansum(power_pu) + prior_slots * prior_pu) / (np.isfinite(power_pu).sum() + prior_slots))

        season_pu = mean_pu(20 * DAY_S, _USUAL_PU, DAY_S / SLOT_S)
        memory = np.exp(-(np.maximum(edges_s[:-1] - knowledge.history.end_s, 0) + SLOT_S) / _MEMORY_S)
        expected_pu = memory * mean_pu(HOUR_S // 2, season_pu, 0.1) + (1 - memory) * season_pu
        quantiles_pu = expected_pu + NORMAL_SCORES * _USUAL_SPREAD_PU * np.sqrt(1 - memory**2)
        return PvForecast(edges_s, *(self._rated_mw * np.clip(each, 0.0, 1.0) for each in (expected_pu, quantiles_pu)))


class _AsIssued:
    def __init__(self, wind: WindSettings) -> None:
        self._weather, self._otherwise = Weather.for_wind(wind), _Persistence(wind)

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        return over(self._otherwise.predict(knowledge, edges_s), self._weather, knowledge)


class _Blend:
    def __init__(self, site: Site, wind: WindSettings) -> None:
        self._blender = Blender(Sky(site), Source(wind.rated_mw, _USUAL_PU, Weather.for_wind(wind), _rating))

    def predict(self, knowledge: Knowledge, edges_s: Ints) -> PvForecast:
        return self._blender.predict(knowledge, knowledge.history.wind_mw, edges_s)


@dataclass(frozen=True, eq=False)
class _Rating:
    """Turbines can reach their rating at any hour."""

    past_pu: Floats
    trust: Floats

    def slots_pu(self, start_s: int, end_s: int) -> Floats:
        return np.ones((end_s - start_s) // SLOT_S)


def _rating(past: Past) -> _Rating:
    return _Rating(np.ones(len(past.power_mw)), np.full(len(past.power_mw) // SLOTS, _TRUST))
