"""Rounds a dispatch to the market's tick, following the stored energy so that the rounded positions still fit."""

from math import ceil, floor

from controller.plant.battery import Battery, clip
from controller.strategy.dispatch import Blocks, Dispatch

_ROUNDING = 1e-6


def in_ticks(best: Dispatch, blocks: Blocks, battery: Battery, rounded: slice, tick_mw: float) -> Dispatch:
    """Each block gets the nearest tick that can be delivered after the ones before it, or else just the nearest."""
    best, connection = Dispatch._make(column.copy() for column in best), blocks.connection
    overdrawn_mwh = 0.0  # by the rounding so far
    columns = blocks.hours, *blocks.bounds, best.position_mw, best.battery_mw, best.energy_mwh, best.curtailed_mw
    for block, row in enumerate(zip(*(column[rounded].tolist() for column in columns), strict=True), rounded.start):
        hours, export_mw, import_mw, charge_mw, discharge_mw, floor_mwh, ceiling_mwh, *planned = row
        position_mw, battery_mw, energy_mwh, curtailed_mw = planned
        before_mwh = energy_mwh + battery.drawn_mwh(battery_mw, hours) - overdrawn_mwh
        low_mw, high_mw = (
            clip(battery.power_for_mw(before_mwh - end_mwh, hours), -charge_mw, discharge_mw)
            for end_mwh in (max(ceiling_mwh, energy_mwh), floor_mwh)
        )
        pv_mw = connection.devices_mw(position_mw) - battery_mw
        least_pv_mw, most_pv_mw = (0.0, pv_mw + curtailed_mw) if curtailed_mw > _ROUNDING else (pv_mw, pv_mw)
        least = ceil(connection.grid_mw(max(least_pv_mw + low_mw, -import_mw)) / tick_mw - _ROUNDING)
        most = floor(connection.grid_mw(min(most_pv_mw + high_mw, export_mw)) / tick_mw + _ROUNDING)
        ticks = round(position_mw / tick_mw)
        position_mw = (clip(ticks, least, most) if least <= most else ticks) * tick_mw

        devices_mw = connection.devices_mw(position_mw)
        battery_mw = clip(clip(battery_mw, devices_mw - most_pv_mw, devices_mw - least_pv_mw), low_mw, high_mw)
        after_mwh = before_mwh - battery.drawn_mwh(battery_mw, hours)
        best.position_mw[block], best.battery_mw[block], best.energy_mwh[block] = position_mw, battery_mw, after_mwh
        best.produced_mw[block] = clip(devices_mw - battery_mw, least_pv_mw, most_pv_mw)
        overdrawn_mwh = energy_mwh - after_mwh
    return best
