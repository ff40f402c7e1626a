"""The linear programme behind the `revenue` strategy and the hindsight optimum.

The first blocks are firm: they share one position across all PV scenarios, and pay for what they miss of it. Later
blocks can still be traded, so each scenario sells exactly what it delivers.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.plant.battery import Battery, clip
from controller.series import Floats, Ints
from controller.strategy.lp import Lp
from controller.strategy.ramps import hold_to_ramp

_TOLERANCE_MW = 1e-5


@dataclass(frozen=True, eq=False)
class Blocks:
    """One value for each block of time."""

    hours: Floats
    pv_mw: Floats  # a row for each of the equally likely scenarios
    price_eur_mwh: Floats
    limit_mw: Floats
    floor_mwh: Floats
    charge_mw: Floats  # the most
    discharge_mw: Floats
    held_mw: Floats
    spread_eur_mwh: Floats  # paid for moving away from what is held
    import_fee_eur_mwh: Floats | float = 0.0  # what an import costs on top of the price. Never negative
    allowance_mwh: Floats | None = None  # the most that is discharged from the start to each block's end
    ramp_mw_per_h: float | None = None


@dataclass(frozen=True, eq=False)
class Firm:
    """One value for each of the first blocks. Surplus must not pay more than shortfall costs."""

    least_mw: Floats
    most_mw: Floats
    surplus_eur_mwh: Floats
    shortfall_eur_mwh: Floats


@dataclass(frozen=True, eq=False)
class Store:
    battery: Battery
    energy_mwh: float
    import_limit_mw: float
    wear_eur_mwh: tuple[float, ...]  # for each of some equal layers of the usable energy, the shallowest first
    left_eur_mwh: float = 0.0  # the worth of energy stored at the end
    holding_eur_mwh_h: float = 0.0  # a small reward for stored energy settles ties in favour of charging early


@dataclass(frozen=True, eq=False)
class Dispatch:
    """Means over the scenarios."""

    position_mw: Floats
    battery_mw: Floats
    energy_mwh: Floats
    curtailed_mw: Floats
    buy_eur_mwh: Floats  # what a little more charging is worth: the value of stored energy, less losses
    sell_eur_mwh: Floats  # what a little more discharging costs: that value, plus losses and wear


class _Solution(NamedTuple):
    """Each by scenario and block."""

    position_mw: Floats
    pv_used_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    energy_mwh: Floats
    buy_eur_mwh: Floats
    sell_eur_mwh: Floats


NOTHING_FIRM = Firm(np.empty(0), np.empty(0), np.empty(0), np.empty(0))


def best_dispatch(blocks: Blocks, firm: Firm, store: Store) -> Dispatch:
    """Raises SolverError."""
    while True:
        best = _solve(blocks, firm, store)
        mean = _Solution._make(np.mean(best, axis=1))
        battery_mw = mean.discharge_mw - mean.charge_mw
        # Negative prices can make it pay to burn energy by charging and discharging at once, which no battery can do.
        # Such blocks keep only their net direction. Each round settles at least one, so this ends.
        burning = (np.minimum(best.charge_mw, best.discharge_mw) > _TOLERANCE_MW).any(axis=0)
        if not burning.any():
            return Dispatch(
                position_mw=mean.position_mw,
                battery_mw=battery_mw,
                energy_mwh=mean.energy_mwh,
                curtailed_mw=blocks.pv_mw.mean(axis=0) - mean.pv_used_mw,
                buy_eur_mwh=mean.buy_eur_mwh,
                sell_eur_mwh=mean.sell_eur_mwh,
            )
        blocks = replace(
            blocks,
            charge_mw=np.where(burning & (battery_mw > 0), 0.0, blocks.charge_mw),
            discharge_mw=np.where(burning & (battery_mw <= 0), 0.0, blocks.discharge_mw),
        )


def _solve(blocks: Blocks, firm: Firm, store: Store) -> _Solution:
    lp, shape, hours = Lp(), blocks.pv_mw.shape, blocks.hours
    used = lp.variables(shape, 0, blocks.pv_mw)
    grid = lp.variables(shape, -store.import_limit_mw, blocks.limit_mw, gain=hours * blocks.price_eur_mwh)
    charge, discharge, energy = _battery(lp, blocks, store)
    lp.equate(0, (1, grid), (-1, used), (1, charge), (-1, discharge))  # grid = PV - charge + discharge
    if store.import_limit_mw and np.count_nonzero(blocks.import_fee_eur_mwh):
        exported = lp.variables(shape, 0, np.inf)
        imported = lp.variables(shape, 0, np.inf, gain=-hours * blocks.import_fee_eur_mwh)
        lp.equate(0, (1, exported), (-1, imported), (-1, grid))

    # Delivery has earned the price above, so imbalance pays only what it loses against that price.
    count = len(firm.most_mw)
    price_eur_mwh, firm_hours, firm_shape = blocks.price_eur_mwh[:count], hours[:count], (shape[0], count)
    shared = lp.variables((count,), firm.least_mw, firm.most_mw)
    surplus = lp.variables(firm_shape, 0, np.inf, gain=firm_hours * (firm.surplus_eur_mwh - price_eur_mwh))
    shortfall = lp.variables(firm_shape, 0, np.inf, gain=firm_hours * (price_eur_mwh - firm.shortfall_eur_mwh))
    lp.equate(0, (1, surplus), (-1, shortfall), (-1, grid[:, :count]), (1, shared))  # imbalance = grid - position
    position = grid.copy()
    position[:, :count] = shared
    if blocks.ramp_mw_per_h:
        most_mw = np.minimum(blocks.limit_mw, blocks.pv_mw.mean(axis=0) + blocks.discharge_mw)
        least_mw = -np.minimum(store.import_limit_mw, blocks.charge_mw)
        usual = lp.variables((shape[1] - count,), -np.inf, np.inf)  # the mean over the scenarios
        lp.equate(0, (-shape[0], usual), *((1, scenario) for scenario in grid[:, count:]))
        hold_to_ramp(lp, np.concatenate([shared, usual]), hours, least_mw, most_mw, blocks.ramp_mw_per_h)

    if (paying := blocks.spread_eur_mwh > 0).any():
        traded, spread_eur_mw = position[:, paying], (hours * blocks.spread_eur_mwh)[paying]
        sold, bought = (lp.variables(traded.shape, 0, np.inf, gain=-spread_eur_mw) for _ in range(2))
        lp.equate(-blocks.held_mw[paying], (1, sold), (-1, bought), (-1, traded))  # trades = position - held

    best, marginal = lp.maximise()
    # Against a MWh of PV, which is free, the margins of the battery's powers are prices.
    buy, sell = (marginal[used] + marginal[charge]) / hours, (marginal[used] - marginal[discharge]) / hours
    return _Solution(best[position], best[used], best[charge], best[discharge], best[energy], buy, sell)


def _battery(lp: Lp, blocks: Blocks, store: Store) -> tuple[Ints, Ints, Ints]:
    """Charging, discharging and stored energy. Its limits are widened to hold the true SOC."""
    battery, shape, hours, layers = store.battery, blocks.pv_mw.shape, blocks.hours, len(store.wear_eur_mwh)
    base_mwh, top_mwh = min(battery.floor_mwh, store.energy_mwh), max(battery.ceiling_mwh, store.energy_mwh)
    stored_eur_mwh = hours * store.holding_eur_mwh_h
    stored_eur_mwh[-1] += store.left_eur_mwh

    def balance(start_mwh: float, level: Ints, power_in: Ints, power_out: Ints) -> None:
        before = np.hstack([lp.variables((shape[0], 1), start_mwh, start_mwh), level[:, :-1]])
        gained = hours * battery.charge_efficiency
        drawn = hours / battery.discharge_efficiency
        lp.equate(0, (1, level), (-1, before), (-gained, power_in), (drawn, power_out))  # level = before + in - out

    charge = lp.variables(shape, 0, blocks.charge_mw)
    discharge = lp.variables(shape, 0, blocks.discharge_mw, gain=-hours * store.wear_eur_mwh[0])
    energy = lp.variables(shape, blocks.floor_mwh, top_mwh, gain=stored_eur_mwh)
    balance(store.energy_mwh, energy, charge, discharge)
    if blocks.allowance_mwh is not None:
        spent = lp.variables(shape, 0, blocks.allowance_mwh)
        before = np.hstack([lp.variables((shape[0], 1), 0, 0), spent[:, :-1]])
        lp.equate(0, (1, spent), (-1, before), (-hours, discharge))
    if layers > 1:
        # Each layer keeps its own balance, so only a deep cycle must draw on the dearer ones.
        size_mwh = (top_mwh - base_mwh) / layers
        ins = [lp.variables(shape, 0, np.inf) for _ in range(layers)]
        outs = [lp.variables(shape, 0, np.inf, hours * (store.wear_eur_mwh[0] - wear)) for wear in store.wear_eur_mwh]
        for layer in range(layers):
            start_mwh = clip(store.energy_mwh - base_mwh - layer * size_mwh, 0, size_mwh)
            balance(start_mwh, lp.variables(shape, 0, size_mwh), ins[layer], outs[layer])
        lp.equate(0, (1, charge), *((-1, each) for each in ins))
        lp.equate(0, (1, discharge), *((-1, each) for each in outs))
    return charge, discharge, energy
