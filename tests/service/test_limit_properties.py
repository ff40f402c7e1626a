"""Random plants, suns and orders, against the real daemon over Modbus."""

from random import Random

import pytest

from tests.support.flawed_bench import NO_FALLBACK, flawed_bench, watch
from tests.support.steady_bench import command, commit

# The last three have a meter whose lag is misjudged at first, limits in whole percent, and a slow but strong battery.
SEEDS = [*range(6), 8025, 9351, 9762]
TOLERANCE_MW = 0.1  # 1 % of the rating
KINDS = "order", "sun", "sun and order", "other generation"
CYCLES_APART, DISTURBANCES = 45, 4


def random_plant(draw, cycle_s):
    """PV answers within a cycle, so it can hold any export limit. The battery may be slow, weak or off its setpoint."""
    return {
        "own_use_pct": draw.uniform(0, 2),
        "other_generation_pct": draw.choice([0, 0, 10]),
        "loss_pct": draw.uniform(0, 2.5),
        "meter_delay_s": draw.choice([0, 0.5, 1, 2.5, 4]) * cycle_s,
        "meter_noise_pct": draw.uniform(0, 0.15),
        "pv_dead_time_s": draw.uniform(0, 0.3) * cycle_s,
        "pv_ramp_pct_s": draw.uniform(200, 500) / cycle_s,
        "battery_dead_time_s": draw.uniform(0, 1.5) * cycle_s,
        "battery_ramp_pct_s": draw.choice([10, 30, 300]) / cycle_s,
        "battery_gain": draw.uniform(0.88, 1.08),
        "battery_power_pct": draw.choice([100, 100, 30]),
    }


async def disturbances(folder, seed):
    """After each: the plant, what it was asked, and the true grid power of each second."""
    draw = Random(seed)
    cycle_s, site_mw = draw.choice([1, 2, 5]), draw.choice([5, 7, 10])
    flaws, kinds = random_plant(draw, cycle_s), ["order", *draw.choices(KINDS, k=DISTURBANCES - 1)]
    suns_mw = [draw.uniform(0, 10)]
    for kind in kinds:
        suns_mw.append(draw.uniform(0, 10) if "sun" in kind else suns_mw[-1])
    settings = {"control.follow_s": cycle_s, "site.export_limit_mw": site_mw, "battery.capacity_mwh": 100}
    settings |= draw.choice([{}, {}, NO_FALLBACK])
    apart_s = CYCLES_APART * cycle_s

    def sun_mw(at_s):
        return suns_mw[min(max(at_s - 1, 0) // apart_s + 1, DISTURBANCES)]

    async with flawed_bench(folder, sun_mw, settings, **flaws) as bench:
        await commit(bench, min(round(draw.uniform(2, 10), 1), site_mw))
        for kind in kinds:
            grace_s = 3 * cycle_s
            if "order" in kind:
                order_mw = draw.choice([None, draw.uniform(2, 7), draw.uniform(2, 7)])
                await command(bench, "export_limit", mw=order_mw)
            if kind == "other generation":  # what only the meter sees cannot be known before it shows
                bench.simulator.other_mw = draw.uniform(-0.2, 1.0)
                grace_s += int(flaws["meter_delay_s"])
            await watch(bench, grace_s)
            grid_mw = []
            for _ in range(apart_s - grace_s):
                (power_mw,) = await watch(bench, 1)
                could_be_held = bench.simulator.truth().pv_mw > 0.05  # else a slow battery is over it on its own
                grid_mw.append(power_mw if could_be_held else min(power_mw, 2))
            yield bench, flaws, min(order_mw or site_mw, site_mw), grid_mw


@pytest.mark.parametrize("seed", SEEDS)
async def test_limits_hold_from_the_third_cycle_and_a_steady_sun_meets_the_target(tmp_path, seed):
    faults = []
    async for bench, flaws, limit_mw, grid_mw in disturbances(tmp_path, seed):
        truth, target_mw = bench.simulator.truth(), min(bench.daemon.loop.decision.target_mw, limit_mw)
        is_able = abs(truth.battery_mw) < min(flaws["battery_power_pct"] / 10, 10 * flaws["battery_gain"]) - 0.01
        if max(grid_mw) > limit_mw + TOLERANCE_MW:
            faults.append(f"{max(grid_mw):.2f} MW on a limit of {limit_mw:.2f} MW")
        if grid_mw[-1] < -TOLERANCE_MW + min(bench.simulator.other_mw, 0):
            faults.append(f"it imports {-grid_mw[-1]:.2f} MW")
        if is_able and abs(truth.grid_mw - target_mw) > TOLERANCE_MW:
            faults.append(f"{truth.grid_mw:.2f} MW on a target of {target_mw:.2f} MW")
    assert not faults
