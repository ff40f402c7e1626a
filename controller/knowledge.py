"""What the plant knows, and since when. Planners only ever see `Archive.as_of(now)`, so they cannot look ahead."""

from bisect import bisect_right, insort
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isfinite

import numpy as np

from controller.series import EMPTY, Floats, Ints, Series
from controller.signals import Step
from controller.times import DAY_S, ceil_to, floor_to

SLOT_S = 300
MEMORY_S = 400 * DAY_S  # a year and a margin: what the forecasters may learn from

# Prices in EUR/MWh: day_ahead, intraday, surplus, shortfall, and each `auction_kind`. The system operator's day-ahead
# forecasts for the whole market, in MW: wind, demand and solar.
MarketKind = str
_AUCTION = "auction/"


def auction_kind(gate_name: str) -> MarketKind:
    """The kind of one gate's own prices, as in `auction/IDA1`. A period that they lack was not traded there."""
    return _AUCTION + gate_name


def auctions_in(market: Mapping[MarketKind, Series]) -> dict[str, Series]:
    """The prices of each gate that has its own, by the gate's name."""
    return {kind.removeprefix(_AUCTION): series for kind, series in market.items() if kind.startswith(_AUCTION)}


@dataclass(frozen=True, eq=False)
class WeatherRun:
    """One issue of a weather forecast. It gives PV as horizontal irradiance or as power; any series may be empty."""

    issued_s: int
    ghi_w_m2: Series = EMPTY
    power_mw: Series = EMPTY
    temp_air_c: Series = EMPTY
    wind_speed_m_s: Series = EMPTY


@dataclass(frozen=True, eq=False)
class History:
    """Available power in consecutive slots of `SLOT_S`. NaN where it was not measured, or the plant was curtailing."""

    start_s: int
    pv_mw: Floats
    wind_mw: Floats

    @property
    def end_s(self) -> int:
        return self.start_s + SLOT_S * len(self.pv_mw)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """All that was known at `now_s`. The weather runs are oldest first."""

    now_s: float
    history: History
    weather: tuple[WeatherRun, ...] = ()
    market: Mapping[MarketKind, Series] = field(default_factory=dict)


class Archive:
    """Collects measurements, weather runs and market data, each with the time when it became known."""

    def __init__(self) -> None:
        self._start_s = 0
        self._sums = np.zeros((2, 2, 0))  # PV and wind; MW x s and measured seconds; slots
        self._means_mw = np.zeros((2, 0))  # kept up to date, so that `as_of` can hand out views
        self._steps: list[Step] = []
        self._weather: list[WeatherRun] = []
        self._market: dict[MarketKind, _Published] = {}

    def add_steps(self, steps: Iterable[Step]) -> None:
        """Steps in order of time. Those that curtailed or saw no PV teach nothing."""
        seen = (step for step in steps if not step.pv_estimated and step.pv_available_mw is not None)
        self._steps += [step for step in seen if isfinite(step.pv_available_mw or 0.0)]

    def add_history(self, pv_mw: Series, wind_mw: Series = EMPTY) -> None:
        """Available power as measured. Each slot is known once it has ended."""
        for source, series in enumerate((pv_mw, wind_mw)):
            if len(series):
                start_s, end_s = floor_to(int(series.start_s[0]), SLOT_S), ceil_to(int(series.end_s[-1]), SLOT_S)
                slots = self._make_room(start_s, end_s)
                self._sums[source, :, slots] += series.integral_over(np.arange(start_s, end_s + 1, SLOT_S))
                self._update_means(slots)

    def add_weather(self, run: WeatherRun) -> None:
        insort(self._weather, run, key=lambda each: each.issued_s)

    def add_market(self, kind: MarketKind, series: Series, known_s: Ints | int) -> None:
        """Values that became known at `known_s`: one time for all, or one each. They replace those they overlap."""
        old = self._market.get(kind) or _Published(EMPTY, EMPTY.start_s)
        new_known_s = np.broadcast_to(known_s, len(series)).astype(np.float64)
        stamps = replace(old.series, values=old.known_s.astype(np.float64)).updated(replace(series, values=new_known_s))
        self._market[kind] = _Published(old.series.updated(series), stamps.values.astype(np.int64))

    def forget_before(self, time_s: float) -> None:
        """Keeps a long run's memory flat."""
        self._absorb_steps()
        slots = min(max((floor_to(time_s, SLOT_S) - self._start_s) // SLOT_S, 0), self._sums.shape[2])
        self._start_s, self._sums = self._start_s + slots * SLOT_S, self._sums[:, :, slots:].copy()
        self._means_mw = self._means_mw[:, slots:].copy()
        self._weather = [run for run in self._weather if run.issued_s >= time_s]
        for kind, published in self._market.items():
            recent = published.series.end_s > time_s
            self._market[kind] = _Published(published.series[recent], published.known_s[recent])

    def as_of(self, now_s: float) -> Knowledge:
        self._absorb_steps()
        issued = bisect_right(self._weather, now_s, key=lambda run: run.issued_s)
        market = {kind: published.as_of(now_s) for kind, published in self._market.items()}
        return Knowledge(now_s, self._history(now_s), tuple(self._weather[:issued]), market)

    def _history(self, now_s: float) -> History:
        end_s = floor_to(now_s, SLOT_S)
        if not self._sums.size or end_s <= self._start_s:
            return History(end_s, np.empty(0), np.empty(0))
        start_s = max(self._start_s, floor_to(now_s - MEMORY_S, DAY_S))
        slots = self._make_room(start_s, end_s)
        power_mw = self._means_mw[:, slots]
        power_mw.flags.writeable = False
        return History(start_s, power_mw[0], power_mw[1])

    def _absorb_steps(self) -> None:
        """A few steps come between two gates. For so few, plain Python is several times as fast as numpy."""
        if not self._steps:
            return
        start_s = floor_to(min(step.time_s for step in self._steps), SLOT_S)
        end_s = ceil_to(max(step.time_s + step.duration_s for step in self._steps), SLOT_S)
        pv_mws, wind_mws, measured_s = ([0.0] * ((end_s - start_s) // SLOT_S) for _ in range(3))
        for step in self._steps:
            from_s, until_s = step.time_s - start_s, step.time_s + step.duration_s - start_s
            for slot in range(from_s // SLOT_S, -(-until_s // SLOT_S)):
                inside_s = min(until_s, (slot + 1) * SLOT_S) - max(from_s, slot * SLOT_S)
                pv_mws[slot] += ((step.pv_available_mw or 0.0) - step.wind_mw) * inside_s
                wind_mws[slot] += step.wind_mw * inside_s
                measured_s[slot] += inside_s
        slots, self._steps = self._make_room(start_s, end_s), []
        self._sums[:, :, slots] += (pv_mws, measured_s), (wind_mws, measured_s)
        self._update_means(slots)

    def _update_means(self, slots: slice) -> None:
        area, measured_s = self._sums[:, 0, slots], self._sums[:, 1, slots]
        self._means_mw[:, slots] = np.where(measured_s >= SLOT_S / 2, area / np.maximum(measured_s, 1), np.nan)

    def _make_room(self, start_s: int, end_s: int) -> slice:
        if not self._sums.size:
            self._start_s = start_s
        before = max(self._start_s - start_s, 0) // SLOT_S
        after = max((end_s - self._start_s) // SLOT_S - self._sums.shape[2], 0)
        if before or after:
            ahead = 7 * DAY_S // SLOT_S if after else 0  # growing copies everything, so do it seldom
            self._sums = np.pad(self._sums, ((0, 0), (0, 0), (before, after + ahead)))
            self._means_mw = np.pad(self._means_mw, ((0, 0), (before, after + ahead)), constant_values=np.nan)
            self._start_s -= before * SLOT_S
        return slice((start_s - self._start_s) // SLOT_S, (end_s - self._start_s) // SLOT_S)


class _Published:
    """A market series, with the time when each value became known."""

    def __init__(self, series: Series, known_s: Ints) -> None:
        self.series, self.known_s = series, known_s
        self._sorted_s, self._known = np.sort(known_s), EMPTY
        self._in_order = np.array_equal(self._sorted_s, known_s)

    def as_of(self, now_s: float) -> Series:
        """The very same object until there is news, which lets a forecaster see at once that there is none."""
        count = int(self._sorted_s.searchsorted(int(now_s), "right"))
        if count != len(self._known):
            self._known = self.series[:count] if self._in_order else self.series[self.known_s <= int(now_s)]
        return self._known
