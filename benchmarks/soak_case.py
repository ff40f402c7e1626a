"""What a soak runs on: a plant that sells energy and reserves, the pool's signals, its outages and its faults."""

import random
from dataclasses import replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from controller.market.reserves.offers import price_kind
from controller.market.reserves.rules import PRODUCTS
from controller.series import Series
from controller.times import DAY_S, HOUR_S, QUARTER_S
from hil.case import Case
from hil.generated_pv import wander
from hil.market.faults import ResultFault
from hil.rigs.cases import make_case
from hil.simulator import TYPICAL, Scenario, random_scenario
from hil.simulator.scenario import Fault

SETTINGS = {
    "site.export_limit_mw": 7.0,
    "site.grid_charging": True,
    "site.import_limit_mw": 4.0,
    "battery.power_mw": 5.0,
    "battery.soc_min_pct": 10.0,
    "battery.soc_max_pct": 90.0,
    "battery.wear_eur_mwh": 7.0,
    "pv.devices": [{"host": "pv1"}, {"host": "pv2"}],
    "battery.devices": [{"host": "battery1"}, {"host": "battery2"}],
    "meter.devices": [{"host": "meter"}],
    "control.strategy": "revenue",
    "market.exclusive_groups": 4,
    "reserves.products": list(PRODUCTS),
}
_HISTORY_DAYS = 10
_SIGNAL_S = 60


class Outage(NamedTuple):
    device: str
    from_s: int
    until_s: int


def soak_case(days: int, first: date, cycle_s: int, seed: int) -> Case:
    pace = {"control.follow_s": cycle_s, "control.revert_s": max(3 * cycle_s, 30), "control.step_s": max(cycle_s, 120)}
    case = make_case(SETTINGS | pace, days, _HISTORY_DAYS, first, seed, prices=True)
    draw, rules = np.random.default_rng(seed), case.site.reserve_rules
    edges_s = np.unique([rules.edges_s(first + timedelta(count)) for count in range(-_HISTORY_DAYS, days + 2)])
    prices = {
        price_kind(product): Series(edges_s[:-1], edges_s[1:], 10 * draw.lognormal(0, 0.7, len(edges_s) - 1))
        for product in PRODUCTS
    }
    starts_s = np.arange(case.start_s, case.end_s + _SIGNAL_S, _SIGNAL_S)
    frequency_hz = rules.fcr.nominal_hz + 0.02 * wander(draw, len(starts_s), memory=5)
    need = wander(draw, len(starts_s), memory=10)
    share = np.sign(need) * np.clip(np.abs(need) - 1.5, 0, 1)  # called for an eighth of the time, and at times in full
    return replace(
        case,
        market={**case.market, **prices},
        frequency_hz=Series.of(starts_s, _SIGNAL_S, frequency_hz),
        afrr_share=Series.of(starts_s, _SIGNAL_S, share),
    )


def random_outages(case: Case, seed: int) -> list[Outage]:
    """One every third day from the second on, of one to twelve hours."""
    draw, outages = random.Random(seed), []
    for day_s in range(case.start_s + DAY_S, case.end_s, 3 * DAY_S):
        from_s = day_s + draw.randrange(0, DAY_S, QUARTER_S)
        device = draw.choice(("battery1", "battery2", "pv1", "pv2"))
        outages.append(Outage(device, from_s, from_s + draw.randint(1, 12) * HOUR_S))
    return outages


def random_faults(case: Case, outages: list[Outage], seed: int, apart_s: float) -> Scenario:
    """A device that is out is also switched off, for the middle third of its outage."""
    duration_s = case.end_s - case.start_s
    faults = list(random_scenario(case.site, duration_s, seed, apart_s).fault)
    for device, from_s, until_s in outages:
        third_s = (until_s - from_s) / 3
        faults.append(Fault(kind="refuse", device=device, at_s=from_s + third_s - case.start_s, for_s=third_s))
    return Scenario(flaws=TYPICAL, fault=tuple(faults), result=_random_results(duration_s, seed))


def _random_results(duration_s: float, seed: int) -> tuple[ResultFault, ...]:
    """Spells of one to twelve hours, half a day apart on average, so that some overlap."""
    draw, faults, at_s = random.Random(seed), [], 0.0
    while (at_s := at_s + draw.expovariate(2 / DAY_S)) < duration_s:
        kind = draw.choice(("late", "lost", "cut", "truncated", "refused"))
        values = {"late": draw.uniform(0, 12 * HOUR_S), "lost": None, "refused": draw.randint(1, 4)}
        for_s = draw.uniform(1, 12) * HOUR_S
        faults.append(ResultFault(kind=kind, at_s=at_s, for_s=for_s, value=values.get(kind, draw.random())))
    return tuple(faults)
