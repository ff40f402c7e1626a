"""A plan's true value as bid curves: PV at its floor, and the battery around the value of stored energy.

Periods clear one by one, and what is accepted must be deliverable. So a step beyond the plan offers only energy or room
that the plan leaves unused, and a planned trade, on which others rest, stands until the price is far beyond its value.
"""

import numpy as np

from controller.series import Floats
from controller.strategy import Curves
from controller.strategy.dispatch import Blocks, Dispatch, Store

# Beyond the value of stored energy, in mean distances of the prices from their mean.
_CHARGING_MARGIN = 5.0  # without its charge, every later sale is short
_DISCHARGING_MARGIN = 2.0
_SPARE_MARGIN = 0.2


def value_curves(
    blocks: Blocks, store: Store, best: Dispatch, bias_eur_mwh: Floats, pv_eur_mwh: Floats, traded: slice
) -> Curves:
    """At the terminals, against all that the sun's export earns. The blocks' prices include the bias."""
    expected = blocks.price_eur_mwh + blocks.rates.on_sun - bias_eur_mwh
    buy, sell = best.buy_eur_mwh - bias_eur_mwh, best.sell_eur_mwh - bias_eur_mwh
    swing = np.abs(expected - expected.mean()).mean() + 1.0

    battery, hours, bounds = store.battery, blocks.hours, blocks.bounds
    charging_mw, discharging_mw = np.maximum(-best.battery_mw, 0), np.maximum(best.battery_mw, 0)
    room_mwh = (bounds.ceiling_mwh - best.energy_mwh) / battery.charge_efficiency
    stored_mwh = (best.energy_mwh - bounds.floor_mwh) * battery.discharge_efficiency
    # Nothing is added against the planned direction, where it would first have to undo the plan.
    free_in_mw = np.where(discharging_mw > 0, 0.0, bounds.charge_mw - charging_mw)
    free_out_mw = np.where(charging_mw > 0, 0.0, bounds.discharge_mw - discharging_mw)
    more_in_mw = _shared_out(room_mwh, free_in_mw * hours, expected - buy, traded) / hours
    if blocks.allowance_mwh is not None:
        stored_mwh = np.minimum(stored_mwh, blocks.allowance_mwh - (discharging_mw * hours).cumsum())
    more_out_mw = _shared_out(stored_mwh, free_out_mw * hours, sell - expected, traded) / hours
    pv_mw = np.maximum(blocks.connection.all_devices_mw(best.position_mw) - best.battery_mw + best.curtailed_mw, 0)

    rises = [  # how much more is sold, and from which price on
        (more_in_mw, np.minimum(buy, expected) - _SPARE_MARGIN * swing),
        (charging_mw, np.maximum(buy, expected) + _CHARGING_MARGIN * swing),
        (discharging_mw, np.minimum(sell, expected) - _DISCHARGING_MARGIN * swing),
        (more_out_mw, np.maximum(sell, expected) + _SPARE_MARGIN * swing),
        (pv_mw, pv_eur_mwh),
    ]
    rises_mw, prices_eur_mwh = (np.column_stack(each) for each in zip(*rises, strict=True))
    return _with_import_fee(_stacked(-charging_mw - more_in_mw, rises_mw, prices_eur_mwh), blocks)


def _shared_out(unused_mwh: Floats, wanted_mwh: Floats, distance_eur_mwh: Floats, traded: slice) -> Floats:
    """What each traded block may take, nearest to its price first, so that every later one keeps some `unused_mwh`."""
    taken_mwh, left_mwh = np.zeros_like(wanted_mwh), np.maximum(unused_mwh[: traded.stop], 0)
    for block in (traded.start + distance_eur_mwh[traded].argsort(kind="stable")).tolist():
        taken_mwh[block] = max(min(wanted_mwh[block], left_mwh[block:].min()), 0.0)
        left_mwh[block:] -= taken_mwh[block]
    return taken_mwh


def _with_import_fee(curves: Curves, blocks: Blocks) -> Curves:
    """The part of each curve that imports at the meter moves down by the fee."""
    fee_eur_mwh, even_mw = -(blocks.rates.imported + blocks.rates.exported), blocks.connection.devices_mw(0.0)
    if not fee_eur_mwh.any():
        return curves
    imports_mw, exports_mw = np.minimum(curves.position_mw, even_mw), np.maximum(curves.position_mw, even_mw)
    prices_eur_mwh = np.hstack([curves.price_eur_mwh - fee_eur_mwh[:, None], curves.price_eur_mwh])
    return _stacked(curves.position_mw[:, 0], np.hstack([np.diff(imports_mw), np.diff(exports_mw)]), prices_eur_mwh)


def _stacked(lowest_mw: Floats, rises_mw: Floats, prices_eur_mwh: Floats) -> Curves:
    order = prices_eur_mwh.argsort(axis=1)
    position_mw = np.column_stack([lowest_mw, np.take_along_axis(rises_mw, order, axis=1)]).cumsum(axis=1)
    return Curves(position_mw, np.take_along_axis(prices_eur_mwh, order, axis=1))
