"""What the regression looks at. Powers are per unit, and an index is a power over the clear-sky envelope.

Learning and forecasting share this code: the first asks for many moments of issue at once, the second for one.
"""

from typing import NamedTuple

import numpy as np

from controller.forecast.sky import QUARTERS
from controller.series import Floats, Ints

WINDOWS = np.array([[2], [12], [36], [288], [2016]])  # in slots: 10 minutes, 1 hour, 3 hours, a day and a week
_SHRINKAGE = 0.03 * np.sqrt(WINDOWS)  # a window with little daylight in it says little
_NEAR, WIDE = 6, 24  # quarter-hours to either side: a weather model is better at what will come than at when


class Recent(NamedTuple):
    """What was measured before a moment of issue."""

    usual: Floats  # the index to expect before anything is measured
    week: Floats  # the index
    departures: Floats  # from it, in each of the shorter windows
    misses: Floats  # the index less the weather forecast's, likewise
    bias: Floats  # the share by which the week beat the weather forecast
    flicker: Floats  # how fast the power changed, in each window


class Expected(NamedTuple):
    """The weather forecast's index around a quarter-hour."""

    at: Floats
    near: Floats
    wide: Floats
    coverage: Floats  # the share of the near daylight for which there is a forecast


def recent(power_pu: Floats, envelope_pu: Floats, weather_pu: Floats, usual: float, ends: Ints) -> Recent:
    """From values for each slot, as of each of the `ends`."""
    rows = np.zeros((6, len(power_pu) + 1))
    known, both = power_pu == power_pu, np.isfinite(power_pu + weather_pu)
    for row, values, where in zip(
        rows[:, 1:],
        (power_pu, envelope_pu, power_pu, weather_pu, envelope_pu),
        (known, known, both, both, both),
        strict=False,
    ):
        np.copyto(row, values, where=where)
    change_pu = power_pu[1:] - power_pu[:-1] * (envelope_pu[1:] + 0.01) / (envelope_pu[:-1] + 0.01)
    np.fmax(np.abs(change_pu), 0.0, out=rows[5, 2:])
    totals = rows.cumsum(axis=1)
    power, possible, matched, foretold, foreseeable, change = (
        totals[:, None, ends] - totals[:, np.maximum(ends - WINDOWS, 0)]
    )
    week = (power[-1] + 20 * usual) / (possible[-1] + 20)
    return Recent(
        np.full(len(ends), usual),
        week,
        ((power - week * possible) / (possible + _SHRINKAGE))[:-1],
        ((matched - foretold) / (foreseeable + _SHRINKAGE))[:-1],
        (matched[-1] + 20) / (foretold[-1] + 20) - 1,
        np.sqrt(np.maximum(change, 0.0) / (possible + _SHRINKAGE)),
    )


def expected(weather_pu: Floats, envelope_pu: Floats, usual: float, targets: Ints) -> Expected:
    """From values for each quarter-hour."""
    rows, known = np.zeros((3, len(weather_pu) + 1)), weather_pu == weather_pu
    np.copyto(rows[0, 1:], weather_pu, where=known)
    rows[1, 1:], rows[2, 1:] = envelope_pu * known, envelope_pu
    totals, reach = rows.cumsum(axis=1), np.array([[0], [_NEAR], [WIDE]])
    foretold, covered, possible = totals.take(targets + reach + 1, 1, mode="clip") - totals.take(
        targets - reach, 1, mode="clip"
    )
    wide = np.minimum((foretold[2] + 0.1 * usual) / (covered[2] + 0.1), 2.0)
    at, near = np.minimum((foretold[:2] + 0.01 * wide) / (covered[:2] + 0.01), 2.0)
    return Expected(at, near, wide, covered[1] / (possible[1] + 1e-9))


# A row for each term: its weight just after the issue, and a day later. They hold until the plant's own data differ.
HISTORY_PRIOR = np.array(
    [
        (0.05, 0.55),  # the usual index
        (0.0, 0.0),  # morning or afternoon
        (0.0, 0.1),  # noon or twilight
        (0.95, 0.45),  # the week's index
        (0.8, 0.1),  # the departure from it, in the last 10 minutes
        (0.15, 0.0),  # hour
        (0.05, 0.2),  # 3 hours
        (0.05, 0.2),  # day
        (-0.6, -0.2),  # the first of these says less under broken cloud
    ]
)
WEATHER_PRIOR = np.array(
    [
        *[
            (0.0, 0.0),
            (0.0, 0.0),
            (0.0, 0.05),
            (0.5, 0.0),
            (0.45, 0.0),
            (0.2, 0.0),
            (0.0, 0.0),
            (0.0, 0.0),
            (-0.5, 0.0),
        ],
        (0.05, 0.15),  # the weather forecast's index at the time
        (0.35, 0.4),  # near it
        (0.1, 0.4),  # widely around it
        (0.1, 0.3),  # a forecast of clear or overcast comes true more often than one in between
        (0.1, 0.3),  # the week's bias
        (0.3, 0.0),  # the miss in the last 10 minutes
        (0.0, 0.0),  # hour
        (0.05, 0.05),  # 3 hours
        (0.05, 0.05),  # day
    ]
)
SPREAD_PRIOR = np.array(
    [
        (0.0, 0.03),  # 1
        (0.25, 0.75),  # doubt is greatest for a sky that is neither clear nor overcast
        (0.2, 0.0),  # flicker in the last hour
        (0.05, 0.05),  # and day
        (0.1, 0.0),  # a sky that is just changing
        (0.05, 0.1),  # a weather forecast that changes from hour to hour
        (0.0, 0.05),  # or in the course of the day
    ]
)
_ANGLES = 2 * np.pi * (np.arange(QUARTERS) + 0.5) / QUARTERS
_TIME_OF_DAY = np.array([np.sin(_ANGLES), np.maximum(-np.cos(_ANGLES), 0.0) - 0.7])


def mean_terms(seen: Recent, quarters: Ints, weather: Expected | None) -> Floats:
    """A row for each term of the index, and a column for each target. `quarters` count from a solar midnight."""
    terms = np.empty((len(WEATHER_PRIOR if weather else HISTORY_PRIOR), len(quarters)))
    terms[0], terms[1:3] = seen.usual, _TIME_OF_DAY.take(quarters, 1, mode="wrap")
    terms[3], terms[4:8], terms[8] = seen.week, seen.departures, seen.flicker[1] * seen.departures[0]
    if weather:
        terms[9], terms[10], terms[11] = weather.at, weather.near, weather.wide
        terms[12], terms[13] = (np.minimum(weather.near, 1.2) - 0.6) ** 2, weather.near * seen.bias
        terms[14:] = seen.misses
    return terms


def spread_terms(seen: Recent, index: Floats, weather: Expected | None) -> Floats:
    """Likewise for the size of the error of this forecast index."""
    terms = np.zeros((len(SPREAD_PRIOR), len(index)))
    terms[0], terms[1] = 1.0, np.maximum(index * (1 - index), 0.0)
    terms[2], terms[3], terms[4] = seen.flicker[1], seen.flicker[3], np.abs(seen.departures[0] - seen.departures[1])
    if weather:
        terms[5], terms[6] = np.abs(weather.at - weather.near), np.abs(weather.near - weather.wide)
    return terms
