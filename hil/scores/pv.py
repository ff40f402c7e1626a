"""Replays PV forecasters over a case, and scores them by lead time."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from controller.forecast import LEVELS, PvForecaster
from controller.forecast.generation import generation_forecaster
from controller.forecast.sky import Sky, quarter_means
from controller.methods import HINDSIGHT_PV
from controller.series import Floats
from controller.times import HOUR_S, QUARTER_S, ceil_to, floor_to
from hil.case import Case
from hil.yardsticks.hindsight import hindsight_pv

_LEADS_H = (0, 1, 3, 6, 12, 24, 36)
_EVERY_S = 5 * HOUR_S  # it does not divide a day, so each lead time meets every hour
_DAYLIGHT_PU = 0.02  # of the rating, under a clear sky
_BAND = LEVELS.searchsorted([0.099, 0.899])
_TOLERANCE_MW = 1e-6


def pv_scores(case: Case, methods: Sequence[str], progress: Callable[[float], None] | None = None) -> pd.DataFrame:
    """A row for each lead time and method, and for all lead times together. Empty if no daylight was measured.

    Each daytime quarter-hour counts once for each forecast of it. A plant with wind counts its nights too.
    """
    start_s, end_s = ceil_to(case.start_s, QUARTER_S), floor_to(case.end_s, QUARTER_S)
    actual_mw, reach = _actual_mw(case, start_s, end_s), _LEADS_H[-1] * HOUR_S // QUARTER_S
    forecasters = {method: _forecaster(case, method) for method in (*methods, "persistence")}
    # For each method and lead: the samples, then the sums of the errors, their squares, the CRPS and the hits.
    sums = {method: np.zeros((5, reach)) for method in forecasters}
    archive = case.archive()
    archive.add_history(*(series[series.end_s > case.start_s] for series in (case.pv_mw, case.wind_mw)))
    for now_s in range(start_s, end_s, _EVERY_S):
        ahead_mw = actual_mw[(now_s - start_s) // QUARTER_S :][:reach]
        knowledge, edges_s = archive.as_of(now_s), now_s + QUARTER_S * np.arange(len(ahead_mw) + 1)
        leads = np.flatnonzero(np.isfinite(ahead_mw))
        for method, forecaster in forecasters.items():
            forecast = forecaster.predict(knowledge, edges_s)
            sums[method][:, leads] += _samples(
                ahead_mw[leads], forecast.mean_mw[leads], forecast.quantiles_mw[:, leads]
            )
        if progress:
            progress(min((now_s + _EVERY_S - start_s) / (end_s - start_s), 1.0))
    return _table(sums, methods)


def _actual_mw(case: Case, start_s: int, end_s: int) -> Floats:
    """NaN for the quarter-hours that are not scored."""
    edges_s = np.arange(start_s, end_s + 1, QUARTER_S)
    pv_mw, wind_mw = case.available_mw(edges_s)
    daylight = quarter_means(Sky(case.site).clear_mw(start_s, end_s)) > _DAYLIGHT_PU * case.site.pv.rated_mw
    return pv_mw + wind_mw if case.site.wind else np.where(daylight, pv_mw, np.nan)


def _forecaster(case: Case, method: str) -> PvForecaster:
    foreseeing = hindsight_pv(case.with_settings({"control.forecast": method}))
    return generation_forecaster(case.site, method, foreseeing)


def _samples(actual_mw: Floats, mean_mw: Floats, quantiles_mw: Floats) -> Floats:
    error_mw, above_mw = mean_mw - actual_mw, actual_mw - quantiles_mw
    crps_mw = 2 * np.maximum(LEVELS[:, None] * above_mw, (LEVELS[:, None] - 1) * above_mw).mean(axis=0)
    inside = (above_mw[_BAND[0]] >= -_TOLERANCE_MW) & (above_mw[_BAND[1]] <= _TOLERANCE_MW)
    return np.array([np.ones(len(error_mw)), error_mw, error_mw**2, crps_mw, inside])


def _table(sums: dict[str, Floats], methods: Sequence[str]) -> pd.DataFrame:
    rows = []
    for low_h, high_h in (*pairwise(_LEADS_H), (_LEADS_H[0], _LEADS_H[-1])):
        leads = slice(low_h * HOUR_S // QUARTER_S, high_h * HOUR_S // QUARTER_S)
        samples, _, plain_squares, _, _ = sums["persistence"][:, leads].sum(axis=1)
        for method in methods if samples else ():
            _, error, squares, crps, hits = sums[method][:, leads].sum(axis=1)
            rows.append(
                {
                    "lead_h": f"{low_h}-{high_h}",
                    "method": method,
                    "hindsight": method in HINDSIGHT_PV,
                    "samples": int(samples),
                    "bias_mw": error / samples,
                    "rmse_mw": np.sqrt(squares / samples),
                    "skill_pct": 100 * (1 - np.sqrt(squares / plain_squares)) if plain_squares else np.nan,
                    "crps_mw": crps / samples,
                    "in_10_90_pct": 100 * hits / samples,
                }
            )
    return pd.DataFrame(rows)
