"""The linear programme behind the `revenue` strategy and the hindsight optimum. Positions and money are at the meter.

The first blocks are firm: they share one position across all PV scenarios, and pay for what they miss of it. Later
blocks can still be traded, so each scenario sells exactly what it delivers.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from controller.plant.battery import Battery, clip
from controller.plant.connection import Connection
from controller.plant.envelope import Bounds
from controller.series import Floats, Ints
from controller.strategy.lp import Lp
from controller.strategy.ramps import hold_to_ramp, path_range_mw
from controller.tariff import Rates

_UNHELD_EUR_MWH_H = 2000.0  # for energy that a reserve lacks: more than trading gains, so it is bought back first


@dataclass(frozen=True, eq=False)
class Blocks:
    """One value for each block of time."""

    hours: Floats
    pv_mw: Floats  # a row for each of the equally likely scenarios, the brightest last
    bounds: Bounds
    connection: Connection
    price_eur_mwh: Floats
    rates: Rates
    held_mw: Floats
    spread_eur_mwh: Floats  # paid for moving away from what is held
    purchase_eur_mwh: Floats | float = 0.0  # on top of that, for moving down
    allowance_mwh: Floats | None = None  # the most that is discharged from the start to each block's end
    ramp_mw_per_h: float | None = None
    working_share: Floats | None = None  # what planned outages leave of the battery
    keeps_headroom: bool = False  # the bounds' energies are narrowed for reserves, and may be out of reach at first


@dataclass(frozen=True, eq=False)
class Firm:
    """One value for each of the first blocks. Surplus must not pay more than shortfall costs."""

    locked_mw: Floats  # NaN where the position is still to be chosen
    surplus_eur_mwh: Floats
    shortfall_eur_mwh: Floats


@dataclass(frozen=True, eq=False)
class Store:
    battery: Battery
    energy_mwh: float
    sun_mwh: float | None = None  # the sun's part of that, where the tariff tells it from the grid's
    # For each of some equal layers of the usable energy, the shallowest first: its wear, less the mean of all.
    depth_eur_mwh: tuple[float, ...] = (0.0,)
    terminal_value_eur_mwh: float = 0.0  # of energy that is stored at the end
    terminal_sun_value_eur_mwh: float = 0.0  # on top of that
    holding_eur_mwh_h: float = 0.0  # a small reward for stored energy settles ties in favour of charging early


class Dispatch(NamedTuple):
    """For each block, the mean over the scenarios."""

    position_mw: Floats
    battery_mw: Floats
    energy_mwh: Floats
    produced_mw: Floats
    curtailed_mw: Floats
    declined_mw: Floats  # the part of that for which the battery had both power and room
    sun_exported_mw: Floats
    buy_eur_mwh: Floats  # what a little more charging is worth: the value of stored energy, less losses
    sell_eur_mwh: Floats  # the opportunity cost of a little more discharging: that value, plus losses and wear


class Flows(NamedTuple):
    """Variables, by scenario and block."""

    pv: Ints
    charge: Ints
    discharge: Ints
    energy: Ints


NOTHING_FIRM = Firm(np.empty(0), np.empty(0), np.empty(0))


def best_dispatch(blocks: Blocks, firm: Firm, store: Store) -> Dispatch:
    """Raises SolverError."""
    lp, hours = Lp(), blocks.hours
    flows, grid, sun_exported = _delivery(lp, blocks, store)
    position = _trades(lp, blocks, firm, grid)
    best, marginal = lp.maximise()
    # Against a MWh of PV that earns nothing of its own, the margins of the battery's powers are prices.
    free_pv = marginal[flows.pv] - hours * blocks.rates.produced
    curtailed_mw = blocks.pv_mw - best[flows.pv]
    room_mw = (blocks.bounds.ceiling_mwh - best[flows.energy]) / hours
    by_scenario = [
        best[position],
        best[flows.discharge] - best[flows.charge],
        best[flows.energy],
        best[flows.pv],
        curtailed_mw,
        np.minimum(curtailed_mw, np.minimum(room_mw, blocks.bounds.charge_mw - best[flows.charge])),
        np.maximum(best[sun_exported], 0),
        (free_pv + marginal[flows.charge]) / hours,
        (free_pv - marginal[flows.discharge]) / hours,
    ]
    return Dispatch._make(np.mean(by_scenario, axis=1))


def trading_programme(blocks: Blocks, store: Store) -> tuple[Lp, Flows, Ints]:
    """To build on: the programme with nothing firm, its flows, and the power at the meter."""
    flows, grid, _ = _delivery(lp := Lp(), blocks, store)
    _trades(lp, blocks, NOTHING_FIRM, grid)
    return lp, flows, grid


def most_eur(blocks: Blocks, store: Store) -> float:
    """No delivery earns more at the blocks' prices, not even one that turns the battery round within a block."""
    _delivery(lp := Lp(), blocks, store)
    return lp.upper_bound()


def _delivery(lp: Lp, blocks: Blocks, store: Store) -> tuple[Flows, Ints, Ints]:
    """The plant and what it earns, before any trade: its flows, the power at the meter, and the sun's part of that."""
    pv = lp.variables(blocks.pv_mw.shape, 0, blocks.pv_mw, gain=blocks.hours * blocks.rates.produced)
    flows = Flows(pv, *_battery(lp, blocks, store))
    grid = _grid(lp, blocks, flows)
    return flows, grid, _tariff(lp, blocks, store, flows, grid)


def _battery(lp: Lp, blocks: Blocks, store: Store) -> tuple[Ints, Ints, Ints]:
    """Charging, discharging and stored energy. Its limits are widened to hold the true SOC."""
    bounds, shape, hours, depths = blocks.bounds, blocks.pv_mw.shape, blocks.hours, store.depth_eur_mwh
    stored_eur_mwh = hours * store.holding_eur_mwh_h
    stored_eur_mwh[-1] += store.terminal_value_eur_mwh + (store.sun_mwh is None) * store.terminal_sun_value_eur_mwh

    charge = lp.variables(shape, 0, bounds.charge_mw)
    discharge = lp.variables(shape, 0, bounds.discharge_mw, gain=hours * (blocks.rates.discharged - depths[0]))
    lp.exclude(charge, discharge)  # at a negative price it would pay to burn energy by doing both
    floor_mwh = np.minimum(bounds.floor_mwh, store.energy_mwh) if blocks.keeps_headroom else bounds.floor_mwh
    energy = lp.variables(shape, floor_mwh, np.maximum(bounds.ceiling_mwh, store.energy_mwh), stored_eur_mwh)
    _balance(lp, hours, store.battery, store.energy_mwh, energy, charge, discharge)
    if blocks.keeps_headroom:
        for sign, kept_mwh in ((1, bounds.floor_mwh), (-1, bounds.ceiling_mwh)):
            if (beyond := sign * (kept_mwh - store.energy_mwh) > 0).any():
                lp.rather_at_least(
                    sign * kept_mwh[beyond], _UNHELD_EUR_MWH_H * hours[beyond], (sign, energy[:, beyond])
                )
    if blocks.working_share is not None:
        _keep_absent_energy(lp, blocks.working_share, store, energy)
    if blocks.allowance_mwh is not None:
        spent = lp.variables(shape, 0, blocks.allowance_mwh)
        lp.equate(0, (1, spent), (-1, _before(lp, 0, spent)), (-hours, discharge))
    if len(depths) > 1:
        depth_layers(lp, hours, store, charge, discharge)
    return charge, discharge, energy


def depth_layers(lp: Lp, hours: Floats, store: Store, charge: Ints, discharge: Ints) -> list[Ints]:
    """The energy in each layer. Each keeps its own balance, so only a deep cycle must draw on the dearer ones.

    They bear the wear beyond the first layer's, which `discharge` must bear itself.
    """
    shape, depths = charge.shape, store.depth_eur_mwh
    base_mwh = min(store.battery.floor_mwh, store.energy_mwh)
    size_mwh = (max(store.battery.ceiling_mwh, store.energy_mwh) - base_mwh) / len(depths)
    ins = [lp.variables(shape, 0, np.inf) for _ in depths]
    outs = [lp.variables(shape, 0, np.inf, hours * (depths[0] - depth)) for depth in depths]
    levels = [lp.variables(shape, 0, size_mwh) for _ in depths]
    for layer, level in enumerate(levels):
        start_mwh = clip(store.energy_mwh - base_mwh - layer * size_mwh, 0, size_mwh)
        _balance(lp, hours, store.battery, start_mwh, level, ins[layer], outs[layer])
    lp.equate(0, (1, charge), *((-1, each) for each in ins))
    lp.equate(0, (1, discharge), *((-1, each) for each in outs))
    return levels


def partial_outages(working: Floats) -> tuple[Ints, Ints]:
    """The blocks in which a part of the battery is out that is not out yet, and the block in which each began."""
    began = np.maximum.accumulate(np.arange(len(working)) * (np.diff(working, prepend=working[0]) != 0))
    partly = np.flatnonzero((began > 0) & (working > 0) & (working < 1))
    return partly, began[partly]


def _keep_absent_energy(lp: Lp, working: Floats, store: Store, energy: Ints) -> None:
    """The part of the battery that goes out keeps its share of what is stored then. The bounds hold that for now."""
    partly, began = partial_outages(working)
    if len(partly):
        share, now, then = working[partly], energy[:, partly], energy[:, began - 1]
        lp.at_least(share * min(store.battery.floor_mwh, store.energy_mwh), (1, now), (share - 1, then))
        lp.at_least(-share * max(store.battery.ceiling_mwh, store.energy_mwh), (-1, now), (1 - share, then))


def _balance(lp: Lp, hours: Floats, battery: Battery, start_mwh: float, level: Ints, into: Ints, out: Ints) -> None:
    gained, drawn = hours * battery.charge_efficiency, hours / battery.discharge_efficiency
    lp.equate(0, (1, level), (-1, _before(lp, start_mwh, level)), (-gained, into), (drawn, out))


def _before(lp: Lp, start: float, level: Ints) -> Ints:
    return np.hstack([lp.variables((len(level), 1), start, start), level[:, :-1]])


def _grid(lp: Lp, blocks: Blocks, flows: Flows) -> Ints:
    """The power at the meter, after own use and losses."""
    shape, bounds, (loss, other_mw) = flows.pv.shape, blocks.bounds, blocks.connection
    grid = lp.variables(shape, *_grid_range_mw(blocks), gain=blocks.hours * blocks.price_eur_mwh)
    less_devices = (-1, flows.pv), (1, flows.charge), (-1, flows.discharge)
    if not loss:
        lp.equate(other_mw, (1, grid), *less_devices)
        return grid
    given, taken = lp.variables(shape, 0, bounds.export_mw), lp.variables(shape, 0, bounds.import_mw)
    lp.exclude(given, taken)
    lp.equate(0, (1, given), (-1, taken), *less_devices)
    lp.equate(other_mw, (1, grid), (loss - 1, given), (1 + loss, taken))
    return grid


def _grid_range_mw(blocks: Blocks) -> tuple[Floats, Floats]:
    at_meter = blocks.connection.all_grid_mw
    return at_meter(-blocks.bounds.import_mw), at_meter(blocks.bounds.export_mw)


def _tariff(lp: Lp, blocks: Blocks, store: Store, flows: Flows, grid: Ints) -> Ints:
    """Earns the rates on exports and imports. Where it is positive, what this returns is the sun's export."""
    shape, hours, rates = grid.shape, blocks.hours, blocks.rates
    if not (rates.exported.any() or rates.sun_exported.any() or rates.imported.any()):
        return grid
    least_mw, most_mw = _grid_range_mw(blocks)
    export_eur_mwh = rates.exported + (store.sun_mwh is None) * rates.sun_exported
    exported = lp.variables(shape, 0, np.maximum(most_mw, 0), gain=hours * export_eur_mwh)
    imported = lp.variables(shape, 0, np.maximum(-least_mw, 0), gain=hours * rates.imported)
    lp.exclude(exported, imported)
    lp.equate(0, (1, exported), (-1, imported), (-1, grid))
    return exported if store.sun_mwh is None else _sun_exported(lp, blocks, store, flows, exported)


def _sun_exported(lp: Lp, blocks: Blocks, store: Store, flows: Flows, exported: Ints) -> Ints:
    """Follows the sun through a battery that the grid charges too, as `tariff.follow_sun` will."""
    shape, hours, kept = exported.shape, blocks.hours, 1 - blocks.connection.loss
    stored_eur_mwh = -hours * store.holding_eur_mwh_h / 2  # where it is all the same, the sun leaves first
    stored_eur_mwh[-1] += store.terminal_sun_value_eur_mwh
    stored, into, out = (lp.variables(shape, 0, np.inf, gain) for gain in (stored_eur_mwh, 0, 0))
    _balance(lp, hours, store.battery, store.sun_mwh or 0.0, stored, into, out)
    sun_exported = lp.variables(shape, 0, np.inf, gain=hours * blocks.rates.sun_exported)
    floor_mwh = min(store.battery.floor_mwh, store.energy_mwh) if blocks.keeps_headroom else blocks.bounds.floor_mwh
    lp.at_least(floor_mwh, (1, flows.energy), (-1, stored))
    for whole, part in ((flows.pv, into), (flows.charge, into), (flows.discharge, out), (exported, sun_exported)):
        lp.at_least(0, (1, whole), (-1, part))
    lp.at_least(0, (kept, flows.pv), (-kept, into), (kept, out), (-1, sun_exported))
    return sun_exported


def _trades(lp: Lp, blocks: Blocks, firm: Firm, grid: Ints) -> Ints:
    """The positions, with what imbalance and changing them cost."""
    (scenarios, _), hours, count = grid.shape, blocks.hours, len(firm.locked_mw)
    is_open = np.isnan(firm.locked_mw)
    shared = lp.variables((count,), *(np.where(is_open, mw[:count], firm.locked_mw) for mw in _grid_range_mw(blocks)))
    # Delivery has earned the price, so imbalance pays only what it loses against that price.
    price_eur_mwh, firm_hours, firm_shape = blocks.price_eur_mwh[:count], hours[:count], (scenarios, count)
    surplus = lp.variables(firm_shape, 0, np.inf, gain=firm_hours * (firm.surplus_eur_mwh - price_eur_mwh))
    purchase_eur_mw = hours * blocks.purchase_eur_mwh
    shortfall_eur_mw = np.tile(firm_hours * (firm.shortfall_eur_mwh - price_eur_mwh), (scenarios, 1))
    shortfall_eur_mw[-1] += purchase_eur_mw[:count]  # in the brightest scenario, it is a purchase by another name
    shortfall = lp.variables(firm_shape, 0, np.inf, gain=-shortfall_eur_mw)
    lp.equate(0, (1, surplus), (-1, shortfall), (-1, grid[:, :count]), (1, shared))  # imbalance = grid - position
    position = grid.copy()
    position[:, :count] = shared

    if blocks.ramp_mw_per_h:  # on what is delivered, or imbalance would be a way around it
        least_mw, most_mw = path_range_mw(blocks.bounds, blocks.pv_mw.mean(axis=0), blocks.connection)
        delivered = lp.variables(hours.shape, -np.inf, np.inf)  # the mean over the scenarios
        lp.equate(0, (-scenarios, delivered), *((1, scenario) for scenario in grid))
        delivered[:count] = np.where(is_open, delivered[:count], shared)
        hold_to_ramp(lp, delivered, hours, least_mw, most_mw, blocks.ramp_mw_per_h)
    if (paying := blocks.spread_eur_mwh + blocks.purchase_eur_mwh > 0).any():
        traded, spread_eur_mw = position[:, paying], (hours * blocks.spread_eur_mwh)[paying]
        sold = lp.variables(traded.shape, 0, np.inf, gain=-spread_eur_mw)
        bought = lp.variables(traded.shape, 0, np.inf, gain=-spread_eur_mw - purchase_eur_mw[paying])
        lp.equate(-blocks.held_mw[paying], (1, sold), (-1, bought), (-1, traded))  # trades = position - held
    return position
