"""The closed loop's specification on a few random plants. `benchmarks.closed_loop` runs hundreds."""

import pytest

from hil.rigs.cases import make_site
from hil.rigs.random_plants import BROKEN, Design, random_design, run, tuned
from hil.simulator import TYPICAL, Flaws

# The others once failed: two batteries that chased each other, noisy readings, a falling sun over a charging battery,
# and a good meter that was doubted.
SEEDS = [*range(4), 21, 51, 1083, 1219, 2171]
METERED = make_site({"site.export_limit_mw": 7, "meter.devices": [{"host": "meter"}]})


@pytest.mark.parametrize("seed", SEEDS)
async def test_the_specification_holds_with_default_and_with_measured_settings(seed):
    design = random_design(seed)
    assert (await run(design, seed)).breaches == []
    assert (await run(await tuned(design), seed)).breaches == []


async def test_the_check_finds_a_plant_that_is_beyond_the_loop():
    assert (await run(Design(METERED, Flaws(pv_gain=1.3, battery_power_pct=0)), 0)).breaches


async def test_measured_settings_keep_the_typical_plant_near_its_target():
    design = await tuned(Design(METERED, TYPICAL))
    assert sum([(await run(design, seed, BROKEN)).error_pct for seed in range(4)]) / 4 < 2.5
