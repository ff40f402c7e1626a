"""Lets the day-ahead auction choose the timing: which legs of the plan are offered as groups, and with which blocks."""

from datetime import timedelta

import numpy as np

from controller.forecast.prices.days import Days, earlier_weights, filled
from controller.plant.battery import Battery
from controller.series import Floats, Ints
from controller.strategy import Timings
from controller.strategy.dispatch import Blocks, Dispatch
from controller.strategy.problem import Problem
from controller.strategy.revenue.legs import legs_of

_PAST_DAYS = 100
_HALF_LIFE_DAYS = 45  # of a past day's weight as a scenario
_USUAL_HALF_LIFE_DAYS = 3  # of its weight in the usual prices, from which a later day differs
_LEAST_GAIN_EUR = 0.01


def best_timings(
    problem: Problem, blocks: Blocks, battery: Battery, best: Dispatch, firsts: Ints
) -> tuple[Timings, ...]:
    """For the legs whose timing is worth most, in order of time. `firsts` has the first period of each block."""
    gate, calendar, count = problem.request.gate, problem.calendar, problem.site.market.exclusive_groups
    if not (count and gate and gate.kind == "day-ahead" and gate.first_s >= problem.request.from_s):
        return ()
    traded = slice(*firsts.searchsorted([problem.traded.start, problem.traded.stop]).tolist())
    edges_s = np.arange(gate.first_s, gate.end_s + 1, calendar.product_s(gate))
    expected_eur_mwh = problem.prices.day_ahead_eur_mwh[problem.traded].reshape(len(edges_s) - 1, -1).mean(axis=1)
    scenarios_eur_mwh, weights = _scenarios(problem, edges_s, expected_eur_mwh)

    ranked = []
    for leg in legs_of(traded, blocks, battery, best, expected_eur_mwh, calendar.tick_mw):
        first, end = leg.span.start - traded.start, leg.span.stop - traded.start
        prices_eur_mwh = scenarios_eur_mwh[:, first:end]
        shifts_mw = leg.shifts_mw(prices_eur_mwh)
        cost_eur = leg.fees_eur(shifts_mw)
        gains_eur = leg.hours * shifts_mw @ prices_eur_mwh.T - cost_eur[:, None]
        rows, gain_eur = _most_useful(weights * gains_eur, calendar.day_ahead_limits.max_blocks)
        if len(rows) > 1:
            by_period_mw = shifts_mw[rows].repeat(calendar.product_s(gate) // calendar.period_s, axis=1)
            ranked.append((gain_eur, Timings(int(edges_s[first]), by_period_mw, cost_eur[rows], leg.sells)))
    chosen = [timings for _, timings in sorted(ranked, key=lambda each: -each[0])[:count]]
    return tuple(sorted(chosen, key=lambda timings: timings.start_s))


def _scenarios(problem: Problem, edges_s: Ints, expected_eur_mwh: Floats) -> tuple[Floats, Floats]:
    """Rows of prices, and their weights: the last days as they were, and the forecast plus each of their surprises."""
    zone, day = problem.calendar.zone, problem.calendar.day_of(edges_s[0])
    table = Days(zone, day - timedelta(_PAST_DAYS), _PAST_DAYS, problem.request.knowledge.market).prices
    if not len(known := np.flatnonzero(np.isfinite(table).any(axis=1))):
        return expected_eur_mwh[None], np.ones(1)
    past = Days(zone, day, 1, {}).read(filled(table[known])[:, None], edges_s)
    usual = earlier_weights(known, _USUAL_HALF_LIFE_DAYS)[1:]
    surprises = past[1:] - usual @ past / usual.sum(axis=1, keepdims=True)
    weights = 0.5 ** -(np.append(known, known[1:]) / _HALF_LIFE_DAYS)
    return np.vstack([past, expected_eur_mwh + surprises]), weights / weights.sum()


def _most_useful(gains_eur: Floats, most: int) -> tuple[list[int], float]:
    """Of a row for each timing and a column for each scenario: the first, then each that adds most, and their gain."""
    rows, best_eur = [0], gains_eur[0]
    while len(rows) < most:
        totals_eur = np.maximum(gains_eur, best_eur).sum(axis=1)
        row = int(totals_eur.argmax())
        if totals_eur[row] - totals_eur[0] < _LEAST_GAIN_EUR:
            break
        rows.append(row)
        best_eur = np.maximum(best_eur, gains_eur[row])
    return rows, float(best_eur.sum())
