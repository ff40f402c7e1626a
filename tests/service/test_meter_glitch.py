import pytest
from pytest import approx

from tests.support.flawed_bench import flawed_bench, watch
from tests.support.steady_bench import commit


@pytest.mark.parametrize("sold_mw", [0.1, 0.2])
async def test_a_meter_at_a_hundred_times_its_scale_does_not_keep_the_battery_importing(tmp_path, sold_mw):
    fault = {"kind": "glitch", "device": "meter", "at_s": 32, "for_s": 120}
    async with flawed_bench(tmp_path, 0, {"site.export_limit_mw": 7}, [fault]) as bench:
        await commit(bench, sold_mw)
        grid_mw = await watch(bench, 150)
        assert min(grid_mw[60:]) > -0.1
        await watch(bench, 30)
        assert bench.daemon.loop.reading.grid_mw == approx(bench.simulator.truth().grid_mw, abs=0.1)


async def test_one_impossible_frame_does_not_hide_other_generation_for_good(tmp_path):
    fault = {"kind": "glitch", "device": "meter", "at_s": 62, "for_s": 5}
    async with flawed_bench(tmp_path, 9, {"site.export_limit_mw": 7}, [fault], other_generation_pct=20) as bench:
        await commit(bench, 7)
        assert max((await watch(bench, 120))[20:]) < 7.1
