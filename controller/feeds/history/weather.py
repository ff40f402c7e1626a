"""Open-Meteo's past: the weather as its models reckon it, and what they forecast one to three days before."""

from dataclasses import dataclass, field

import numpy as np

from controller.config import Site
from controller.feeds.market_days import Days
from controller.inputs.forecasts import RUN_ARRIVES_S
from controller.inputs.formats import read_columns
from controller.inputs.hints import NO_HINTS
from controller.inputs.tables.source import Source
from controller.inputs.weather import celsius, wind_speed_m_s
from controller.knowledge import WeatherRun
from controller.series import EMPTY, Series
from controller.times import DAY_S, HOUR_S

ARCHIVE = (0,)
PREVIOUS_RUNS = 1, 2, 3  # days ahead. Day 0 is left out: it is pieced together from runs that came too late to use

_ISSUED_EVERY_S = 6 * HOUR_S


@dataclass
class PastWeather:
    """Hourly series, by their lead in days and their name in a `WeatherRun`."""

    site: Site
    leads: tuple[int, ...]
    held: dict[tuple[int, str], Series] = field(default_factory=dict)

    def variables(self) -> dict[str, tuple[int, str]]:
        names = {"shortwave_radiation": "ghi_w_m2", "temperature_2m": "temp_air_c"}
        if self.site.wind:
            names["wind_speed_100m" if self.leads == ARCHIVE else "wind_speed_80m"] = "wind_speed_m_s"
        return {
            variable + (f"_previous_day{lead}" if lead else ""): (lead, name)
            for lead in self.leads
            for variable, name in names.items()
        }

    def take(self, days: Days, reply: Source) -> bool:
        """Returns whether the irradiance of these days is whole now. Raises InputError."""
        columns = {column.header.split()[0]: column for column in read_columns(reply, self.site, NO_HINTS)}
        if not columns.keys() & self.variables().keys():
            raise reply.error("it holds none of the variables that were asked for")
        for variable, (lead, name) in self.variables().items():
            if column := columns.get(variable):
                if name == "wind_speed_m_s":
                    values = wind_speed_m_s(column, self.site)
                else:
                    values = celsius(column) if name == "temp_air_c" else column.converted()
                series = column.series(values).between(days.start_s, days.end_s)
                self.held[lead, name] = self.held.get((lead, name), EMPTY).updated(series)
        return self.has(days)

    def has(self, days: Days) -> bool:
        ghi_w_m2 = self.at_lead(self.leads[0]).get("ghi_w_m2", EMPTY)
        return not np.isnan(ghi_w_m2.mean_over(np.array([days.start_s, days.end_s]))[0])

    def at_lead(self, lead: int) -> dict[str, Series]:
        return {name: series for (days_ahead, name), series in self.held.items() if days_ahead == lead}

    def runs(self) -> list[WeatherRun]:
        """The service does not say which run a value is from, only that it began at least so many days before.

        So each value counts as issued when the latest such run was surely out, rounded up to make few issues.
        """
        issues: dict[int, dict[str, Series]] = {}
        for (lead, name), series in self.held.items():
            known_s = series.end_s - lead * DAY_S + RUN_ARRIVES_S
            issued_s = np.ceil(known_s / _ISSUED_EVERY_S).astype(np.int64) * _ISSUED_EVERY_S
            for time_s in np.unique(issued_s).tolist():
                rows = slice(issued_s.searchsorted(time_s), issued_s.searchsorted(time_s, "right"))
                fields = issues.setdefault(time_s, {})
                fields[name] = fields.get(name, EMPTY).updated(series[rows])
        return [WeatherRun(time_s, **issues[time_s]) for time_s in sorted(issues) if "ghi_w_m2" in issues[time_s]]
