"""The particle swarm of Martinez-Rico et al. (2020), section 5.

A path is the energy stored at the end of each period. Arrays of paths have a row for each period and a column for each
particle. Equation 20 is taken as a cost and 24 as a limit on charging: the print has their signs the other way. The
fall of the battery's price costs the same whatever the plan, so only the value lost by cycling is counted.

With `scouts = false` the swarm flies as printed, by equations 14 to 16 alone. The paper does not say how it keeps a
particle within the limits: here each is cut back to them. It stops when all have come to rest, which of the paper's
2,000 moves takes about a quarter. By default half of each swarm are scouts instead, which try exchanges of energy
between two periods of the best path, and the swarm stops once it makes no more progress. The paper has no scouts.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from controller.config.papers import MartinezRicoSettings
from controller.plant.efficiency import Efficiency
from controller.series import Floats
from controller.strategy.papers.cvxpy_lp import solve

_INERTIA = (1.0, 0.4)  # table 3
_PULL = (0.5, 1.0)
_REST_MWH = 1e-9
_SETTLED_MWH = 1e-3  # a swarm as printed is at rest when no particle is faster
_PATIENCE = 15  # one with scouts stops after this many moves
_PROGRESS = 1e-5  # that gained less than this share of what running at full power is worth


@dataclass(frozen=True, eq=False)
class Arbitrage:
    """The problem of one gate. Arrays have a value for each period, except the last."""

    hours: Floats
    price_eur_mwh: Floats
    generation_mw: Floats
    limit_mw: Floats
    power_mw: float
    efficiency: Efficiency
    start_mwh: float
    lowest_mwh: Floats  # the SOC limits, and at each day's end the band of equations 25 and 26
    highest_mwh: Floats
    slice_mwh: float
    slice_costs_eur: Floats  # what each further slice of depth adds to the cost of a cycle; never falling

    @cached_property
    def rise_mwh(self) -> Floats:
        """Equations 22 and 24: the most that the cells can gain."""
        return -self.efficiency.inner_mw(-np.clip(self.generation_mw, 0, self.power_mw)) * self.hours

    @cached_property
    def fall_mwh(self) -> Floats:
        """Equation 23: the most that they can lose."""
        return self.efficiency.inner_mw(np.minimum(self.limit_mw, self.power_mw)) * self.hours

    @cached_property
    def corridor_mwh(self) -> tuple[Floats, Floats]:
        """Bounds from inside which every later bound can be met. One that is out of reach gives way, as it must."""
        low, high = self.lowest_mwh.copy(), self.highest_mwh.copy()
        least = most = self.start_mwh
        for row in range(len(low)):
            reach = least - self.fall_mwh[row], most + self.rise_mwh[row]
            low[row], high[row] = least, most = np.clip([low[row], high[row]], *reach)
        for row in range(len(low) - 1, 0, -1):
            low[row - 1] = max(low[row - 1], low[row] - self.rise_mwh[row])
            high[row - 1] = min(high[row - 1], high[row] + self.fall_mwh[row])
        return low, np.maximum(high, low)

    def feasible(self, gains_mwh: Floats) -> Floats:
        """The paths that come of these gains in each period, each cut down to what the limits allow."""
        paths_mwh = np.clip(gains_mwh, -self.fall_mwh[:, None], self.rise_mwh[:, None])
        before_mwh: Floats | float = self.start_mwh
        for row_mwh, low, high in zip(paths_mwh, *self.corridor_mwh, strict=True):
            row_mwh += before_mwh
            before_mwh = np.minimum(np.maximum(row_mwh, low, out=row_mwh), high, out=row_mwh)
        return paths_mwh

    def gains_mwh(self, paths_mwh: Floats) -> Floats:
        return np.diff(paths_mwh, axis=0, prepend=self.start_mwh)

    def battery_mw(self, paths_mwh: Floats) -> Floats:
        return self.efficiency.outer_mw(self.gains_mwh(paths_mwh) / -self.hours[:, None])  # 17 and 18

    def sold_mw(self, paths_mwh: Floats) -> Floats:
        """Unlike the paper's plant, this one has an export limit, and curtails at a negative price."""
        offered_mw = np.where(self.price_eur_mwh < 0, 0.0, self.generation_mw)
        return np.clip(offered_mw[:, None] + self.battery_mw(paths_mwh), 0, self.limit_mw[:, None])

    def profit_eur(self, paths_mwh: Floats) -> Floats:
        """Equation 21, with the generation's income added."""
        return (self.price_eur_mwh * self.hours) @ self.sold_mw(paths_mwh) - self.wear_eur(paths_mwh)

    def wear_eur(self, paths_mwh: Floats) -> Floats:
        """The cost of each path's rainflow cycles, for all paths at once.

        The depth by which a path's half cycles exceed some width adds up to the distance that the path pushes a
        slider with that much play. A convex cost of depth is a weighted sum of such distances.
        """
        weights = np.diff(self.slice_costs_eur, prepend=0.0) / self.slice_mwh / 2
        play_mwh = self.slice_mwh * np.arange(len(weights), dtype=np.float32)[:, None]
        # The slider may start anywhere within its play, so follow it from both ends: the lower one, then the upper.
        sliders = np.empty((len(paths_mwh) + 1, 2, len(weights), paths_mwh.shape[1]), np.float32)
        sliders[0, 0], sliders[0, 1] = self.start_mwh - play_mwh, self.start_mwh
        tops = paths_mwh.astype(np.float32)  # this is most of the swarm's work, and single precision halves it
        for before, after, top, bottom in zip(sliders, sliders[1:], tops, tops[:, None] - play_mwh, strict=False):
            np.minimum(np.maximum(before, bottom, out=after), top, out=after)
        pushed_mwh = np.maximum(sliders[:-1, 0] - sliders[1:, 0], 0) + np.maximum(sliders[1:, 1] - sliders[:-1, 1], 0)
        return np.asarray(weights @ pushed_mwh.sum(axis=0))


def best_path_mwh(task: Arbitrage, settings: MartinezRicoSettings, previous_mwh: Floats | None = None) -> Floats:
    """The best that the initialisations of section 5.4 lead to. Each includes the previous plan, if there is one."""
    random, shape = np.random.default_rng(settings.seed), (len(task.hours), settings.particles)

    def search(gains_mwh: Floats) -> Floats:
        if previous_mwh is not None:
            gains_mwh[:, -1:] = task.gains_mwh(previous_mwh[:, None])
        return fly(task, task.feasible(gains_mwh), settings, random)

    def anywhere() -> Floats:
        return random.uniform(-task.fall_mwh[:, None], task.rise_mwh[:, None], shape)

    resting_mwh = task.feasible(np.zeros((shape[0], 1)))
    found_mwh = np.hstack([search(anywhere()), search(_around(_lossless_gains_mwh(task), shape, random))])
    if task.profit_eur(found_mwh).max() < task.profit_eur(resting_mwh)[0]:
        found_mwh = search(0.1 * anywhere() * (np.arange(shape[1]) > 0))
    return found_mwh[:, task.profit_eur(found_mwh).argmax()]


def _around(gains_mwh: Floats, shape: tuple[int, int], random: np.random.Generator) -> Floats:
    factors = random.uniform(-0.5, 1.5, shape).clip(0, 1)
    factors[:, 0] = 1.0
    return np.asarray(gains_mwh[:, None] * factors)


def fly(task: Arbitrage, paths_mwh: Floats, settings: MartinezRicoSettings, random: np.random.Generator) -> Floats:
    """Equations 14 to 16. Returns the best path, as a column."""
    speed, own_mwh, own_eur = np.zeros_like(paths_mwh), paths_mwh.copy(), task.profit_eur(paths_mwh)
    scouts, bests_eur = paths_mwh.shape[1] // 2, [own_eur.max()]
    enough_eur = _PROGRESS * task.power_mw * np.abs(task.price_eur_mwh) @ task.hours
    for inertia in np.linspace(*_INERTIA, settings.iterations):  # 16
        best_mwh, pulls = own_mwh[:, own_eur.argmax(), None], random.uniform(*_PULL, (2, *paths_mwh.shape))
        speed = inertia * speed + pulls[0] * (own_mwh - paths_mwh) + pulls[1] * (best_mwh - paths_mwh)  # 14
        gains_mwh = task.gains_mwh(paths_mwh + speed)  # 15
        if settings.scouts:
            gains_mwh[:, :scouts] = _exchanged(task, task.gains_mwh(best_mwh)[:, 0], scouts, random)
        paths_mwh = task.feasible(gains_mwh)
        profit_eur = task.profit_eur(paths_mwh)
        np.copyto(own_mwh, paths_mwh, where=profit_eur > own_eur)
        own_eur = np.maximum(own_eur, profit_eur)
        bests_eur.append(own_eur.max())
        if settings.scouts and len(bests_eur) > _PATIENCE and bests_eur[-1] - bests_eur[-1 - _PATIENCE] <= enough_eur:
            break
        if not settings.scouts and np.abs(speed).max() < _SETTLED_MWH:
            break
    return own_mwh[:, own_eur.argmax(), None]


def _exchanged(task: Arbitrage, gains_mwh: Floats, count: int, random: np.random.Generator) -> Floats:
    """Copies of these gains, in each of which one period gains more and another as much less.

    The amount is mostly what brings one of the two to rest or to its power limit, because that is where optima lie.
    """
    # One more period, after the end, lets the final energy change too.
    more_mwh = np.append(np.where(gains_mwh < -_REST_MWH, 0, task.rise_mwh) - gains_mwh, task.slice_mwh)
    less_mwh = np.append(gains_mwh - np.where(gains_mwh > _REST_MWH, 0, -task.fall_mwh), task.slice_mwh)
    up, down = (random.choice(np.flatnonzero(room_mwh > _REST_MWH), count) for room_mwh in (more_mwh, less_mwh))
    amount_mwh = np.minimum(more_mwh[up], less_mwh[down]) * np.minimum(random.uniform(0, 1.3, count) ** 2, 1)
    copies_mwh, columns = np.tile(np.append(gains_mwh, 0.0)[:, None], count), np.arange(count)
    copies_mwh[up, columns] += amount_mwh
    copies_mwh[down, columns] -= amount_mwh
    return copies_mwh[:-1]


def _lossless_gains_mwh(task: Arbitrage) -> Floats:
    lowest, highest = task.corridor_mwh
    bounds = {"rise": task.rise_mwh, "fall": task.fall_mwh, "lowest": lowest, "highest": highest}
    return np.diff(solve(_lossless_model, price=task.price_eur_mwh, start=task.start_mwh, **bounds)["stored"])


def _lossless_model(price: Any, start: Any, rise: Any, fall: Any, lowest: Any, highest: Any) -> Any:
    stored = cp.Variable(price.size + 1, "stored")
    given = stored[:-1] - stored[1:]
    rules = [stored[0] == start, -rise <= given, given <= fall, lowest <= stored[1:], stored[1:] <= highest]
    return cp.Problem(cp.Maximize(price @ given), rules)  # 27
