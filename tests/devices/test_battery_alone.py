"""A plant with no generators, from the device layer up to the daemon."""

import pytest

from controller.status.text import status_text, verdict
from controller.times import HOUR_S
from tests.support.devices.rig import devices, near, simulated
from tests.support.steady_bench import METER, START_S, alarms, commit, steady_bench

ALONE = {"pv.rated_mw": 0, "site.grid_charging": True}


@pytest.mark.parametrize("sold_mw", [3, -2])
@pytest.mark.parametrize("more", [{}, METER, {"pv.devices": devices()}])
async def test_no_pv_reads_as_nothing_and_the_battery_gives_what_was_sold(sold_mw, more):
    async with simulated(settings=ALONE | more, sold_mw=sold_mw) as rig:
        await rig.run_to(120)
        assert "pv1" not in rig.machines
        assert (rig.reading.pv_mw, rig.truth().grid_mw) == (0, near(sold_mw, abs=0.02))
        assert not rig.raised


async def test_the_meter_is_judged_by_the_batterys_rating():
    async with simulated(settings=ALONE | METER, sold_mw=3) as rig:
        rig.simulator.other_mw = -0.2  # own use that the site file does not state: 2 % of the battery
        await rig.run_to(300)
        assert (rig.reading.disturbance_mw, rig.truth().grid_mw) == (near(-0.2, abs=0.01), near(3, abs=0.02))
        assert not rig.raised


async def test_the_daemon_follows_a_schedule_both_ways(tmp_path):
    async with steady_bench(tmp_path, ALONE | METER) as bench:
        await commit(bench, -2)
        await commit(bench, 3, START_S + HOUR_S)
        await bench.run_for(2 * HOUR_S - 20)
        truth, status = bench.simulator.truth(), bench.daemon.facade.status()
        assert (truth.imported_mwh, truth.exported_mwh) == (near(2, abs=0.02), near(3, abs=0.03))
        assert not alarms(bench)
        assert verdict(status, bench.site).headline == "Delivering what was sold"
        assert "PV" not in status_text(status, bench.site)
