"""The default strategy: positions that leave the least imbalance to expect, over scenarios of the PV forecast.

Only the periods that no later gate trades can cause imbalance. The planner takes them in turn, and carries each
scenario's battery through them with its losses and limits, from now on. In one scenario a period has no imbalance
between two positions: below the first the battery fills up, and above the second it runs empty. The imbalance is the
distance from that range, so the mean over the scenarios is least at the median of all the ranges' ends. Under a clear
sky, which can only get worse, that keeps the battery nearly full; under an overcast one, nearly empty. Where several
positions are equally safe, the battery goes back to its reference.

Short periods are judged together with the next few, and share one correction. Taken alone, each would trade the whole
correction at once: the positions would saw up and down, and cycle the battery for almost no gain.

The other periods follow the QP of Cardo-Miota, but are traded again only when it has moved well away from them.
"""

import numpy as np

from controller.config import Site
from controller.forecast.scenarios import draw
from controller.market.calendar import Calendar
from controller.plant.battery import clip
from controller.plant.envelope import Envelope, envelope_at
from controller.series import Floats
from controller.strategy import Plan
from controller.strategy.papers.cardo_miota import firm_positions_mw
from controller.strategy.problem import Problem
from controller.strategy.ramps import planned_ramp_mw_per_h, reach_mw
from controller.times import HOUR_S

_SCENARIOS = 200
_CORRECTION_S = HOUR_S // 2, HOUR_S  # the shortest and the longest time over which a correction is spread
_DEADBAND = 0.1  # of the rating


class Firming:
    needs_prices = False
    replan_s = None

    def __init__(self, site: Site) -> None:
        # Behind a narrow grid connection, the battery must make room hours before the peak.
        self._lookahead_s = (8 if site.generation_mw > envelope_at(site).export_limit_mw else 2) * HOUR_S

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        return end_s + self._lookahead_s

    def plan(self, problem: Problem) -> Plan:
        position_mw, traded = problem.due_mw.copy(), problem.traded
        if problem.request.gate:
            final = slice(traded.start, min(max(problem.firm, traded.start), traded.stop))
            if final.stop < traded.stop:
                position_mw[final.stop :] = _provisional_mw(problem)[final.stop - problem.locked :]
            if final.start < final.stop:
                position_mw[final] = _final_mw(problem, final)
            if problem.site.site.ramp_mw_per_min:
                for period in range(final.stop, traded.stop):
                    position_mw[period] = _within_ramp_mw(problem, period, position_mw[period - 1], position_mw[period])
        return Plan(position_mw, problem.follow(position_mw))


def _provisional_mw(problem: Problem) -> Floats:
    """From `problem.locked` on. They only need to be near enough to stand if a later gate is missed."""
    wanted_mw, held_mw = firm_positions_mw(problem), problem.held_mw[problem.locked :]
    return np.where(np.abs(wanted_mw - held_mw) < _DEADBAND * problem.site.rating_mw, held_mw, wanted_mw)


def _final_mw(problem: Problem, final: slice) -> list[float]:
    tick_mw, connection = problem.calendar.tick_mw, problem.connection
    pv_mw = _scenarios_mw(problem)
    ceiling_mwh = _ceilings_mwh(problem, pv_mw, final.start)
    energy_mwh, positions_mw = np.full(pv_mw.shape[1], problem.energy_mwh), []
    position_mw = np.nan
    fewest, most = (max(span_s // problem.calendar.period_s, 1) for span_s in _CORRECTION_S)
    for period in range(final.stop):
        hours, envelope = float(problem.hours[period]), problem.envelope.periods[period]
        if period < final.start:
            position_mw = min(float(problem.due_mw[period]), envelope.export_mw)
        else:
            end = min(max(final.stop, period + fewest), period + most, len(problem))
            mean_mw = pv_mw[period:end].mean(axis=0)
            safest_mw = _safest_mw(envelope, energy_mwh, ceiling_mwh[end - 1], mean_mw, hours * (end - period))
            safest_mw += float((pv_mw[period] - mean_mw).mean())
            safest_mw = _within_ramp_mw(problem, period, position_mw, safest_mw)
            ticks = round(connection.grid_mw(safest_mw) / tick_mw)
            position_mw = clip(connection.devices_mw(ticks * tick_mw), -envelope.import_mw, envelope.export_mw)
            positions_mw.append(position_mw)
        if not np.isnan(position_mw):
            energy_mwh = _energy_after_mwh(envelope, energy_mwh, position_mw - pv_mw[period], hours)
    return positions_mw


def _within_ramp_mw(problem: Problem, period: int, before_mw: float, wanted_mw: float) -> float:
    """The nearest position that the ramp can deliver after the one before, which is NaN if there is none."""
    if not (mw_per_h := planned_ramp_mw_per_h(problem.site)) or np.isnan(before_mw):
        return wanted_mw
    change_mw, envelope = mw_per_h * float(problem.hours[period]), problem.envelope.periods[period]
    from_mw = min(before_mw, envelope.export_mw)  # an export limit overrides the ramp
    least_mw = reach_mw(from_mw, -envelope.import_mw, change_mw)
    return clip(wanted_mw, least_mw, reach_mw(from_mw, envelope.export_mw, change_mw))


def _scenarios_mw(problem: Problem) -> Floats:
    """A row for each period and a column for each scenario, with the forecast's own mean."""
    if not problem.pv.quantiles_mw.any():
        return problem.pv_mw[:, None]
    pv_mw = problem.per_period(draw(problem.pv, _SCENARIOS).power_mw)
    return np.ascontiguousarray((pv_mw + (problem.pv_mw - pv_mw.sum(axis=0) / _SCENARIOS)).T)


def _ceilings_mwh(problem: Problem, pv_mw: Floats, first: int) -> Floats:
    """The most energy at each period's end that leaves room for the PV that the grid will not take later."""
    bounds = problem.bounds
    ceiling_mwh = bounds.ceiling_mwh[:, None].repeat(pv_mw.shape[1], axis=1)
    band_mw = problem.request.conditions.held_back_mw  # beside a full battery, PV does go right up to the limit
    if bounds.export_mw.min() + band_mw < min(problem.site.generation_mw, pv_mw.max()):
        for period in range(len(problem) - 1, first, -1):
            envelope = problem.envelope.periods[period]
            spare_mw = _within_power_mw(envelope, envelope.export_mw + band_mw - pv_mw[period])
            before_mwh = ceiling_mwh[period] + envelope.battery.all_drawn_mwh(spare_mw, float(problem.hours[period]))
            ceiling_mwh[period - 1] = before_mwh.clip(bounds.floor_mwh[period - 1], bounds.ceiling_mwh[period - 1])
    return ceiling_mwh


def _safest_mw(envelope: Envelope, energy_mwh: Floats, ceiling_mwh: Floats, pv_mw: Floats, hours: float) -> float:
    """The position with the least mean imbalance that brings the battery nearest to its reference."""
    battery, count = envelope.battery, len(pv_mw)
    # Outside its limits a battery may stay where it is, so the limits give way to it.
    beyond_mwh = np.maximum(energy_mwh - battery.ceiling_mwh, 0.0)
    ends_mwh = np.array([ceiling_mwh + beyond_mwh, np.minimum(energy_mwh, battery.floor_mwh)])
    ends_mw = np.sort(pv_mw + _power_mw(envelope, energy_mwh - ends_mwh, hours), axis=None)
    restoring_mw = _power_mw(envelope, energy_mwh.sum(keepdims=True) / count - battery.reference_mwh, hours)
    return clip(float(pv_mw.sum() / count + restoring_mw[0]), float(ends_mw[count - 1]), float(ends_mw[count]))


def _energy_after_mwh(envelope: Envelope, energy_mwh: Floats, wanted_mw: Floats, hours: float) -> Floats:
    battery, power_mw = envelope.battery, _within_power_mw(envelope, wanted_mw)
    after_mwh = np.maximum(
        energy_mwh - battery.all_drawn_mwh(power_mw, hours), np.minimum(energy_mwh, battery.floor_mwh)
    )
    return np.minimum(after_mwh, np.maximum(energy_mwh, battery.ceiling_mwh))


def _power_mw(envelope: Envelope, drawn_mwh: Floats, hours: float) -> Floats:
    return _within_power_mw(envelope, envelope.battery.all_power_for_mw(drawn_mwh, hours))


def _within_power_mw(envelope: Envelope, power_mw: Floats) -> Floats:
    return np.minimum(np.maximum(power_mw, -envelope.charge_mw), envelope.discharge_mw)
