"""Each flaw of the simulated plant, against values worked out by hand. PV and battery have 10 MW each."""

from contextlib import asynccontextmanager
from statistics import mean, stdev

import pytest
from pytest import approx

from controller.errors import InputError
from hil.rigs.cases import make_site
from hil.simulator import TYPICAL, Flaws, Scenario, Simulator, load_scenario
from tests.support.devices.rig import Clock


@asynccontextmanager
async def flawed(settings=None, soc_pct=50, **flaws):
    """The machines under 8 MW of sun, and a function that lets time pass and gives the truth."""
    clock, site = Clock(), make_site({"meter.devices": [{"host": "meter"}]} | (settings or {}))
    async with Simulator(site, lambda _: (8, 0), clock, Scenario(flaws=Flaws(**flaws)), soc_pct=soc_pct) as simulator:

        def after(seconds):
            clock.now_s += seconds
            return simulator.truth()

        yield simulator.machines, after


async def test_stated_and_unstated_losses_add_up_before_the_meter():
    stated = {"site.own_use_mw": 0.1, "site.loss_pct": 1, "site.export_limit_mw": 8}
    async with flawed(stated, own_use_pct=2, loss_pct=1.5, other_generation_pct=10) as (_, after):
        truth = after(36)
    assert (truth.grid_mw, truth.over_limit_mwh) == approx((8 - 0.2 - 0.1 - 0.2 + 1, 0.005))


async def test_devices_wait_then_ramp_and_miss_and_the_meter_shows_it_late():
    flaws = {"battery_dead_time_s": 2, "battery_ramp_pct_s": 5, "battery_gain": 0.9, "meter_delay_s": 3}
    async with flawed(pv_dead_time_s=10, pv_ramp_pct_s=10, pv_gain=1.02, **flaws) as (machines, after):
        machines["battery1"].command(-4, 0, 0)
        machines["pv1"].command(5, 0, 0)
        assert [after(2).battery_mw, after(4).battery_mw, machines["meter1"].shown_mw] == approx([0, -2, 7.5])
        assert [after(7).pv_mw, after(10).pv_mw, after(1).battery_mw] == approx([7, 5.1, -3.6])


async def test_the_meters_noise_has_the_size_that_was_set():
    async with flawed(meter_noise_pct=1) as (machines, after):
        shown_mw = [after(1) and machines["meter1"].shown_mw for _ in range(400)]
    assert (mean(shown_mw), stdev(shown_mw)) == approx((8, 0.1), abs=0.015)


@pytest.mark.parametrize(("announced", "limit_mw"), [(True, 2), (False, 10)])
async def test_a_taper_holds_whether_or_not_it_is_announced(announced, limit_mw):
    async with flawed({"battery.capacity_mwh": 1000}, 98, taper_pct=10, taper_announced=announced) as (machines, after):
        machines["battery1"].command(-5, 0, 0)
        assert (after(5).battery_mw, machines["battery1"].charge_limit_mw) == approx((-2, limit_mw), abs=0.01)
        assert machines["battery1"].discharge_limit_mw == 10


async def test_the_soc_drifts_and_jumps_back():
    async with flawed(soc_drift_pct_day=864, soc_reset_pct=3) as (machines, after):
        assert [after(each) and machines["battery1"].shown_soc_pct for each in (250, 100)] == approx([52.5, 50.5])


def test_flaws_come_by_name_or_from_a_file_whose_mistakes_are_named(tmp_path):
    assert load_scenario("typical").flaws == TYPICAL
    (tmp_path / "flaws.toml").write_text("[flaws]\nbatery_gain = 0.9")
    with pytest.raises(InputError, match="battery_gain"):
        load_scenario(tmp_path / "flaws.toml")
