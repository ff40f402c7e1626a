"""A plan cut into legs, in each of which the battery only charges or only discharges, and the ways to time each.

A leg's timings all move the same energy, so whichever of them win, each leg starts from the SOC that was planned.
Blocks here are the linear programme's stretches of time, and not the market's block orders.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from controller.plant.battery import Battery
from controller.series import Bools, Floats
from controller.strategy.dispatch import Blocks, Dispatch, partial_outages
from controller.strategy.ramps import Paths, path_range_mw

_MOST_SHIFTS = 12
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Leg:
    """A timing is a row of shifts: how much more than planned each of the leg's blocks sells, at the meter."""

    span: slice
    blocks: Blocks
    battery: Battery
    best: Dispatch
    tick_mw: float
    keeps_ramp: Callable[[Floats], Bools] | None = None  # of rows of positions

    @property
    def hours(self) -> float:
        return float(self.blocks.hours[self.span.start])

    @property
    def position_mw(self) -> Floats:
        return self.best.position_mw[self.span]

    @property
    def battery_mw(self) -> Floats:
        return self.best.battery_mw[self.span]

    @cached_property
    def discharges(self) -> bool:
        return bool(self.battery_mw.sum() > 0)

    @cached_property
    def sells(self) -> bool:
        """Where the sun alone charges the battery, what is timed is the sale of the rest."""
        return self.discharges or not (self._devices_range_mw[0] < -self.tick_mw / 2).any()

    def shifts_mw(self, prices_eur_mwh: Floats) -> Floats:
        """The plan's own timing, and then the best at each row of prices, of those that the plant can deliver."""
        down, up = self._room_ticks
        order = (-prices_eur_mwh).argsort(axis=1, kind="stable")
        room = (down + up)[order]
        ticks = np.empty_like(room)
        np.put_along_axis(ticks, order, (down.sum() - room.cumsum(axis=1) + room).clip(0, room), axis=1)
        ticks -= down
        if self.keeps_ramp:
            ticks = np.vstack([ticks, self._gentler_ticks(ticks)])
        return np.vstack([np.zeros(len(down)), self.tick_mw * ticks[self._is_deliverable(ticks)]])

    def fees_eur(self, shifts_mw: Floats) -> Floats:
        """How much more than the planned one each timing costs, beside the price."""
        rates, grid_mw = self.blocks.rates, self.position_mw + shifts_mw
        earned_eur_h = grid_mw.clip(0) @ rates.exported[self.span] + (-grid_mw).clip(0) @ rates.imported[self.span]
        return np.asarray(self.hours * (earned_eur_h[0] - earned_eur_h))

    @cached_property
    def _pv_mw(self) -> Floats:
        """What the plan uses. Every timing curtails the same."""
        return self.blocks.connection.all_devices_mw(self.position_mw) - self.battery_mw

    @cached_property
    def _devices_range_mw(self) -> tuple[Floats, Floats]:
        bounds, span, pv_mw = self.blocks.bounds, self.span, self._pv_mw
        if self.discharges:
            discharge_mw = np.where(self.best.curtailed_mw[span] > self.tick_mw / 2, 0.0, bounds.discharge_mw[span])
            least_mw, most_mw = pv_mw, pv_mw + discharge_mw
        else:
            least_mw, most_mw = pv_mw - bounds.charge_mw[span], pv_mw
        return np.maximum(least_mw, -bounds.import_mw[span]), np.minimum(most_mw, bounds.export_mw[span])

    @cached_property
    def _room_ticks(self) -> tuple[Floats, Floats]:
        """How far each position may fall and rise. A block must fit the connection even if the plain bid is refused."""

        def whole(power_mw: Floats) -> Floats:
            return np.floor(power_mw / self.tick_mw + _ROUNDING).clip(0)

        bounds, at_meter = self.blocks.bounds, self.blocks.connection.all_grid_mw
        least_mw, most_mw = map(at_meter, self._devices_range_mw)
        down, up = whole(self.position_mw - least_mw), whole(most_mw - self.position_mw)
        if self.sells:
            widest = whole(at_meter(bounds.export_mw[self.span]))
            return np.minimum(down, widest), np.minimum(up, (widest - down).clip(0))
        widest = whole(-at_meter(-bounds.import_mw[self.span]))
        return np.minimum(down, (widest - up).clip(0)), np.minimum(up, widest)

    def _gentler_ticks(self, ticks: Floats) -> Floats:
        """The best timings are often too steep. These go half the way to them, or move the planned shape as a whole."""
        planned = self.battery_mw / self.tick_mw
        moved = [np.roll(planned, by) - planned for by in range(-_MOST_SHIFTS, _MOST_SHIFTS + 1)]
        return np.asarray(np.diff(np.floor(np.vstack([ticks / 2, moved]).cumsum(axis=1) + 0.5), prepend=0.0))

    def _is_deliverable(self, ticks: Floats) -> Bools:
        """Where rounding has left the plan itself beyond a limit, a timing may be as far."""
        blocks, span, (down, up) = self.blocks, self.span, self._room_ticks
        grid_mw = self.position_mw + ticks * self.tick_mw
        battery_mw = blocks.connection.all_devices_mw(grid_mw) - self._pv_mw
        drawn_mwh = self.battery.all_drawn_mwh
        more_drawn_mwh = (drawn_mwh(battery_mw, self.hours) - drawn_mwh(self.battery_mw, self.hours)).cumsum(axis=1)
        most_mwh = (self.best.energy_mwh - blocks.bounds.floor_mwh)[span].clip(0)
        least_mwh = (self.best.energy_mwh - blocks.bounds.ceiling_mwh)[span].clip(max=0)
        if blocks.allowance_mwh is not None and self.discharges:
            left_mwh = blocks.allowance_mwh - (self.best.battery_mw.clip(0) * blocks.hours).cumsum()
            most_mwh = np.minimum(most_mwh, left_mwh[span].clip(0))
        most_mwh[-1] = least_mwh[-1] = 0.0
        slack_mwh = self.tick_mw * self.hours / 10  # losses at the meter and in the cells differ by direction
        fits = (-down <= ticks) & (ticks <= up)
        fits &= (least_mwh - slack_mwh <= more_drawn_mwh) & (more_drawn_mwh <= most_mwh + slack_mwh)
        return np.asarray(fits.all(axis=1) & (not self.keeps_ramp or self.keeps_ramp(grid_mw)))


def legs_of(
    traded: slice, blocks: Blocks, battery: Battery, best: Dispatch, price_eur_mwh: Floats, tick_mw: float
) -> list[Leg]:
    """Those of the traded blocks that can be timed on their own. The price has a value for each traded block."""
    blocks, outages = _with_absent_energy(blocks, battery, best)
    cuts = {traded.start + cut for cut in _leg_edges(best.battery_mw[traded], price_eur_mwh, tick_mw)}
    edges = sorted(cuts | {block for block in outages if traded.start < block < traded.stop})
    legs = [Leg(slice(*each), blocks, battery, best, tick_mw) for each in pairwise(edges)]
    if not blocks.ramp_mw_per_h:
        return legs
    # All of a leg's timings start at one power and end at one, which the plan beside it must be able to meet.
    range_mw = path_range_mw(blocks.bounds, blocks.pv_mw.mean(axis=0), blocks.connection)
    paths = Paths(blocks.hours, *range_mw, blocks.ramp_mw_per_h, slack_mw=tick_mw)
    ends_mw = pairwise(paths.powers_at_mw(best.position_mw, edges))
    checks = [partial(paths.joins, leg.span, *ends) for leg, ends in zip(legs, ends_mw, strict=True)]
    fits = [check(leg.position_mw[None])[0] for leg, check in zip(legs, checks, strict=True)]
    return [replace(leg, keeps_ramp=checks[n]) for n, leg in enumerate(legs) if all(fits[max(n - 1, 0) : n + 2])]


def _with_absent_energy(blocks: Blocks, battery: Battery, best: Dispatch) -> tuple[Blocks, list[int]]:
    """A part that goes out keeps its share of the planned energy. So a leg must end where such an outage begins."""
    working = np.ones_like(blocks.hours) if blocks.working_share is None else blocks.working_share
    partly, began = partial_outages(working)
    floor_mwh, ceiling_mwh, share = blocks.bounds.floor_mwh.copy(), blocks.bounds.ceiling_mwh.copy(), working[partly]
    absent_mwh = (1 - share) * best.energy_mwh[began - 1]
    floor_mwh[partly] = np.maximum(floor_mwh[partly], absent_mwh + share * battery.floor_mwh)
    ceiling_mwh[partly] = np.minimum(ceiling_mwh[partly], absent_mwh + share * battery.ceiling_mwh)
    return replace(blocks, bounds=blocks.bounds._replace(floor_mwh=floor_mwh, ceiling_mwh=ceiling_mwh)), began.tolist()


def _leg_edges(battery_mw: Floats, price_eur_mwh: Floats, tick_mw: float) -> list[int]:
    """A pause between two legs is cut so that its dearer part goes to the one that discharges."""
    edges = []
    for last, first in pairwise(np.flatnonzero(np.abs(battery_mw) > tick_mw / 2).tolist()):
        if battery_mw[last] * battery_mw[first] < 0:
            above_eur_mwh = price_eur_mwh[last + 1 : first] - (price_eur_mwh[last] + price_eur_mwh[first]) / 2
            suits_the_first = np.append(0.0, np.sign(battery_mw[last]) * above_eur_mwh).cumsum()
            edges.append(last + 1 + int(suits_the_first.argmax()))
    return [0, *edges, len(battery_mw)]
