"""Weather forecasts made from the truth and a Brownian error (Martinez-Rico 2020, equations 1 to 4)."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from controller.knowledge import WeatherRun
from controller.series import Floats, Series
from controller.times import DAY_S, HOUR_S, QUARTER_S, floor_to
from hil.case import Case

_HORIZON_S = 42 * HOUR_S  # from the day-ahead gate to the end of its day, and a strategy's look beyond


def with_brownian_weather(case: Case, std_pct: float, truth: WeatherRun | None = None, seed: int = 0) -> Case:
    """The case with a new weather run for each gate. Without a `truth`, the error is put on the measured PV power."""
    first_s, lead_s = min(int(case.pv_mw.start_s[0]), case.start_s) - 2 * DAY_S, case.site.market.bid_lead_s
    early_s = lead_s + case.site.control.step_s  # a backtest plans at the start of the step in which a gate falls due
    issues_s = sorted({gate.closes_s - early_s for gate in case.calendar.gates(first_s, case.end_s)})
    return replace(case, weather=brownian_runs(truth or WeatherRun(0, power_mw=case.pv_mw), issues_s, std_pct, seed))


def brownian_runs(truth: WeatherRun, issues_s: Iterable[int], std_pct: float, seed: int = 0) -> list[WeatherRun]:
    """A run in quarter-hours for each time of issue. `std_pct` is the error's standard deviation 24 hours ahead."""
    random, runs = np.random.default_rng(seed), []
    for issued_s in issues_s:
        edges_s = floor_to(issued_s, QUARTER_S) + np.arange(0, _HORIZON_S + 1, QUARTER_S)
        forecasts = {
            name: Series.of(edges_s[:-1], QUARTER_S, _disturbed(series.mean_over(edges_s, 0.5), std_pct, random))
            for name, series in vars(truth).items()
            if isinstance(series, Series) and len(series)
        }
        runs.append(WeatherRun(issued_s, **forecasts))
    return runs


def _disturbed(original: Floats, std_pct: float, random: np.random.Generator) -> Floats:
    step_pct = std_pct * np.sqrt(QUARTER_S / DAY_S)  # 1
    noise_pct = np.append(0.0, random.normal(0.0, step_pct, len(original) - 1))  # 4
    while (impossible := np.flatnonzero(noise_pct.cumsum() < -100)).size:  # as in the paper, such a step is drawn again
        noise_pct[impossible[0]] = random.normal(0.0, step_pct)
    return np.asarray(original * (1 + noise_pct.cumsum() / 100))  # 2 and 3
