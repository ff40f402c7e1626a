"""Blends a weather forecast with the latest measurements, for one source of power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from math import inf
from typing import Protocol

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.forecast.past import Learner, Past, slots_between
from controller.forecast.pv.blend.features import WIDE, WINDOWS, Recent, expected, recent
from controller.forecast.pv.blend.model import LEADS, Lesson, Model, Targets
from controller.forecast.sky import SLOTS, Sky, quarter_means
from controller.forecast.weather import REACH_S, Weather, issued_between
from controller.knowledge import SLOT_S, Knowledge, WeatherRun
from controller.series import Floats, Ints
from controller.times import DAY_S, QUARTER_S, ceil_to, floor_to

_FRESH_S, _FADING_S = 2 * DAY_S, 4 * DAY_S  # a run counts in full for the first, then fades out over the second
_LOOKBACK_S = int(WINDOWS.max()) * SLOT_S
_EVERY = 4  # quarter-hours between the past forecasts that it learns from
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
    in_service_mw: Callable[[int, Floats], Floats] = lambda start_s, power_mw: power_mw  # hides an outage's slots


class Blender:
    def __init__(self, sky: Sky, source: Source) -> None:
        self._sky, self._source = sky, source
        self._learner = Learner(sky, lambda past: _Learnt(source, past))
        self._backdrop = lru_cache(maxsize=1)(self._work_out_backdrop)

    def predict(self, knowledge: Knowledge, history_mw: Floats, edges_s: Ints) -> PvForecast:
        learnt = self._learner.model(knowledge, history_mw)
        targets = self._targets(knowledge, history_mw, edges_s, learnt)
        leads = (edges_s[:-1] - knowledge.history.end_s + SLOT_S) // QUARTER_S
        forecast_pu, faith = np.zeros((1 + len(LEVELS), len(leads))), np.zeros(len(leads))
        if targets.weather:
            overdue_s = np.maximum(edges_s[:-1] - knowledge.weather[-1].issued_s - _FRESH_S, 0)
            faith = targets.weather.coverage * np.maximum(1 - overdue_s / _FADING_S, 0.0)
        if faith.any():
            forecast_pu += faith * learnt.with_weather.predict(targets, leads)
        if ((1 - faith) * targets.envelope_pu > 1e-6).any():
            forecast_pu += (1 - faith) * learnt.from_history.predict(targets._replace(weather=None), leads)
        forecast_mw = self._source.rated_mw * np.minimum(np.maximum(forecast_pu, 0.0), 1.0)
        return PvForecast(edges_s, forecast_mw[0], forecast_mw[1:])

    def _targets(self, knowledge: Knowledge, history_mw: Floats, edges_s: Ints, learnt: "_Learnt") -> Targets:
        source, now_s, first_s = self._source, knowledge.history.end_s, int(edges_s[0])
        start_s = min(floor_to(now_s - _LOOKBACK_S, QUARTER_S), first_s)
        end_s = max(int(edges_s[-1]), floor_to(now_s, QUARTER_S)) + WIDE * QUARTER_S
        from_s = floor_to(start_s, DAY_S)
        runs = tuple(issued_between(knowledge.weather, from_s - REACH_S, inf))
        backdrop = self._backdrop(learnt, runs, from_s, ceil_to(end_s, DAY_S))
        ceiling_pu, weather_pu = backdrop[:, (start_s - from_s) // SLOT_S : (end_s - from_s) // SLOT_S]
        power_mw = source.in_service_mw(start_s, slots_between(knowledge.history.start_s, history_mw, start_s, now_s))

        slots, columns = len(power_mw), (edges_s[:-1] - start_s) // QUARTER_S
        so_far = power_mw / source.rated_mw, ceiling_pu[:slots], weather_pu[:slots]
        envelope_pu = quarter_means(ceiling_pu)
        return Targets(
            recent(*so_far, source.usual_index, np.array([slots])),
            (edges_s[:-1] - self._sky.day_start_s(first_s)) // QUARTER_S,
            envelope_pu[columns],
            expected(weather_pu[::SLOTS], envelope_pu, source.usual_index, columns) if knowledge.weather else None,
        )

    def _work_out_backdrop(self, learnt: "_Learnt", runs: Sequence[WeatherRun], start_s: int, end_s: int) -> Floats:
        """The ceiling and the weather forecast for each slot, per unit. Whole days serve many forecasts in a row."""
        weather_pu = self._source.weather.latest_mw(runs, start_s, end_s) / self._source.rated_mw
        return np.array([learnt.ceiling.slots_pu(start_s, end_s), weather_pu.repeat(SLOTS)])


class _Learnt:
    """Two models, each fitted when it is first needed, to the forecasts that could have been made on each past hour."""

    def __init__(self, source: Source, past: Past) -> None:
        self._source, self._past = source, replace(past, power_mw=source.in_service_mw(past.start_s, past.power_mw))
        self.ceiling = source.ceiling(self._past)
        self._power_pu = quarter_means(self._past.power_mw) / source.rated_mw
        self._envelope_pu = quarter_means(self.ceiling.past_pu)

    @cached_property
    def from_history(self) -> Model:
        seen = self._seen(np.full(len(self._power_pu), np.nan))
        return Model.fit([self._lesson(seen, lead, None) for lead in LEADS])

    @cached_property
    def with_weather(self) -> Model:
        past, leads_s = self._past, QUARTER_S * np.append(-1, LEADS)
        vintages_mw = self._source.weather.vintages_mw(past.runs, past.start_s, past.end_s, leads_s)
        latest_pu, *vintages_pu = vintages_mw / self._source.rated_mw
        seen = self._seen(latest_pu)
        return Model.fit([self._lesson(seen, *each) for each in zip(LEADS, vintages_pu, strict=True)])

    def _seen(self, weather_pu: Floats) -> Recent:
        power_pu = self._past.power_mw / self._source.rated_mw
        ends = np.arange(0, len(power_pu), _EVERY * SLOTS)
        return recent(power_pu, self.ceiling.past_pu, weather_pu.repeat(SLOTS), self._source.usual_index, ends)

    def _lesson(self, seen: Recent, lead: int, weather_pu: Floats | None) -> Lesson:
        known_pu = self._power_pu if weather_pu is None else self._power_pu + weather_pu
        issues = np.flatnonzero((self._envelope_pu[lead::_EVERY] > _DARK_PU) & np.isfinite(known_pu[lead::_EVERY]))
        quarters, usual = _EVERY * issues + lead, self._source.usual_index
        targets = Targets(
            Recent(*(each.take(issues, -1) for each in seen)),
            quarters,
            self._envelope_pu[quarters],
            None if weather_pu is None else expected(weather_pu, self._envelope_pu, usual, quarters),
        )
        return Lesson(targets, self._power_pu[quarters], self.ceiling.trust[quarters])
