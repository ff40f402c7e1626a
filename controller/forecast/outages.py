"""A plant that gives nothing by daylight is tripped, shut down or under snow. That says nothing about the weather."""

import numpy as np

from controller.forecast import LEVELS, PvForecast
from controller.forecast.past import slots_between
from controller.forecast.sky import Sky
from controller.knowledge import SLOT_S, History
from controller.series import Bools, Floats
from controller.times import DAY_S, HOUR_S, QUARTER_S

_DEAD_PU = 0.001  # of the rating
_LEAST_LOSS_H = 0.15  # at rated power, under a clear sky: less may be inverters that start late on a dull morning
_LONGEST_S = 7 * DAY_S


def in_service_mw(sky: Sky, start_s: int, power_mw: Floats) -> Floats:
    """These slots, with NaN for those of an outage."""
    return np.where(_out(sky, start_s, power_mw), np.nan, power_mw)


def allowing_for_outage(sky: Sky, history: History, forecast: PvForecast) -> PvForecast:
    """Mixes in the chance that an outage goes on: it is as likely as not to last as long again."""
    if len(history.pv_mw) and history.pv_mw[-1] > _DEAD_PU * sky.site.pv.rated_mw:
        return forecast
    start_s = history.end_s - _LONGEST_S
    power_mw = slots_between(history.start_s, history.pv_mw, start_s, history.end_s)
    first = int(np.flatnonzero(power_mw > _DEAD_PU * sky.site.pv.rated_mw).max(initial=-1)) + 1
    start_s += first * SLOT_S
    out_s = start_s + SLOT_S * np.flatnonzero(_out(sky, start_s, power_mw[first:]))
    if not len(out_s):
        return forecast
    ahead_s = np.maximum(forecast.edges_s[:-1] - out_s[-1], 0) + QUARTER_S / 2
    back = ahead_s / (out_s[-1] + SLOT_S - out_s[0] + ahead_s)
    quantiles_mw = [
        np.interp(1 - (1 - LEVELS) / chance, np.append(0, LEVELS), np.append(0, column_mw))
        for chance, column_mw in zip(back, forecast.quantiles_mw.T, strict=True)
    ]
    return PvForecast(forecast.edges_s, back * forecast.mean_mw, np.transpose(quantiles_mw))


def _out(sky: Sky, start_s: int, power_mw: Floats) -> Bools:
    """The daylight slots of each spell with no power in which enough was lost."""
    rated_mw, clear_mw = sky.site.pv.rated_mw, sky.clear_mw(start_s, start_s + SLOT_S * len(power_mw))
    dead, spell = (power_mw <= _DEAD_PU * rated_mw) & (clear_mw > 0), (power_mw > _DEAD_PU * rated_mw).cumsum()
    lost_h = np.bincount(spell[dead], clear_mw[dead]) * (SLOT_S / HOUR_S / rated_mw)
    dead[dead] = lost_h[spell[dead]] > _LEAST_LOSS_H
    return dead
