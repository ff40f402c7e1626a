"""Weather runs as power for each quarter-hour, whatever their grid and whether they give irradiance or power."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from weakref import WeakKeyDictionary

import numpy as np

from controller.config.plant import WindSettings
from controller.forecast.sky import Sky, quarter_means
from controller.knowledge import SLOT_S, WeatherRun
from controller.plant.pv import plane_w_m2, power_mw
from controller.plant.wind import power_from_speed
from controller.series import EMPTY, Floats, Ints, Series
from controller.times import DAY_S, QUARTER_S, ceil_to, floor_to

REACH_S = 7 * DAY_S  # what a run says of times further from its issue is not used
_TWILIGHT = 0.002  # of the clear-sky peak: keeps a ratio to the clear sky finite at dawn

Quarters = tuple[int, Floats]  # a start, and a value or NaN for each quarter-hour from then on


class Weather:
    """Lays weather runs over each other, the newest on top. It keeps each run's conversion while the run lives."""

    def __init__(self, convert: Callable[[WeatherRun], Quarters]) -> None:
        self._convert = convert
        self._converted: WeakKeyDictionary[WeatherRun, Quarters] = WeakKeyDictionary()

    @classmethod
    def for_pv(cls, sky: Sky) -> "Weather":
        return cls(lambda run: _pv_mw(sky, run))

    @classmethod
    def for_wind(cls, wind: WindSettings) -> "Weather":
        return cls(lambda run: _wind_mw(wind, run))

    def latest_mw(self, runs: Sequence[WeatherRun], start_s: int, end_s: int) -> Floats:
        """The newest word on each quarter-hour of this span. NaN where no run has any."""
        latest_mw = np.full((end_s - start_s) // QUARTER_S, np.nan)
        for run in issued_between(runs, start_s - REACH_S, end_s + REACH_S):
            columns, values_mw = self._overlap(run, start_s, len(latest_mw))
            if len(values_mw):
                np.copyto(latest_mw[columns], values_mw, where=values_mw == values_mw)
        return latest_mw

    def vintages_mw(self, runs: Sequence[WeatherRun], start_s: int, end_s: int, leads_s: Ints) -> Floats:
        """A row for each lead time: what the newest run said of each quarter-hour, that long before it began."""
        known_by_s = np.arange(start_s, end_s, QUARTER_S) - leads_s[:, None]
        vintages_mw = np.full(known_by_s.shape, np.nan)
        for run in issued_between(runs, start_s - REACH_S, end_s):
            columns, values_mw = self._overlap(run, start_s, known_by_s.shape[1])
            usable = (known_by_s[:, columns] >= run.issued_s) & (values_mw == values_mw)
            np.copyto(vintages_mw[:, columns], values_mw, where=usable)
        return vintages_mw

    def _overlap(self, run: WeatherRun, start_s: int, count: int) -> tuple[slice, Floats]:
        if (quarters := self._converted.get(run)) is None:
            quarters = self._converted[run] = self._convert(run)
        first_s, values_mw = quarters
        first = (first_s - start_s) // QUARTER_S
        low = max(first, 0)
        high = max(min(first + len(values_mw), count), low)
        return slice(low, high), values_mw[low - first : high - first]


def issued_between(runs: Sequence[WeatherRun], start_s: float, end_s: float) -> Sequence[WeatherRun]:
    first, last = (bisect_left(runs, time_s, key=lambda run: run.issued_s) for time_s in (start_s, end_s))
    return runs[first:last]


def _within_reach(run: WeatherRun, series: Series) -> Series:
    return series.between(run.issued_s - DAY_S, run.issued_s + REACH_S - DAY_S)


def _pv_mw(sky: Sky, run: WeatherRun) -> Quarters:
    """Where a run gives both, its power counts: the provider may know the plant better than the site file does."""
    site, given_mw, ghi_w_m2 = sky.site, _within_reach(run, run.power_mw), _within_reach(run, run.ghi_w_m2)
    spans = [(series.start_s[0], series.end_s[-1]) for series in (given_mw, ghi_w_m2) if len(series)]
    if not spans:
        return 0, EMPTY.values
    start_s, end_s = floor_to(min(spans)[0], QUARTER_S), ceil_to(max(end for _, end in spans), QUARTER_S)
    edges_s = np.arange(start_s, end_s + 1, SLOT_S)
    slots_mw = _spread(given_mw, edges_s, sky.clear_mw(start_s, end_s) + _TWILIGHT * site.pv.rated_mw)
    if len(ghi_w_m2):
        sun = sky.sun(start_s, end_s)
        horizontal_w_m2 = _spread(ghi_w_m2, edges_s, sun.clear_ghi_w_m2 + _TWILIGHT * 1000)
        derived_mw = power_mw(site, plane_w_m2(site, sun, horizontal_w_m2), run.temp_air_c.mean_over(edges_s, 0.0))
        slots_mw = np.where(np.isnan(slots_mw) & np.isfinite(horizontal_w_m2), derived_mw, slots_mw)
    return start_s, np.minimum(quarter_means(slots_mw), site.pv.rated_mw)


def _wind_mw(wind: WindSettings, run: WeatherRun) -> Quarters:
    wind_mw = power_from_speed(wind, _within_reach(run, run.wind_speed_m_s))
    if not len(wind_mw):
        return 0, EMPTY.values
    start_s = floor_to(wind_mw.start_s[0], QUARTER_S)
    return start_s, wind_mw.mean_over(np.arange(start_s, wind_mw.end_s[-1] + QUARTER_S, QUARTER_S), coverage=0.5)


def _spread(series: Series, edges_s: Ints, shape: Floats) -> Floats:
    """Each interval's energy, shared among its slots in proportion to the shape."""
    if not len(series):
        return np.full(len(shape), np.nan)
    areas = np.interp([series.start_s, series.end_s], edges_s, np.append(0.0, shape.cumsum() * SLOT_S))
    ratios = np.maximum(series.values, 0.0) * (series.end_s - series.start_s) / (areas[1] - areas[0])
    return shape * Series(series.start_s, series.end_s, ratios).mean_over(edges_s, coverage=0.5)
