"""Where the battery cannot cover all that is locked, the error goes to the periods in which it costs least.

A walk back from the last locked period gives the energy, and the room, that clearly dearer periods will need. The
running period goes without that. Where the battery can cover everything, prices change nothing, however far apart they
are: no imbalance is ever taken for gain. Powers are at the devices' terminals.
"""

from collections.abc import Sequence
from typing import NamedTuple

from controller.control.tracker import Situation
from controller.plant.battery import clip

# A later error is only forecast and may never come, so it must cost clearly more than one that is taken now.
_MARGIN_EUR_MWH, _MARGIN_SHARE = 20.0, 0.5


class Later(NamedTuple):
    """A period after the running one."""

    hours: float
    due_mw: float | None  # None with no position
    pv_mw: float | None  # as forecast, if it is
    planned_mwh: float | None
    shortfall_eur_mwh: float | None = None  # None where the strategy has no prices
    dearer_short: bool = False  # a shortfall in it clearly costs more than one in the running period
    dearer_long: bool = False  # the same for a surplus
    curtail: bool = False


def is_dearer(later_eur_mwh: float, now_eur_mwh: float) -> bool:
    return later_eur_mwh > now_eur_mwh + _MARGIN_EUR_MWH + _MARGIN_SHARE * abs(now_eur_mwh)


def cheapest_due_mw(situation: Situation, locked: Sequence[Later], sun_mw: Sequence[float]) -> float:
    """What the running period should deliver, given the sun that is now expected in the `locked` periods after it."""
    envelope, due_mw = situation.envelope, situation.running[0].due_mw
    battery, charge_mw, discharge_mw = envelope.battery, envelope.charge_mw, envelope.discharge_mw
    usable_mwh = battery.ceiling_mwh - battery.floor_mwh
    energy_needed_mwh = room_needed_mwh = 0.0
    for period, pv_mw in zip(reversed(locked), reversed(sun_mw), strict=True):
        if period.due_mw is None:
            continue
        wanted_mw = clip(min(period.due_mw, envelope.export_mw) - pv_mw, -charge_mw, discharge_mw)
        drawn_mwh = battery.drawn_mwh(wanted_mw, period.hours)
        if wanted_mw < 0 or period.dearer_short:
            energy_needed_mwh = clip(energy_needed_mwh + drawn_mwh, 0.0, usable_mwh)
        if wanted_mw < 0 and period.curtail:  # sun that is curtailed is no error, so only a purchase needs room
            drawn_mwh = battery.drawn_mwh(clip(period.due_mw, wanted_mw, 0.0), period.hours)
        if wanted_mw > 0 or period.dearer_long:
            room_needed_mwh = clip(room_needed_mwh - drawn_mwh, 0.0, usable_mwh)

    hours = sum(block.hours for block in situation.running)
    pv_mw = sum(block.hours * block.pv_mw for block in situation.running) / hours
    if energy_needed_mwh:
        most_mw = pv_mw + battery.power_for_mw(situation.energy_mwh - battery.floor_mwh - energy_needed_mwh, hours)
        if most_mw < due_mw:
            return min(due_mw, max(most_mw, pv_mw - charge_mw, 0.0))  # it holds back what was sold, and buys nothing
    if room_needed_mwh:
        least_mw = pv_mw + battery.power_for_mw(situation.energy_mwh - battery.ceiling_mwh + room_needed_mwh, hours)
        return max(due_mw, min(least_mw, pv_mw))  # it stores less, and discharges nothing unsold
    return due_mw
