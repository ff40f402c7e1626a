"""The power and energy that reserves keep free. It narrows the envelope for trading, while activation may use it."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.config import Site
from controller.market.reserves.rules import DOWNWARD, PRODUCTS, UPWARD
from controller.plant.envelope import Envelope, EnvelopeAhead
from controller.series import Floats


class Headroom(NamedTuple):
    """Powers are at the battery's terminals, and energies in its cells."""

    up_mw: float = 0.0
    down_mw: float = 0.0
    up_mwh: float = 0.0  # above the floor
    down_mwh: float = 0.0  # below the ceiling


def headroom_for(site: Site, held_mw: Floats, with_margin: bool = False) -> Floats:
    """From a row for each of the products, to a row for each field of `Headroom`.

    The margin is the energy that the usual activation moves in a block, and which no trade can put back at once.
    """
    rules = site.reserve_rules
    power_mw, energy_h, usual_pct = np.array(
        [(own.power_mw_per_mw, own.energy_h, own.usual_activation_pct) for own in (rules[each] for each in PRODUCTS)]
    ).T
    if with_margin:
        energy_h += rules.block_h * usual_pct / 100 / (UPWARD + DOWNWARD)
    drawn_mwh, stored_mwh = energy_h / site.battery.discharge_efficiency, energy_h * site.battery.charge_efficiency
    per_mw: Floats = np.array([UPWARD * power_mw, DOWNWARD * power_mw, UPWARD * drawn_mwh, DOWNWARD * stored_mwh])
    return per_mw @ held_mw


def planned_headroom(site: Site, held_mw: Floats, hard: EnvelopeAhead) -> Floats:
    """With as much of the margin as fits, since a pool may award more than was offered."""
    needed, bounds = headroom_for(site, held_mw), hard.bounds
    margin = headroom_for(site, held_mw, with_margin=True) - needed
    spare_mwh = bounds.ceiling_mwh - bounds.floor_mwh - needed[2:].sum(axis=0)
    return np.asarray(needed + margin * (spare_mwh / margin.sum(axis=0).clip(1e-9)).clip(0, 1))


def narrowed(envelope: Envelope, headroom: Headroom) -> Envelope:
    """What is left for trading. Where the limits leave too little for the headroom, that is nothing."""
    (up_mw, down_mw, up_mwh, down_mwh), battery, loss = headroom, envelope.battery, envelope.connection.loss
    floor_mwh = min(battery.floor_mwh + up_mwh, battery.ceiling_mwh)
    return replace(
        envelope,
        battery=replace(battery, floor_mwh=floor_mwh, ceiling_mwh=max(battery.ceiling_mwh - down_mwh, floor_mwh)),
        charge_mw=max(envelope.charge_mw - down_mw, 0.0),
        discharge_mw=max(envelope.discharge_mw - up_mw, 0.0),
        export_mw=max(envelope.export_mw - up_mw / (1 - loss), 0.0),
        import_mw=max(envelope.import_mw - down_mw, 0.0),
        export_limit_mw=max(envelope.export_limit_mw - up_mw, 0.0),
    )


def in_good_time(hard: EnvelopeAhead, table: Floats, hours: Floats, sun_mw: Floats) -> Floats:
    """The headroom of each period, with the energy that must be there at its end for all later ones to be held.

    `table` has a row for each field of `Headroom`. `sun_mw` has the dullest PV that is likely, and the brightest.
    """
    return np.vstack([table[:2], np.maximum(table[2:], due_later_mwh(hard, table, hours, sun_mw)).round(9)])


def due_later_mwh(hard: EnvelopeAhead, table: Floats, hours: Floats, sun_mw: Floats) -> Floats:
    """Up and down, at each period's end: the most that a later one needs, less what can be made up until it starts.

    Where an outage begins, only a share of the battery, and of its energy, stays for the next period.
    """
    (up_mw, down_mw), bounds, battery = table[:2], hard.bounds, hard.periods[0].battery
    charge_mw = np.minimum(bounds.charge_mw - down_mw, (bounds.import_mw - down_mw).clip(0) + sun_mw[0]).clip(0)
    discharge_mw = (np.minimum(bounds.discharge_mw, bounds.export_mw - sun_mw[1]) - up_mw).clip(0)
    made_up_mwh = np.cumsum([-battery.all_drawn_mwh(-charge_mw, hours), battery.all_drawn_mwh(discharge_mw, hours)], 1)
    working = np.array([each.working_share for each in hard.periods])
    staying = np.divide(working[1:], working[:-1], np.ones(len(working) - 1), where=working[1:] * working[:-1] > 0)
    next_mwh = np.column_stack([table[2:, 1:] / staying.clip(max=1), np.zeros(2)])
    return np.asarray(made_up_mwh + np.maximum.accumulate((next_mwh - made_up_mwh)[:, ::-1], axis=1)[:, ::-1])


def narrowed_ahead(hard: EnvelopeAhead, table: Floats) -> EnvelopeAhead:
    by_id = {id(each): each for each in hard.periods}  # most periods share one, and so their narrowed one too
    narrow = cache(lambda key, row: narrowed(by_id[key], Headroom(*row)))
    periods = [narrow(id(each), tuple(row)) for each, row in zip(hard.periods, table.T.tolist(), strict=True)]
    return EnvelopeAhead(periods)
