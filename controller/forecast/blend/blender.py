"""Blends a weather forecast with the latest measurements, for one source of power."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.forecast.blend.features import WIDE, WINDOWS, Recent, expected, recent
from controller.forecast.blend.model import LEADS, Lesson, Model, Targets
from controller.forecast.past import Learner, Past, slots_between
from controller.forecast.sky import SLOTS, Sky, quarter_means
from controller.forecast.weather import Weather
from controller.knowledge import SLOT_S, Knowledge
from controller.series import Floats, Ints
from controller.times import DAY_S, QUARTER_S, floor_to

_FRESH_S, _FADING_S = 2 * DAY_S, 4 * DAY_S  # what a run says of a time later than the first fades over the second
_DARK_PU = 0.005


class Ceiling(Protocol):
    """What the source gives in the best weather: see `Envelope`."""

    @property
    def past_pu(self) -> Floats: ...

    @property
    def trust(self) -> Floats: ...

    def slots_pu(self, start_s: int, end_s: int) -> Floats: ...


@dataclass(frozen=True)
class Source:
    rated_mw: float
    usual_index: float  # before anything is measured
    weather: Weather
    ceiling: Callable[[Past], Ceiling]


class Blender:
    def __init__(self, sky: Sky, source: Source) -> None:
        self._sky, self._source = sky, source
        self._learner = Learner(sky, lambda past: _Learnt(source, past))

    def predict(self, knowledge: Knowledge, history_mw: Floats, edges_s: Ints) -> PvForecast:
        source, now_s, first_s = self._source, knowledge.history.end_s, int(edges_s[0])
        learnt = self._learner.model(knowledge, history_mw)
        start_s = min(floor_to(now_s - int(WINDOWS.max()) * SLOT_S, QUARTER_S), first_s)
        end_s = max(int(edges_s[-1]), floor_to(now_s, QUARTER_S)) + WIDE * QUARTER_S
        slots, columns = (now_s - start_s) // SLOT_S, (edges_s[:-1] - start_s) // QUARTER_S

        ceiling_pu = learnt.ceiling.slots_pu(start_s, end_s)
        envelope_pu = quarter_means(ceiling_pu)
        weather_pu = source.weather.latest_mw(knowledge.weather, start_s, end_s) / source.rated_mw
        power_pu = slots_between(knowledge.history.start_s, history_mw, start_s, now_s) / source.rated_mw
        seen = recent(
            power_pu, ceiling_pu[:slots], weather_pu.repeat(SLOTS)[:slots], source.usual_index, np.array([slots])
        )
        quarters = (edges_s[:-1] - self._sky.day_start_s(first_s)) // QUARTER_S
        targets, leads = (
            Targets(seen, quarters, envelope_pu[columns], None),
            (edges_s[:-1] - now_s + SLOT_S) // QUARTER_S,
        )

        forecast_pu, faith = np.zeros((1 + len(LEVELS), len(columns))), np.zeros(len(columns))
        if knowledge.weather:
            weather = expected(weather_pu, envelope_pu, source.usual_index, columns)
            overdue_s = np.maximum(edges_s[:-1] - knowledge.weather[-1].issued_s - _FRESH_S, 0)
            faith = weather.coverage * np.exp(-overdue_s / _FADING_S)
            if faith.any():
                forecast_pu += faith * learnt.with_weather.predict(targets._replace(weather=weather), leads)
        if ((1 - faith) * targets.envelope_pu > 1e-6).any():
            forecast_pu += (1 - faith) * learnt.from_history.predict(targets, leads)
        forecast_mw = source.rated_mw * np.minimum(np.maximum(forecast_pu, 0.0), 1.0)
        return PvForecast(edges_s, forecast_mw[0], forecast_mw[1:])


class _Learnt:
    """Two models, each fitted when it is first needed, to the forecasts that could have been made on each past hour."""

    def __init__(self, source: Source, past: Past) -> None:
        self.ceiling = source.ceiling(past)
        self._source, self._past = source, past
        self._power_pu = quarter_means(past.power_mw) / source.rated_mw
        self._envelope_pu = quarter_means(self.ceiling.past_pu)

    @cached_property
    def from_history(self) -> Model:
        seen = self._seen(np.full(len(self._power_pu), np.nan))
        return Model.fit([self._lesson(seen, lead, None) for lead in LEADS])

    @cached_property
    def with_weather(self) -> Model:
        source, past = self._source, self._past
        leads_s = np.append(-QUARTER_S, LEADS * QUARTER_S)
        latest_pu, *vintages_pu = (
            source.weather.vintages_mw(past.runs, past.start_s, past.end_s, leads_s) / source.rated_mw
        )
        seen = self._seen(latest_pu)
        return Model.fit([self._lesson(seen, *each) for each in zip(LEADS, vintages_pu, strict=True)])

    def _seen(self, weather_pu: Floats) -> Recent:
        power_pu, source = self._past.power_mw / self._source.rated_mw, self._source
        ends = np.arange(0, len(power_pu), 4 * SLOTS)
        return recent(power_pu, self.ceiling.past_pu, weather_pu.repeat(SLOTS), source.usual_index, ends)

    def _lesson(self, seen: Recent, lead: int, weather_pu: Floats | None) -> Lesson:
        usable = (self._envelope_pu[lead::4] > _DARK_PU) & np.isfinite(self._power_pu[lead::4])
        if weather_pu is not None:
            usable &= np.isfinite(weather_pu[lead::4])
        hours = np.flatnonzero(usable)
        quarters = 4 * hours + lead
        weather = (
            None if weather_pu is None else expected(weather_pu, self._envelope_pu, self._source.usual_index, quarters)
        )
        targets = Targets(
            Recent(*(each.take(hours, -1) for each in seen)), quarters, self._envelope_pu[quarters], weather
        )
        return Lesson(targets, self._power_pu[quarters], self.ceiling.trust[quarters])
