"""Whole solar days in quarter-hours, as shares of the plant's clear-sky power: what analogs and day types compare."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.forecast import PvForecast
from controller.forecast.outages import in_service_mw
from controller.forecast.past import Past, slots_between
from controller.forecast.pv.envelope import Envelope
from controller.forecast.sky import QUARTERS, TELLING_SHARE, Sky, quarter_means
from controller.forecast.weather import Weather
from controller.knowledge import Knowledge
from controller.series import Floats, Ints
from controller.times import DAY_S, HOUR_S, QUARTER_S

_DARK_PU = 0.005
_MOST_INDEX = 1.5
_USUAL_LEAD_S = 3 * HOUR_S  # past weather forecasts are taken as they stood this long before


@dataclass(frozen=True, eq=False)
class Days:
    """An index is NaN in the dark, and where nothing was measured or forecast."""

    start_s: int
    envelope: Envelope
    clear_mw: Floats
    measured: Floats
    weather: Floats

    @classmethod
    def of_past(cls, sky: Sky, weather: Weather, past: Past) -> Self:
        """A gap takes the rest of its day's index. Left open, curtailed middays would leave only the dull ones."""
        past = replace(past, power_mw=in_service_mw(sky, past.start_s, past.power_mw))
        envelope = Envelope.learn(sky, past)
        weather_mw = weather.vintages_mw(past.runs, past.start_s, past.end_s, np.array([_USUAL_LEAD_S]))[0]
        days = cls._of(past.start_s, envelope, envelope.past_pu, past.power_mw, weather_mw)
        index, clear_mw = days.measured.reshape(-1, QUARTERS), days.clear_mw.reshape(-1, QUARTERS)
        seen_mw = np.where(np.isnan(index), 0.0, clear_mw).sum(axis=1)
        telling = seen_mw > TELLING_SHARE * clear_mw.sum(axis=1)
        day_index = np.nansum(index * clear_mw, axis=1) / np.where(telling, seen_mw, np.nan)
        gaps = np.isnan(index) & (clear_mw > _DARK_PU * sky.site.pv.rated_mw)
        return replace(days, measured=np.where(gaps, day_index[:, None], index).ravel())

    @classmethod
    def of_present(cls, knowledge: Knowledge, envelope: Envelope, weather: Weather, edges_s: Ints) -> Self:
        """From yesterday to the last day of the forecast."""
        history, sky = knowledge.history, envelope.sky
        start_s = sky.day_start_s(min(history.end_s, edges_s[0])) - DAY_S
        end_s = sky.day_start_s(max(history.end_s, edges_s[-1])) + DAY_S
        power_mw = slots_between(history.start_s, history.pv_mw, start_s, end_s)
        weather_mw = weather.latest_mw(knowledge.weather, start_s, end_s)
        return cls._of(start_s, envelope, envelope.slots_pu(start_s, end_s), power_mw, weather_mw)

    @classmethod
    def _of(cls, start_s: int, envelope: Envelope, clear_pu: Floats, power_mw: Floats, weather_mw: Floats) -> Self:
        rated_mw = envelope.sky.site.pv.rated_mw
        clear_mw = rated_mw * quarter_means(clear_pu)
        lit_mw = np.where(clear_mw > _DARK_PU * rated_mw, clear_mw, np.nan)
        measured, weather = np.minimum([quarter_means(power_mw), weather_mw] / lit_mw, _MOST_INDEX)
        return cls(start_s, envelope, clear_mw, measured, weather)

    def columns(self, edges_s: Ints) -> Ints:
        return (edges_s[:-1] - self.start_s) // QUARTER_S

    def forecast(self, edges_s: Ints, mean_index: Floats, quantile_indexes: Floats) -> PvForecast:
        clear_mw, rated_mw = self.clear_mw[self.columns(edges_s)], self.envelope.sky.site.pv.rated_mw
        mean_mw, quantiles_mw = (np.clip(clear_mw * index, 0.0, rated_mw) for index in (mean_index, quantile_indexes))
        return PvForecast(edges_s, mean_mw, quantiles_mw)
