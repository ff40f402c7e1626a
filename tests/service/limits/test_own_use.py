"""A live plant counts its own use and losses as its plans do."""

from pytest import approx

from tests.support.steady_bench import commit, steady_bench, stored_steps


async def test_with_no_meter_the_grid_power_is_net_of_losses_and_own_use(tmp_path):
    async with steady_bench(tmp_path, {"site.loss_pct": 2, "site.own_use_mw": 0.1}) as bench:
        await commit(bench, 4.8)  # 5 MW from the devices
        await bench.run_for(600)
        status = bench.daemon.facade.status()
        assert (status.grid_mw, status.pv_mw + status.battery_mw) == approx((4.8, 5.0), abs=0.02)
        assert (await stored_steps(bench))[-1].grid_mw == approx(4.8, abs=0.02)
