"""Sites of several devices, and what the plant says of itself."""

import pandas as pd
import pvlib
import pytest

from controller.config.alarms import CODES
from controller.devices.plant import Plant
from controller.devices.supervision.daylight import sun_elevation_deg
from controller.errors import InputError
from hil.rigs.cases import make_site
from hil.simulator import random_scenario
from tests.support.devices.rig import NOON_S, Clock, Rig, devices, near, simulated
from tests.support.orders import limited_to

WIND = {"wind.rated_mw": 5}


async def test_batteries_share_by_their_energy_so_that_socs_converge():
    units = devices(capacity_mwh=0.6, rated_mw=6) + devices(capacity_mwh=0.4, rated_mw=4)
    async with simulated(settings={"battery.devices": units, "battery.capacity_mwh": 1}) as rig:
        big, small = rig.machines["battery1"], rig.machines["battery2"]
        big.stored_mwh, small.stored_mwh = 0.6 * 0.8, 0.4 * 0.3
        rig.wait(5)
        await rig.cycle()
        assert rig.reading.soc_pct == near(60)
        assert (big.power_mw, small.power_mw) == (near(1.6), near(0.4))  # 0.48 MWh against 0.12
        await rig.run_to(400)
        rig.sell(4)
        await rig.run_to(1200)
        assert abs(big.soc_pct - small.soc_pct) < 12 and not rig.raised


async def test_no_single_battery_leaves_the_soc_limits():
    async with simulated(
        settings={"battery.devices": devices(2), "battery.soc_min_pct": 10}, sold_mw=10, pv_mw=1
    ) as rig:
        low = rig.machines["battery2"]
        low.stored_mwh = 5 * 0.11
        await rig.run_to(120)
        assert (low.soc_pct, rig.truth().battery_mw) == (near(10, abs=0.05), near(5, abs=0.1))


@pytest.mark.parametrize("kind", ["refuse", "trip", "ignore_writes"])
async def test_one_dead_battery_is_covered_by_the_rest_and_never_twice(kind):
    async with simulated(
        {"kind": kind, "device": "battery2", "at_s": 18}, settings={"battery.devices": devices(3)}
    ) as rig:
        await rig.run_to(150)
        assert (rig.truth().grid_mw, rig.machines["battery2"].power_mw) == (near(8, abs=0.01), 0)
        assert rig.truth().peak_export_mw < 8.01
        assert rig.reading.battery_share == near(1 if kind == "ignore_writes" else 2 / 3)
        assert rig.reading.dependable_share == near(2 / 3)


async def test_a_battery_with_the_wrong_sign_is_rested_for_ever_longer():
    async with simulated(settings={"battery.devices": devices(setpoint_sign=-1)}) as rig:
        await rig.run_to(30)
        assert (rig.truth().grid_mw, rig.raised) == (near(8), set())
        entry = rig.site.battery.devices[0].model_dump() | {"setpoint_sign": 1}
        wrong = Rig(
            make_site({"pv.devices": rig.site.pv.devices, "battery.devices": [entry]}), rig.clock, rig.advance, 8
        )
        await wrong.run_to(1200)
        assert "setpoint_sign" in wrong.plant.troubles()[0].message
        assert rig.truth().charged_mwh < 0.2 * 2 * 1200 / 3600
        await wrong.plant.close()


async def test_wind_is_read_and_limited_with_the_pv_and_neither_wastes_the_others_room():
    settings = WIND | {"site.export_limit_mw": 9, "battery.capacity_mwh": 0}
    async with simulated(settings=settings, pv_mw=10, wind_mw=1, sold_mw=None) as rig:
        await rig.run_to(30)
        assert (rig.reading.wind_mw, rig.reading.curtailed, rig.reading.soc_pct) == (1, True, 50)
        assert 8.8 < rig.reading.pv_mw <= 9  # by rating alone, PV would get 6 MW
        assert not rig.raised


@pytest.mark.parametrize("meter", [0, 1])
async def test_a_limit_holds_while_one_inverter_is_unreachable(meter):
    settings = {"pv.devices": devices(4), "meter.devices": devices(meter)}
    async with simulated(
        {"kind": "refuse", "device": "pv3", "at_s": 18}, settings=settings, pv_mw=10, sold_mw=4
    ) as rig:
        await rig.run_to(60)
        rig.core.orders = limited_to(4)  # the lost one gives 2.5 MW and never hears of it
        for _ in range(10):
            await rig.cycle()
            assert rig.truth().grid_mw == near(4, abs=0.01) or rig.truth().grid_mw < 4
        assert (rig.truth().grid_mw, rig.troubles) == (near(4, abs=0.01), {("device_down", "pv3")})
        rig.wait(3600)
        assert rig.truth().grid_mw <= 4.001

        rig.core.orders = limited_to(1)
        await rig.run_to(3800)
        assert ("limit_not_held", "") in rig.troubles and rig.machines["pv3"].power_mw == near(2.5)
        assert rig.truth().grid_mw <= (1.1 if meter else 2.501)  # what the meter shows, the battery can take


async def test_a_meter_stands_in_for_an_unreachable_inverter():
    settings = {"pv.devices": devices(2), "meter.devices": devices()}
    async with simulated({"kind": "refuse", "device": "pv2", "at_s": 18}, settings=settings) as rig:
        await rig.run_to(60)
        assert (rig.reading.pv_mw, rig.truth().peak_export_mw) == (near(6), near(8))


async def test_a_silent_unit_does_not_starve_the_others_at_its_endpoint():
    settings = {"pv.devices": [{"host": "gateway", "unit": unit} for unit in range(1, 6)]}
    async with simulated({"kind": "silent", "device": "pv2", "at_s": 8}, settings=settings, timeout_s=0.1) as rig:
        await rig.run_to(15)
        for _ in range(5):  # unlike the rig's cycles, these do not wait for the background
            reading = await rig.plant.read()
            rig.wait(5)
        assert (reading.pv_mw, rig.troubles) == (near(4.8), {("device_down", "pv2")})


async def test_a_dry_run_never_writes():
    async with simulated(settings={"site.export_limit_mw": 5}, dry_run=True) as rig:
        await rig.run_to(120)
        await rig.plant.close(rig.core.safe_setpoints(rig.clock()))
        assert (rig.truth().writes, rig.reading.pv_mw, rig.reading.curtailed, rig.raised) == (0, 6, False, set())


async def test_a_stop_before_the_first_cycle_still_leaves_the_limit_behind():
    async with simulated(settings={"site.export_limit_mw": 5}) as rig:
        await rig.plant.close(rig.core.safe_setpoints(rig.clock()))
        rig.wait(600)
        assert rig.truth().grid_mw == near(5)


async def test_curtailed_is_true_only_while_the_limit_binds():
    settings = {"site.export_limit_mw": 5, "battery.capacity_mwh": 0}
    async with simulated(settings=settings, pv_mw=lambda elapsed_s: 7 if 18 < elapsed_s < 38 else 4.5) as rig:
        await rig.run_to(60)
        assert [each.curtailed for each in rig.readings] == [False] * 4 + [True] * 4 + [False] * 4


@pytest.mark.parametrize("seed", range(3))
async def test_random_faults_never_bring_a_setpoint_beyond_a_limit_and_all_of_them_pass(seed):
    settings = WIND | {
        f"{role}.devices": devices(count) for role, count in {"pv": 2, "wind": 1, "battery": 2, "meter": 1}.items()
    }
    settings |= {"site.export_limit_mw": 9, "battery.power_mw": 4}
    faults = random_scenario(make_site(settings), 600, seed, apart_s=40).fault
    quick = [
        each.model_dump() | {"for_s": min(each.for_s, 90)}
        for each in faults
        if each.kind not in ("silent", "late", "half_open")
    ]
    async with simulated(*quick, settings=settings, wind_mw=1) as rig:
        await rig.run_to(800)
        assert rig.truth().peak_setpoint_mw <= 4.001
        assert (rig.truth().grid_mw, rig.troubles) == (near(8, abs=0.01), set())
        assert rig.raised and {code for code, _ in rig.raised} <= set(CODES)


async def test_a_site_with_no_devices_is_an_alarm_and_not_a_crash():
    plant = Plant(make_site(), Clock(), Clock())
    assert (await plant.read())[:3] == (None, None, None)
    assert [each.code for each in plant.troubles()] == ["no_devices"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"host": "a"}, {"host": "a"}], "pv1 and pv2 are the same device"),
        ([{"host": "a", "name": "pv2"}, {"host": "b"}], "two devices have the name pv2"),
        ([{"host": "a", "map": "sunspek"}], "did you mean sunspec"),
        ([{"host": "a", "map": "absent.toml"}], "absent.toml: No such file"),
    ],
)
def test_a_wrong_list_of_devices_is_bad_input(entries, message):
    with pytest.raises(InputError, match=message):
        Plant(make_site({"pv.devices": entries}), Clock(), Clock())


@pytest.mark.parametrize(("latitude", "longitude"), [(40, -3), (-34, 151), (70, 25), (0, -179)])
def test_the_suns_elevation_agrees_with_pvlib(latitude, longitude):
    times_s = range(NOON_S, NOON_S + 20 * 365 * 86400, 3_000_017)
    expected = pvlib.solarposition.ephemeris(pd.to_datetime(times_s, unit="s", utc=True), latitude, longitude)
    assert [sun_elevation_deg(each, latitude, longitude) for each in times_s] == near(
        list(expected["elevation"]), abs=0.3
    )


async def test_a_smaller_inverter_is_told_as_that_and_not_as_a_wrong_meter():
    settings = {"pv.devices": devices(rated_mw=5) + devices(rated_mw=2.5), "meter.devices": devices()}
    async with simulated(settings=settings, pv_mw=7.5) as rig:
        await rig.run_to(120)
        assert rig.raised == {("rating_mismatch", "")}
        assert rig.plant.troubles()[0].message == "pv.rated_mw is 10, but its devices add up to 7.5"
