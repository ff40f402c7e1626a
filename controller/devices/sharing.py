"""How one setpoint or limit is divided among several devices."""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

from controller.devices.driver import Command


class Store(NamedTuple):
    """A battery in service. All are magnitudes."""

    charge_limit_mw: float
    discharge_limit_mw: float
    room_mwh: float  # up to the highest SOC allowed
    reserve_mwh: float  # down to the lowest


class Generator(NamedTuple):
    rated_mw: float
    wanted_mw: float  # what it could use
    reverts_to_limit: bool


def fill(total: float, weights: Sequence[float], caps: Sequence[float]) -> list[float]:
    """Shares in proportion to the positive weights. What one cannot take goes to the others."""
    shares, left, weight_left = [0.0] * len(caps), max(total, 0.0), sum(weights)
    for each in sorted(range(len(caps)), key=lambda each: caps[each] / weights[each]):
        shares[each] = min(caps[each], left * weights[each] / max(weight_left, weights[each]))
        left, weight_left = max(left - shares[each], 0.0), weight_left - weights[each]
    return shares


def share_power(power_mw: float, stores: Sequence[Store]) -> list[float]:
    """By the energy that each has left to give or take, so that all reach the limit together and SOCs converge."""
    if power_mw >= 0:
        weights = [max(each.reserve_mwh, 1e-6) for each in stores]
        return fill(power_mw, weights, [each.discharge_limit_mw for each in stores])
    weights = [max(each.room_mwh, 1e-6) for each in stores]
    return [-share for share in fill(-power_mw, weights, [each.charge_limit_mw for each in stores])]


def share_limits(limit_mw: float, safe_mw: float, generators: Sequence[Generator]) -> list[Command]:
    """The limits add up to at most `limit_mw`, and those left behind by a crash to at most `safe_mw`."""
    ratings_mw = [each.rated_mw for each in generators]
    if safe_mw == inf:
        limits_mw = [inf] * len(generators) if limit_mw == inf else _by_need(limit_mw, generators, ratings_mw)
        return [Command(each, inf) for each in limits_mw]

    safe = dict(enumerate(fill(safe_mw, ratings_mw, ratings_mw)))
    # With no revert value, the safe limit is also the working one, so these lend each other what they do not use.
    fixed = {place: each for place, each in enumerate(generators) if not each.reverts_to_limit}
    pool_mw = sum(safe[place] for place in fixed)
    lent_mw = _by_need(pool_mw, list(fixed.values()), [ratings_mw[place] for place in fixed])
    safe |= zip(fixed, lent_mw, strict=True)
    caps_mw = [safe[place] if place in fixed else rated_mw for place, rated_mw in enumerate(ratings_mw)]
    return [Command(*pair) for pair in zip(_by_need(limit_mw, generators, caps_mw), safe.values(), strict=True)]


def _by_need(total_mw: float, generators: Sequence[Generator], caps_mw: Sequence[float]) -> list[float]:
    """By rating, unless that holds one back: then what the shaded and the becalmed cannot use goes to the rest."""
    ratings_mw = [each.rated_mw for each in generators]
    plain_mw = fill(total_mw, ratings_mw, caps_mw)
    wanted_mw = [min(each.wanted_mw, cap_mw) for each, cap_mw in zip(generators, caps_mw, strict=True)]
    if all(wanted <= plain for wanted, plain in zip(wanted_mw, plain_mw, strict=True)):
        return plain_mw
    needed_mw = fill(total_mw, ratings_mw, wanted_mw)
    room_mw = [cap - needed for cap, needed in zip(caps_mw, needed_mw, strict=True)]
    spare_mw = fill(total_mw - sum(needed_mw), ratings_mw, room_mw)
    return [needed + spare for needed, spare in zip(needed_mw, spare_mw, strict=True)]
