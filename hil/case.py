"""A case to simulate: a site, its measured generation, and the forecasts and prices that went with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from controller.config import Site, with_settings
from controller.inputs.generation import Generation, within_ratings
from controller.knowledge import Archive, MarketKind, WeatherRun, auction_kind, auctions_in
from controller.market.calendar import Calendar, load_calendar
from controller.market.publication import published_s
from controller.plant.outages import Outages
from controller.series import EMPTY, Floats, Ints, Series

LONGEST_GAP_S = 1800  # a longer gap in the measurements is an outage


@dataclass(frozen=True, eq=False)
class Case:
    """It holds all its data, so it can be sent to another machine. Rows before `start_s` are history to learn from."""

    site: Site
    calendar: Calendar
    pv_mw: Series
    start_s: int
    end_s: int
    wind_mw: Series = EMPTY
    weather: Sequence[WeatherRun] = ()
    market: Mapping[MarketKind, Series] = field(default_factory=dict)
    notes: Mapping[str, float] = field(default_factory=dict)  # what the summary should say about the data
    files: Sequence[Path] = ()  # that the data came from
    unclipped: Generation | None = None  # the data as given, if they passed a rating
    frequency_hz: Series = EMPTY
    afrr_share: Series = EMPTY  # that is activated, positive upwards

    def __post_init__(self) -> None:
        """Every bench and yardstick reads the generation here, so this is where it is cut to the ratings."""
        given = Generation(self.pv_mw, self.wind_mw)
        if (clipped := within_ratings(self.site, given)) is not given:
            vars(self).update(pv_mw=clipped.pv_mw, wind_mw=clipped.wind_mw, unclipped=given)

    def with_settings(self, settings: Mapping[str, object]) -> "Case":
        """The same data under other settings, as in `{"battery.capacity_mwh": 5}`."""
        site = with_settings(self.site, settings)
        given = self.unclipped if self.unclipped and (site.pv, site.wind) != (self.site.pv, self.site.wind) else self
        case = replace(self, site=site, pv_mw=given.pv_mw, wind_mw=given.wind_mw)
        if site.market.calendar == self.site.market.calendar:
            return case
        calendar = load_calendar(site.market.calendar)
        gone = {auction_kind(name) for name in auctions_in(self.market) if name not in calendar.intraday_names}
        market = {kind: series for kind, series in self.market.items() if kind not in gone}
        return replace(case, calendar=calendar, market=market)

    def archive(self) -> Archive:
        """The history before the run, and each forecast and price with the time when a plant would have had it."""
        archive = Archive()
        archive.add_history(_before(self.pv_mw, self.start_s), _before(self.wind_mw, self.start_s))
        for run in self.weather:
            archive.add_weather(run)
        for kind, series in self.market.items():
            if len(series):
                archive.add_market(kind, series, self.known_s(kind))
        return archive

    def known_s(self, kind: MarketKind) -> Ints:
        """When each value of a market series became known."""
        return published_s(self.calendar, kind, self.market[kind])

    def available_mw(self, edges_s: Ints) -> tuple[Floats, Floats]:
        """Mean PV and wind power between the edges, less planned outages. PV is NaN in a gap too long to bridge."""
        from_s, until_s = edges_s[0] - 2 * LONGEST_GAP_S, edges_s[-1] + 2 * LONGEST_GAP_S
        pv_mw = bridged(self.pv_mw.between(from_s, until_s)).mean_over(edges_s, coverage=0.5)
        wind_mw = np.nan_to_num(bridged(self.wind_mw.between(from_s, until_s)).mean_over(edges_s, coverage=0.5))
        if (outages := Outages.of(self.site)).planned:
            pv_mw, wind_mw = pv_mw * outages.mean_share("pv", edges_s), wind_mw * outages.mean_share("wind", edges_s)
        return np.maximum(pv_mw, 0.0), np.maximum(wind_mw, 0.0)


def bridged(series: Series) -> Series:
    """With each gap of up to `LONGEST_GAP_S` filled, minute by minute, along a straight line."""
    gaps_s = series.start_s[1:] - series.end_s[:-1]
    rows = np.flatnonzero((gaps_s > 0) & (gaps_s <= LONGEST_GAP_S))
    if not len(rows):
        return series
    edges_s = [
        np.append(np.arange(series.end_s[row], series.start_s[row + 1], 60), series.start_s[row + 1]) for row in rows
    ]
    start_s, end_s = np.concatenate([each[:-1] for each in edges_s]), np.concatenate([each[1:] for each in edges_s])
    values = np.interp((start_s + end_s) / 2, (series.start_s + series.end_s) / 2, series.values)
    return series.updated(Series(start_s, end_s, values))


def _before(series: Series, time_s: int) -> Series:
    return series[: series.end_s.searchsorted(time_s, "right")]
